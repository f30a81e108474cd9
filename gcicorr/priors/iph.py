"""What the fit of interplanetary hydrogen (IPH) expects, and the limits of the checks against it."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class IphPriors(Priors):
    """The numbers of ``iph_map`` and ``iph_subtract``. Each is a fraction of the brightness that it names."""

    frame_scale: float = prior(
        0.001, "measurement", "How far one frame's IPH differs from the model's, on quiet simulated days."
    )
    frame_tilt: float = prior(0.0005, "measurement", "The same for its slope from the axis to the edge.")
    frame_stray_light: float = prior(
        0.0003, "measurement", "Each term of a sound simulated frame's stray light and stripes, over IPH."
    )
    frame_exosphere: float = prior(
        0.01, "estimate", "How far a quiet frame's outer exosphere differs from the model's as a whole."
    )
    frame_lopsided: float = prior(0.005, "estimate", "The same for its dependence on azimuth.")
    frame_rings: float = prior(0.001, "estimate", "The same for its departures from a smooth radial trend.")
    glow_of_change: float = prior(
        0.4, "estimate", "The part of a change of the outer exosphere that may be uniform over WFI's field."
    )
    exosphere_change: float = prior(
        0.04, "estimate", "How much the outer exosphere changes over weeks, beyond following the solar flux."
    )
    single_scattering: float = prior(
        0.65, "physics", "The fraction of IPH that follows the Sun's rotation. Models give 0.35 to 0.65."
    )
    single_scattering_error: float = prior(0.3, "estimate", "Its error. The paper takes the fraction as 1.")
    single_scattering_drift: float = prior(
        0.002, "estimate", "How fast that fraction may change as Earth moves through the gas.", unit="1/d"
    )
    delay: float = prior(
        0.06, "physics", "How late IPH follows the Sun, for each degree of elongation.", unit="d/deg"
    )
    delay_error: float = prior(0.04, "estimate", "Its error. The paper takes the delay as 0.", unit="d/deg")
    slow_change: float = prior(
        0.004, "estimate", "How far IPH departs over a week from the solar flux and its 27-day mean."
    )
    hot_gas_error: float = prior(0.4, "estimate", "The relative error of the sky's drift in a hot-gas model.")
    parallax_error: float = prior(
        0.02, "estimate", "How far the sky's drift departs from a hot gas's, in each term.", unit="1/rad"
    )
    flux_curvature: float = prior(
        0.012, "measurement", "The second difference of the daily solar flux, near solar maximum."
    )
    flux_spike: float = prior(
        0.02, "estimate", "How far a day's flux may be from the mean of the next two without being in doubt."
    )
    unmeasured_flux: float = prior(
        0.03, "estimate", "Error of the solar flux on a day that the table lacks, or that was set aside."
    )
    min_level_error: float = prior(
        0.0015, "measurement", "The floor of the error of IPH's level, from simulated faint exospheres."
    )
    ageing: float = prior(
        0.001, "estimate", "Error that a map gains each day beyond its frames' dates.", unit="1/d"
    )
    max_ageing: float = prior(0.1, "estimate", "The limit of that error: the effect of the solar cycle.")
    unknown_error: float = prior(
        0.3, "estimate", "Error of IPH where a map does not reach or states none: IPH's spread over the sky."
    )
    far_elongation: float = prior(
        0.002,
        "physics",
        "Error that a map gains beyond 60 degrees from the anti-Sun direction.",
        unit="1/deg",
    )

    max_nadir_stray_light: float = prior(
        0.01, "estimate", "Stray light, over IPH, for which iph_map leaves a nadir frame out."
    )
    max_off_nadir_stray_light: float = prior(
        0.025, "estimate", "The same off nadir, where sky that no other frame sees could pass for it."
    )
    max_daily_stray_light: float = prior(
        0.003, "estimate", "The same against the other frames of its day, if there are five or more."
    )
    max_scale_error: float = prior(
        0.05, "estimate", "Error of brightness for which iph_map leaves a frame out: ten of the flux's."
    )
    max_daily_scale_error: float = prior(
        0.02, "estimate", "The same against the other frames of its day, in which the sky changes far less."
    )
    max_frame_factor: float = prior(
        3.0, "physics", "A frame this many times off the others is left out at once. IPH varies by 2."
    )
    max_misfit: float = prior(5.0, "estimate", "A frame with this many times the usual misfit is left out.")
    max_pixel: float = prior(
        0.4,
        "measurement",
        "WFI pixel from which IPH is in doubt. At 0.6, a quarter of simulated campaigns miss by 2 sigma.",
        unit="Re",
    )
    min_contrast: float = prior(
        1.5, "physics", "An exosphere is this much brighter at 2 Earth radii than at 5. Models give about 4."
    )
    max_exosphere: float = prior(
        1.5, "estimate", "The brightest exosphere at 20 Earth radii, over IPH. About 0.4 is expected."
    )
    max_deviation: float = prior(
        3.5, "estimate", "Standard deviations beyond which an image contradicts its prediction."
    )
    max_brightness_factor: float = prior(
        1.5, "estimate", "The factor, either way, between an image and its prediction that makes it bad."
    )
    chance_deviation: float = prior(
        2.5, "estimate", "Standard deviations up to which such a difference widens no error."
    )
    max_gain_step: float = prior(
        0.01, "estimate", "An abrupt, lasting step of both sky and inner exosphere that counts as WFI's gain."
    )
    ring_agreement: float = prior(
        0.003, "estimate", "How far NFI and WFI differ at 4 to 6 Earth radii, from flat fields and PSFs."
    )
    ring_change: float = prior(
        0.1, "estimate", "How fast the ring at 4 to 6 radii may change, storms included.", unit="1/d"
    )
    max_ring_change: float = prior(0.15, "estimate", "The limit of that change, however long the time.")
    pattern_change: float = prior(
        0.0015, "estimate", "How far a sector of the inner exosphere, over its ring, differs between frames."
    )
    pattern_drift: float = prior(
        0.0007, "physics", "How fast that changes as the spacecraft moves round L1.", unit="1/d"
    )
    structure_significance: float = prior(
        6.0, "estimate", "Standard deviations of noise from which a bin's residual counts as structure."
    )
    hidden_structure: float = prior(
        2.0, "estimate", "The error that structure leaves over its residual, since the fit absorbs a part."
    )
