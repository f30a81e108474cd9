"""What is expected of the outer exosphere's radial profile. `algorithms.scene.profile_prior` derives it."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class ExospherePriors(Priors):
    """A *bend* is the second difference of the profile's logarithm, between knots 0.28 apart in ln r."""

    cut_off: float = prior(
        0.016, "physics", "The bend at 25 Earth radii of a profile that ionisation cuts off at 120 radii."
    )
    departure: float = prior(0.006, "estimate", "The bend there from smooth departures from such a profile.")
    wide_factor: float = prior(
        12.0, "estimate", "The factor on those two for a profile that is cut off early, at 10 Earth radii."
    )
    inner_bend: float = prior(
        0.15, "physics", "The bend inside 19 Earth radii, as Chamberlain models with various tails have it."
    )
    distant_brightness: float = prior(
        0.08,
        "estimate",
        "The exosphere at 90 Earth radii over IPH: twice that of flight's falling as r^-1.5.",
    )
