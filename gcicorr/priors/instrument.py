"""The tuned numbers of the pointing, the PSF, the flat field, the channel ratio and the airglow."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class InstrumentPriors(Priors):
    """What is assumed of the cameras, and the limits of their checks."""

    significance: float = prior(
        4.0, "estimate", "The standard deviations from which a disagreement counts as real."
    )
    limb_height: float = prior(
        0.02, "physics", "How far above the ground the limb may seem: oxygen is opaque to 110 km.", unit="Re"
    )
    limb_depth: float = prior(
        0.003, "physics", "How far below the mean radius the limb may seem: Earth's flattening.", unit="Re"
    )
    pointing_error_factor: float = prior(
        1.4, "measurement", "The true error of a limb fit over its jackknife error, on simulated limbs."
    )
    outline_pointing: float = prior(
        1.5,
        "estimate",
        "Error of Earth's position from the disk's outline alone, as when the limb is saturated.",
        unit="pix",
    )
    airglow_change: float = prior(
        0.04,
        "estimate",
        "Relative change of the airglow in a day, as a random walk: 15% in half a solar rotation.",
    )
    o1356_fraction: float = prior(
        0.15, "estimate", "The fraction of the limb's oxygen light that is at 1356 A."
    )
    o1356_fraction_error: float = prior(0.15, "estimate", "The error of that fraction.")
    max_airglow_pedestal: float = prior(
        0.08,
        "estimate",
        "A long-pass frame with this fraction of its limb's light above the airglow is set aside.",
    )
    max_filter_ratio: float = prior(
        1.3, "paper", "Two filters this many times off the table's ratio show a bad frame: 5 of its errors."
    )
    max_channel_ratio: float = prior(
        2.0, "estimate", "The same for the two cameras, whose ratio has changed by 40% in flight."
    )
