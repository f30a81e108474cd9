"""The errors of a fitted sky, from its covariance and from leaving out each off-nadir frame in turn."""

from collections.abc import Sequence

import numpy as np

from gcicorr.algorithms.fitting import Posterior, shift_without
from gcicorr.algorithms.iph.equations import Equations
from gcicorr.algorithms.scene.sky import SkySpline

_MIN_FOR_JACKKNIFE = 3
"""Fewer off-nadir frames have no scatter to speak of."""


def level_error(
    posterior: Posterior, off_nadir: Sequence[Equations], level: np.ndarray, edge: float, floor: float
) -> tuple[float, float]:
    """Estimate how much of the exosphere's brightness in `OUTER_RING` may belong to the sky, or the reverse.

    Parameters
    ----------
    posterior
        The fit of all n unknowns.
    off_nadir
        The equations of the off-nadir frames, linearised about the solution.
    level : ndarray, shape (n,)
        The derivative of that brightness by each unknown.
    edge
        The exosphere at the edge of WFI's field. Without off-nadir frames it could all be sky.
    floor
        The error that is left under a faint exosphere, where the prior alone seems to fix the level.

    Returns
    -------
    total, unexplained : float
        The error, and the part of it that the covariance lacks, in the unit of the unknowns.
    """
    sensitivity = posterior.covariance @ level
    formal = level @ sensitivity
    unexplained = floor**2 + (0 if off_nadir else edge**2)
    if len(off_nadir) >= _MIN_FOR_JACKKNIFE:
        # The jackknife sees only the off-nadir frames' scatter, so it replaces only their part of `formal`.
        shifts = np.array([level @ shift_without(posterior, own.places, own.reduced) for own in off_nadir])
        expected = sum(
            sensitivity[own.places] @ own.reduced.matrix @ sensitivity[own.places] for own in off_nadir
        )
        unexplained += max((len(shifts) - 1) * shifts.var() - expected, 0)
    return float(np.sqrt(formal + unexplained)), float(np.sqrt(unexplained))


def sky_error(spline: SkySpline, knots: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Work out the error of the sky in the direction of n knots, from their (n, n) covariance.

    Returns
    -------
    ndarray, shape (n,)
        In the unit of the sky.
    """
    reached, weights = spline.weights(*spline.directions(knots))
    # At the rim some of the 16 neighbours were not fitted. Their weight goes to the others.
    place = np.minimum(np.searchsorted(knots, reached), len(knots) - 1)
    weights = weights * (knots[place] == reached)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    return np.sqrt(
        np.einsum("ni,nij,nj->n", weights, covariance[place[:, :, None], place[:, None, :]], weights)
    )
