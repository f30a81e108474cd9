"""What light curves and profiles assume of things that one image cannot show."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class AnalysisPriors(Priors):
    """The allowances in the errors of asymmetries, changes, lags and profiles."""

    day_night_gradient: float = prior(
        0.1,
        "estimate",
        "Relative change of the radiance with the cosine of the solar zenith angle. From beside the "
        "Sun-Earth line, it looks like an asymmetry between the halves of an image.",
    )
    solar_flux_change: float = prior(
        0.01, "estimate", "Relative error of a change in the line-centre solar flux, from one day to another."
    )
    max_lead: float = prior(24, "estimate", "How long before its index a light curve may change.", unit="h")
    max_lag: float = prior(48, "estimate", "How long after its index a light curve may change.", unit="h")
    min_lag_odds: float = prior(
        100, "estimate", "The odds that a light curve follows its index, from which its lag is given."
    )
    max_camera_mismatch: float = prior(
        0.05, "estimate", "Relative difference of two cameras' mean profiles from which the user is warned."
    )
    typical_solar_flux: float = prior(
        4.2e11,
        "estimate",
        "Line-centre flux that lights the models beside a profile, if none is given: that of early 2026.",
        unit="ph / (s cm2 Angstrom)",
    )
