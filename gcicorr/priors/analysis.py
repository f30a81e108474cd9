"""What light curves assume of things that one image cannot show."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class AnalysisPriors(Priors):
    """The allowances in the errors of asymmetries and of changes."""

    day_night_gradient: float = prior(
        0.1,
        "estimate",
        "Relative change of the radiance with the cosine of the solar zenith angle. From beside the "
        "Sun-Earth line, it looks like an asymmetry between the halves of an image.",
    )
    solar_flux_change: float = prior(
        0.01, "estimate", "Relative error of a change in the line-centre solar flux, from one day to another."
    )
