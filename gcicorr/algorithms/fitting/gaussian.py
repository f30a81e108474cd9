"""Gaussian priors and posteriors. Leading axes of every array are a batch of independent systems."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

Index = slice | np.ndarray | list[int]
"""Some of the parameters: a slice, their numbers, or a mask."""

_RIDGES = (1e-14, 1e-11, 1e-8, 1e-5)
"""What is added to a unit diagonal, in turn, until rounding no longer hides that a matrix is positive.

So a direction that neither data nor prior constrain gets a huge variance, and raises no exception.
"""

_MIN_PRECISION = 1e-60
"""The precision of a parameter that nothing constrains. Its error, 1e30, still fits a 32-bit float."""


class Prior(NamedTuple):
    """Independent Gaussian priors.

    For a correlated prior, fit unit Gaussians through `NormalEquations.transformed`, or add the
    `NormalEquations` of pseudo-observations, such as second differences that should be zero.

    Attributes
    ----------
    sigma, mean : float or array, shape (..., n)
        In the parameters' units. A sigma of infinity leaves a parameter free, and 0 holds it at its mean.
    """

    sigma: ArrayLike = np.inf
    mean: ArrayLike = 0.0


FLAT = Prior()
"""No prior: plain least squares."""


class Estimate(NamedTuple):
    """Parameters, shape (..., n), and their covariance, shape (..., n, n)."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """The variance of each parameter, shape (..., n)."""
        return self.covariance.diagonal(0, -2, -1)


def apply(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return ``matrix @ vector``, shape (..., m), for batches of shapes (..., m, n) and (..., n)."""
    return (matrix @ vector[..., None])[..., 0]


class Precision:
    """The factorised matrix ``normal + diag(sigma ** -2)``, shape (..., n, n).

    It is scaled to a unit diagonal first, so that the parameters' units do not cost accuracy.
    """

    def __init__(self, normal: np.ndarray, sigma: np.ndarray) -> None:
        with np.errstate(divide="ignore", over="ignore"):
            diagonal = np.maximum(normal.diagonal(0, -2, -1), _MIN_PRECISION) + sigma**-2.0
        self._sigma, self._scale = sigma, diagonal**-0.5
        self._scales = self._scale[..., None] * self._scale[..., None, :]
        self._scaled = normal * self._scales
        # LAPACK can reuse one system's Cholesky factor. Over a batch, numpy loops faster than we could.
        self._is_single = self._scaled.ndim == 2 and self._scaled.size > 0
        self._lower = self._factorise()

    def _factorise(self) -> np.ndarray:
        diagonal = np.einsum("...ii->...i", self._scaled)
        for ridge in _RIDGES:
            diagonal[...] = 1 + ridge
            if self._is_single:
                lower, failed = lapack.dpotrf(self._scaled.T, True)
                if not failed:
                    return lower
            else:
                with suppress(np.linalg.LinAlgError):
                    return np.linalg.cholesky(self._scaled)
        raise ValueError("the normal matrix of a fit is not positive semi-definite")

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Return the inverse times `right`; both have shape (..., n, k)."""
        scale = self._scale[..., None]
        if self._is_single and right.ndim == 2 and right.size:
            return scale * lapack.dpotrs(self._lower, scale * right, True)[0]
        return scale * np.linalg.solve(self._scaled, scale * right)

    @cached_property
    def inverse(self) -> np.ndarray:
        """The covariance, shape (..., n, n)."""
        return (self._root.T @ self._root if self._is_single else np.linalg.inv(self._scaled)) * self._scales

    @cached_property
    def variance(self) -> np.ndarray:
        """The diagonal of `inverse`, shape (..., n), which costs half as much alone."""
        if self._is_single:
            return np.vecdot(self._root.T, self._root.T) * self._scale**2
        return self.inverse.diagonal(0, -2, -1)

    @cached_property
    def _root(self) -> np.ndarray:
        """The inverse of one system's Cholesky factor."""
        return lapack.dtrtri(self._lower, True)[0]

    def occam(self) -> np.ndarray:
        """Return the log of the prior's volume over the posterior's, shape (...).

        A free parameter counts as if its prior had a sigma of 1.
        """
        held = self._scale == 0
        ratio = np.where(np.isinf(self._sigma) | held, 1, self._sigma) / np.where(held, 1, self._scale)
        return np.log(ratio * self._lower.diagonal(0, -2, -1)).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The solution of a linear Gaussian model. The covariance is worked out only when it is asked for.

    Attributes
    ----------
    mean : ndarray, shape (..., n)
    prior : Prior
        The one that was used, with a sigma and a mean for every parameter.
    deviance : ndarray, shape (...)
        Chi-squared at `mean`, the prior's part included. See `NormalEquations.deviance`.
    """

    mean: np.ndarray
    prior: Prior
    deviance: np.ndarray
    precision: Precision

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of `mean`, shape (..., n, n)."""
        return self.precision.inverse

    @property
    def variance(self) -> np.ndarray:
        """The variance of each parameter, shape (..., n)."""
        return self.precision.variance

    @property
    def error(self) -> np.ndarray:
        """The standard deviation of each parameter, shape (..., n)."""
        return np.sqrt(self.variance)

    @property
    def determined(self) -> np.ndarray:
        """How far the data, not the prior, fix each parameter, from 0 to 1, shape (..., n).

        The sum is the fit's effective number of parameters.
        """
        return determined(self.variance, self.prior)

    @property
    def log_evidence(self) -> np.ndarray:
        """The log of the marginal likelihood, shape (...), without the term ``-sum(log(sqrt(2 pi) sigma))``.

        That term depends only on the data's errors, so it cancels between models of the same data.
        """
        return -self.deviance / 2 - self.precision.occam()

    def error_of(self, terms: np.ndarray) -> np.ndarray:
        """Return the standard deviation of ``terms @ mean``, shape (..., k), for terms of shape (..., k, n).

        Terms of shape (n,) give a scalar.
        """
        return np.sqrt(np.maximum((terms @ self.covariance * terms).sum(axis=-1), 0))


def determined(variance: np.ndarray, prior: Prior) -> np.ndarray:
    """Return 1 less the posterior `variance` over the prior's, shape (..., n); 0 for a held parameter."""
    before = np.square(prior.sigma)
    return np.maximum(1 - variance / np.where(before > 0, before, 1), 0) * (before > 0)
