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
    limb_softness: float = prior(
        0.008, "physics", "How soft the limb may itself be (sigma): the air turns opaque in 50 km.", unit="Re"
    )
    limb_blur_error: float = prior(
        0.05, "measurement", "The relative difference of the limb's blur from the PSF's, on simulated limbs."
    )
    max_blur_ratio: float = prior(
        1.12, "estimate", "A frame this many times more blurred than the rest does not serve for the PSF."
    )
    max_psf_variation: float = prior(
        0.08, "estimate", "The rms change of the PSF's width over the field from which products note it."
    )
    common_width_error: float = prior(
        0.015,
        "estimate",
        "The relative error of a PSF's width that no number of stars lessens: they are red.",
    )
    common_wing_error: float = prior(0.04, "estimate", "The same for its wings, from colour and crowding.")
    unchecked_width_error: float = prior(
        0.125, "estimate", "The relative error of the width of a supplied PSF that no star has checked."
    )
    unchecked_wing_error: float = prior(0.35, "estimate", "The same for the light in its wings.")
    max_day_side_angle: float = prior(
        30.0,
        "estimate",
        "How far clouds and aurora may turn the disk's bright side from the Sun.",
        unit="deg",
    )
    burn_in_error: float = prior(
        0.001, "estimate", "The dip that the star in the middle of every off-nadir frame may leave there."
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
    sequence_error: float = prior(
        0.003, "estimate", "How far the Lyman-alpha profile differs between two frames of an OOB sequence."
    )
    max_airglow_pedestal: float = prior(
        0.08,
        "estimate",
        "A long-pass frame with this fraction of its limb's light above the airglow is set aside.",
    )
    max_scattered_light: float = prior(
        0.03, "estimate", "If both long-pass frames have this fraction, the PSF lacks wings that matter."
    )
    table_error: float = prior(
        0.04, "paper", "The relative error of a tabulated responsivity, in a ratio and in the airglow."
    )
    max_filter_ratio: float = prior(
        1.3, "paper", "Two filters this many times off the table's ratio show a bad frame: 5 of its errors."
    )
    max_channel_ratio: float = prior(
        2.0, "estimate", "The same for the two cameras, whose ratio has changed by 40% in flight."
    )
    pair_error: float = prior(
        0.001,
        "estimate",
        "The minimum relative error of one pair's ratio: the scene changes between exposures.",
    )
    max_pair_excess: float = prior(
        0.02, "estimate", "A pair whose ratio is this far from the others', and 5 sigma, is set aside."
    )
    max_table_excess: float = prior(
        0.17, "paper", "NFI over WFI is doubtful this far from the table's ratio: 3 of its errors."
    )
    ageing: float = prior(
        0.1, "estimate", "How far a camera's responsivity may change unnoticed in a year. It is a guess."
    )
    filter_ageing: float = prior(
        0.03, "estimate", "How far the ratio of two filters of one camera may drift in a year."
    )
    unknown_wings: float = prior(
        0.02,
        "estimate",
        "The fraction of WFI's signal at 2 to 8 radii that may be the disk's, without a PSF.",
    )
    min_stray_light: float = prior(
        0.0015, "estimate", "The minimum offset of a pair, over its mean signal, that counts as stray light."
    )
    stray_light_significance: float = prior(
        3.5, "estimate", "The standard deviations that it must also reach."
    )
    stray_light_error: float = prior(
        0.3, "estimate", "The fraction of a pair's correction for stray light that stays as error."
    )
    cell_error: float = prior(5e-4, "estimate", "The minimum relative error of the ratio in one polar cell.")
    flat_size: float = prior(
        1.0, "estimate", "A factor on the expected flat field: slopes of 0.7% and vignetting of 1.2%."
    )
    pair_pointing_error: float = prior(
        0.05, "measurement", "The error of a pair's pointing, on simulated limbs.", unit="WFI pix"
    )
    pair_pointing_bias: float = prior(
        0.06, "measurement", "The part of it that all pairs share, on simulated limbs.", unit="WFI pix"
    )
    pair_slope_error: float = prior(
        0.001, "estimate", "The slope that a pair's leftover stripes and stray light put across NFI's field."
    )
    wing_width_error: float = prior(
        0.02, "estimate", "The error of the PSF's Lorentzian width.", unit="WFI pix"
    )
    core_variance_error: float = prior(
        0.1, "estimate", "The error of half the variance of the PSF's core.", unit="WFI pix2"
    )
    ringing: float = prior(
        0.5, "estimate", "What deblurring leaves of Earth's edge in a ring, over (pixel / radius) squared."
    )
    unresolved_structure: float = prior(
        0.03, "estimate", "How far real structure that WFI does not resolve may move the ratio in one cell."
    )
    mismatch_factor: float = prior(
        2.0,
        "measurement",
        "A flaw over the misfit that it leaves in the cameras' ratio, on simulated patches.",
    )
    max_disagreement: float = prior(
        0.006, "estimate", "An image is not called good if a check has to widen its error by this fraction."
    )
