"""What light curves and profiles assume of things that one image cannot show."""

import math
from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class AnalysisPriors(Priors):
    """The allowances in the errors of bins, asymmetries, changes, lags and profiles.

    A *period* is the inverse of the frequency up to which ``deblur`` restores the whole image.
    """

    edge_step_error: float = prior(
        8.6,
        "measurement",
        "Error of the step that deblur fits at the limb, for one pixel of limb, over the photon noise. "
        "From repeated noise on simulated images.",
    )
    edge_slope_error: float = prior(0.9, "measurement", "The same for the slope above the step (simulated).")
    edge_slope_height: float = prior(
        0.27, "measurement", "Height at which that error peaks, in periods of deblur's cut-off (simulated)."
    )
    edge_slope_width: float = prior(0.2, "measurement", "Width of that peak, in those periods (simulated).")
    edge_reach: float = prior(
        0.8, "measurement", "Height at which the edge's errors have died away, in those periods (simulated)."
    )
    patch_width: float = prior(
        math.log(2),
        "estimate",
        "Range in the logarithm of the angle from Earth over which a patchy error, such as the flat "
        "field's, is smooth.",
    )
    max_gap: float = prior(
        60,
        "physics",
        "The longest gap in a ring that is interpolated. One of 60 degrees misses a tenth of a dipole's "
        "amplitude, and a third of a quadrupole's.",
        unit="deg",
    )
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
    max_lag_at_ends: float = prior(
        0.05,
        "estimate",
        "Probability that a lag may have in the first and last hour of its range. With more, none is given.",
    )
    max_camera_mismatch: float = prior(
        0.05,
        "estimate",
        "Relative difference of the two cameras' profiles or densities that gives a warning.",
    )
    typical_solar_flux: float = prior(
        4.2e11,
        "estimate",
        "Line-centre flux that lights the models beside a profile, if none is given: that of early 2026.",
        unit="ph / (s cm2 Angstrom)",
    )
