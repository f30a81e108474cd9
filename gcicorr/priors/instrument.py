"""The tuned numbers of the pointing, the PSF, the flat field, the channel ratio and the airglow."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class InstrumentPriors(Priors):
    """What is assumed of the cameras, and the limits of their checks."""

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
