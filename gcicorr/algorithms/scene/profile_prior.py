r"""The prior on the outer exosphere's radial profile, on which its separation from the sky rests.

The profile's B-splines can take any form, a constant too, so nadir frames alone cannot say how much of a
uniform glow is exosphere. Off-nadir frames see the same sky at 50 to 150 Earth radii, where the exosphere is
faint but not gone. The prior joins the two ranges.

It is on the logarithms :math:`g_k` of the coefficients, which keeps the profile :math:`P` positive. The
splines are smooth, so :math:`g_k \approx \ln P(r_k) + 2.5 \ln r_k` plus a constant. With knots a step
:math:`h` apart in :math:`\ln r`, the *bend* at a knot is

.. math:: b_k = g_{k-1} - 2 g_k + g_{k+1} \approx h^2 \, \frac{d^2 \ln P}{d (\ln r)^2},

which is the profile's curvature on a log-log plot. So:

1. A power law is a straight line there: :math:`b_k = 0`. The prior says nothing of its power or brightness.
2. Ionisation multiplies it by :math:`e^{-r/L}`. Differentiating :math:`-r/L` by :math:`\ln r` leaves it as it
   is, so :math:`b_k = -h^2 r_k / L`: one unknown, :math:`1/L`, times a known pattern that grows outwards.
3. Within about 18 radii, where bound atoms give way to escaping ones, the profile bends either way.

The bends are Gaussian about 0. Their covariance has one term for 2, one for 3, and one for smooth departures
from both (`_bend_factor`). Two limits are added (`_prior_misfits`):

4. Freely escaping atoms have a density :math:`\propto r^{-2}`, and so a column :math:`\propto r^{-1}`. Far
   out, nothing falls more slowly. This is what forbids a constant.
5. At 90 radii the exosphere is a small fraction of the sky.

A cut-off profile plus a constant looks much like a power law, so one width would either miss real cut-offs
or invent them. The profile is fitted with a narrow and a wide prior, and the two results are weighted by
their evidence (Bayesian model averaging, by Laplace's approximation). Their difference enters the error.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from gcicorr.algorithms.fitting import NormalEquations, average_models
from gcicorr.algorithms.scene.exosphere import KNOT_RADII, KNOTS, POWER, power_law
from gcicorr.priors.exosphere import ExospherePriors

_OUTER_RADIUS = 25.0
"""The tangent radius at which `ExospherePriors` states the outer bends."""

_DEPARTURE_LENGTH = 0.7
"""The correlation length of the smooth departures, in ln r: a factor 2 in radius."""

_FARTHEST = 100.0
"""The radius beyond which these bends stop growing. Any cut-off has left nothing there."""

_INNER_RADIUS, _INNER_LENGTH = 19.0, 0.4
"""Rule 3, as Chamberlain exospheres with various tails show it: its reach and correlation length."""

_ROUGH_FRACTION = 0.02
"""The fraction of each smooth term's variance that is independent from knot to knot."""

_SHALLOWEST, _SLOPE_TOLERANCE, _FAR_RADIUS = 1.0, 0.05, 30.0
"""Rule 4: the smallest power, how firmly it holds, and the radius beyond which it does."""

_FAR_SLOPES = (np.diff(np.eye(KNOTS), axis=0) / np.diff(np.log(KNOT_RADII))[:, None])[
    KNOT_RADII[1:] > _FAR_RADIUS
]
"""The matrix that takes the coefficients' logarithms to their slopes in ln r, beyond that radius."""

_DISTANT = int(np.argmin(np.abs(KNOT_RADII - 90)))
"""The knot of rule 5."""

_LOG_TOLERANCE = 30.0
"""The size of one fit's change in a logarithm. It only keeps the equations regular.

It must be far wider than the prior: a cut-off changes the outer logarithms by 10 or more, and a narrower one
would count against it, in the evidence and in the errors.
"""


def fit_profile(
    equations: NormalEquations, start: np.ndarray, priors: ExospherePriors
) -> tuple[np.ndarray, np.ndarray]:
    """Find the profile that best fits both the data and the prior.

    Parameters
    ----------
    equations
        What the data say of a step of the `KNOTS` coefficients from `start`, with all else marginalised.
    start : ndarray, shape (`KNOTS`,)
        A positive first guess. All coefficients are over the sky's brightness.

    Returns
    -------
    profile : ndarray, shape (`KNOTS`,)
    prior_precision : ndarray, shape (`KNOTS`, `KNOTS`)
        What the prior adds to the data's normal matrix: the inverse of their sum is the profile's covariance.
    """
    widths = 1.0, priors.wide_factor
    # In units of `start`, which spans many decades.
    scaled = equations.transformed(np.diag(start))
    factors, jacobians, misfits = map(
        np.array, zip(*(_fit(scaled, start, priors, w) for w in widths), strict=True)
    )

    # Laplace's approximation: near each best fit, the posterior of the coefficients over it is Gaussian.
    near = NormalEquations.from_design(jacobians, np.zeros_like(misfits)).solve()
    near = replace(near, mean=np.ones_like(factors), deviance=np.square(misfits).sum(axis=1))
    log_prior = [-np.log(np.diag(_bend_factor(priors, width))).sum() for width in widths]
    mean, covariance = average_models(near, log_prior, factors[:, None] * np.eye(KNOTS))
    profile, covariance = mean * start, covariance / np.outer(mean, mean)

    # Two fits that disagree can imply a prior of negative precision. It is made to say nothing instead.
    units = np.outer(profile, profile)
    implied = np.linalg.pinv(covariance, hermitian=True) - equations.matrix * units
    eigenvalues, eigenvectors = np.linalg.eigh(implied)
    prior = eigenvectors * np.maximum(eigenvalues, _LOG_TOLERANCE**-2) @ eigenvectors.T
    return profile, prior / units


def _prior_misfits(
    profile: np.ndarray, priors: ExospherePriors, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Apply the prior to a profile.

    Parameters
    ----------
    profile : ndarray, shape (`KNOTS`,)
        Positive coefficients, over the sky's brightness.
    width
        The factor on the outer bends.

    Returns
    -------
    misfits : ndarray, shape (m,)
        Independent, and in standard deviations.
    jacobian : ndarray, shape (m, `KNOTS`)
        Their derivatives with respect to the logarithm of each coefficient.
    """
    log, bends = np.log(profile), _independent_bends(priors, width)  # Rules 1 to 3.

    # Rule 4. Only a power that is too shallow counts. The limit is a softplus: at a sharp corner Laplace's
    # approximation jumps, and the fit with it.
    excess = (_FAR_SLOPES @ log - POWER + _SHALLOWEST) / _SLOPE_TOLERANCE
    too_shallow = np.logaddexp(0, excess)
    steepening = _FAR_SLOPES * np.exp(excess - too_shallow)[:, None] / _SLOPE_TOLERANCE

    # Rule 5.
    fraction = profile[_DISTANT] * power_law(KNOT_RADII[_DISTANT]) / priors.distant_brightness

    misfits = np.concatenate([bends @ log, too_shallow, [fraction]])
    return misfits, np.vstack([bends, steepening, fraction * np.eye(KNOTS)[_DISTANT]])


@cache
def _independent_bends(priors: ExospherePriors, width: float) -> np.ndarray:
    """Return the matrix that takes the coefficients' logarithms to independent bends of unit variance."""
    return np.linalg.solve(_bend_factor(priors, width), np.diff(np.eye(KNOTS), 2, axis=0))


@cache
def _bend_factor(priors: ExospherePriors, width: float) -> np.ndarray:
    """Return the Cholesky factor of the bends' covariance."""
    radius = KNOT_RADII[1:-1]

    def smooth(size: np.ndarray, length: float) -> np.ndarray:
        correlation = np.exp(-0.5 * (np.log(np.divide.outer(radius, radius)) / length) ** 2)
        return np.outer(size, size) * (correlation + _ROUGH_FRACTION * np.eye(len(radius)))

    growth = np.minimum(radius, _FARTHEST) / _OUTER_RADIUS
    cut_off = priors.cut_off**2 * np.outer(growth, growth)
    departures = smooth(priors.departure * growth**0.5, _DEPARTURE_LENGTH)
    inner = smooth(priors.inner_bend / (1 + (radius / _INNER_RADIUS) ** 4), _INNER_LENGTH)
    return np.linalg.cholesky(inner + width**2 * (cut_off + departures))


def _fit(
    equations: NormalEquations, start: np.ndarray, priors: ExospherePriors, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit under one prior. The `equations` are in units of `start`.

    The minimum is found by Levenberg-Marquardt. The solver's Gauss-Newton has no damping: it does not always
    converge under a faint exosphere, and on simulated skies its errors of the level differ by up to 25%.

    Returns
    -------
    factors : ndarray, shape (`KNOTS`,)
        The best coefficients over `start`.
    jacobian, misfits : ndarray, shapes (m, `KNOTS`) and (m,)
        The derivatives by the logarithms there, and the misfits of the data and of the prior.
    """
    from scipy.optimize import least_squares

    # The normal equations become residuals again: design.T @ design is their matrix.
    eigenvalues, eigenvectors = np.linalg.eigh(equations.matrix)
    roots = np.sqrt(np.maximum(eigenvalues, 1e-4))
    design, target = roots[:, None] * eigenvectors.T, equations.vector @ eigenvectors / roots

    def misfits(log: np.ndarray) -> np.ndarray:
        prior = _prior_misfits(start * np.exp(log), priors, width)[0]
        return np.concatenate([design @ np.expm1(log) - target, prior, log / _LOG_TOLERANCE])

    def jacobian(log: np.ndarray) -> np.ndarray:
        prior = _prior_misfits(start * np.exp(log), priors, width)[1]
        return np.vstack([design * np.exp(log), prior, np.eye(KNOTS) / _LOG_TOLERANCE])

    with np.errstate(all="ignore"):  # A trial step may overflow, and is then refused.
        best = least_squares(
            misfits, np.zeros(KNOTS), jacobian, method="lm", x_scale=1, ftol=1e-5, max_nfev=100
        )
    return np.exp(best.x), best.jac, best.fun
