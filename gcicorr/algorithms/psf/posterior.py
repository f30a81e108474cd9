"""From the stars' normal equations to the PSF's parameters, shrunk towards those of the supplied PSF.

How good that PSF is, is not known beforehand. So the prior's scale is a parameter too, and the result is
averaged over it by the evidence (hierarchical Bayes). A PSF that the stars agree with is thus hardly changed,
even in the wings where they say little. One that they contradict is given up.
"""

from collections.abc import Sequence

import numpy as np

from gcicorr.algorithms.fitting import Estimate, NormalEquations, Prior, average_models, fit_linear
from gcicorr.algorithms.psf.model import NEW_WINGS, PRIOR, PRIOR_WITHOUT_PSF, WIDTH, WINGS
from gcicorr.algorithms.psf.stars import MIN_STARS, Star
from gcicorr.priors.instrument import InstrumentPriors

_PRIOR_SCALES = np.geomspace(1 / 32, 1, 11)
"""The qualities of a supplied PSF that are weighed: from under 1% off in width to `PRIOR` itself."""

_SURE = 3.0
"""The significance, in sigma, from which wings are added where the supplied PSF has none."""


def posterior(
    equations: NormalEquations, stars: Sequence[Star], priors: InstrumentPriors, *, is_supplied: bool
) -> Estimate:
    """Estimate the parameters of a `PsfFamily`.

    Parameters
    ----------
    equations
        What the data alone say of them.
    stars
        The stars behind the equations. Their scatter widens the errors.
    is_supplied
        Whether the family's kernel was supplied, and not only assumed.

    Returns
    -------
    Estimate
    """
    # All stars are off together in width and wings, by two more unknowns that are integrated out.
    identity = np.eye(len(PRIOR))
    equations = (equations * (1 / _excess_variance(stars))).transformed(
        np.hstack([identity, identity[:, [WIDTH, WINGS]]])
    )
    common = Prior([priors.common_width_error, priors.common_wing_error])
    equations = equations.marginalise(slice(len(PRIOR), None), common)
    sigmas = _PRIOR_SCALES[:, None] * PRIOR if is_supplied else np.array([PRIOR_WITHOUT_PSF])
    found = average_models(equations.solve(Prior(sigmas)))
    if found.mean[NEW_WINGS] < _SURE * np.sqrt(found.covariance[NEW_WINGS, NEW_WINGS]):
        sigmas[:, NEW_WINGS] = 0
        found = average_models(equations.solve(Prior(sigmas)))
    return found


def _excess_variance(stars: Sequence[Star]) -> float:
    """Return how much more the stars disagree on the wings than their noise explains; at least 1.

    This is Birge's ratio squared. Faint neighbours, stripes and flat-field errors all raise it.
    """
    if len(stars) < MIN_STARS:
        return 1.0
    information = np.array([star.equations.matrix[WINGS, WINGS] for star in stars])
    gradient = np.array([star.equations.vector[WINGS] for star in stars])
    steps = fit_linear(np.ones((len(stars), 1)), gradient / information, information**-0.5)
    return max(float(steps.reduced_chi_squared), 1.0)
