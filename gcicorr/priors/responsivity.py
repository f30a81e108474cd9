"""What is assumed when the responsivity is measured on stars."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class ResponsivityPriors(Priors):
    """The priors of the trend, the errors of the absolute scale, and the limit of the check."""

    trend: float = prior(
        0.2,
        "estimate",
        "Relative change of a camera in a month. It is wide, so that data decide.",
        unit="1/month",
    )
    bend: float = prior(0.02, "estimate", "Change of that trend from one month to the next.", unit="1/month2")
    star_drift: float = prior(
        0.005, "estimate", "Drift of an ordinary star. One that drifts more is given its own.", unit="1/month"
    )
    photometry_floor: float = prior(
        0.005, "estimate", "Relative error of a bright star's flux, from the pixels that it falls on."
    )
    pair_floor: float = prior(
        0.002, "estimate", "Relative error of the cameras' ratio on one day, beyond noise."
    )
    aperture_drift: float = prior(
        0.002,
        "estimate",
        "True change, from one date or PSF to the next, of the fraction of a star's light in its aperture.",
    )
    unknown_aperture_error: float = prior(
        0.007,
        "measurement",
        "Relative error of the aperture correction of a product that does not record it. It is that of a "
        "PSF that is fitted to a month of simulated frames.",
    )
    stellar_vignetting: float = prior(
        0.04,
        "physics",
        "How much a star's radial response may differ from the sky's: pixels at WFI's edge see 4% less sky.",
    )
    passband_error: float = prior(
        0.04,
        "paper",
        "Relative error of carrying a star's continuum to Lyman-alpha through a known passband.",
    )
    guessed_passband_error: float = prior(
        0.5,
        "estimate",
        "The same, if the passband is drawn through the three lines of the responsivity table.",
    )
    spectrum_error: float = prior(
        0.03, "estimate", "Relative error of a spectrum that states none: that of CALSPEC's near 1300 A."
    )
    extrapolation_error: float = prior(
        0.4,
        "estimate",
        "Relative error of a hot star's flux near 1300 A, from its fluxes at 1565 and 2365 A.",
    )
    max_scale_error: float = prior(
        0.1, "estimate", "The relative error up to which the stars' scale is adopted."
    )
    disagreement: float = prior(
        3.0, "estimate", "The standard errors by which stars must differ from the table, for a warning."
    )
