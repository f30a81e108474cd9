"""Normal equations: build them, add them up, integrate parameters out of them, and solve them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.fitting.gaussian import FLAT, Estimate, Index, Posterior, Precision, Prior, apply


@dataclass(eq=False)
class NormalEquations:
    r"""What data say of n parameters: :math:`\chi^2(x) = x^T M x - 2 v^T x + d`.

    Equations of independent data add, with ``+`` or `sum`, and ``-`` takes some out again. Leading axes are
    a batch of independent systems, which ``[...]`` indexes.

    Attributes
    ----------
    matrix, vector : ndarray, shapes (..., n, n) and (..., n)
        :math:`M = A^T W A` and :math:`v = A^T W y`.
    deviance : float or ndarray, shape (...)
        :math:`d = y^T W y`. Marginalising adds twice the log of Occam's factor. Only the evidence needs it.
    """

    matrix: np.ndarray
    vector: np.ndarray
    deviance: Any = 0.0

    @staticmethod
    def from_design(
        design: np.ndarray, data: ArrayLike, sigma: ArrayLike = 1.0, weights: ArrayLike = 1.0
    ) -> "NormalEquations":
        """Return the equations of ``data = design @ x + noise``.

        Parameters
        ----------
        design : ndarray, shape (..., rows, n)
            A 32-bit design is multiplied out in 32 bits, which is faster, and good to about 1e-6.
        data, sigma, weights : float or array, shape (..., rows)
            A row counts ``weights / sigma ** 2``. It is ignored if its datum is not finite, or its sigma is
            not positive and finite.

        Returns
        -------
        NormalEquations
        """
        return NormalEquations.from_weighted(design, data, inverse_sigma(data, sigma) * np.sqrt(weights))

    @staticmethod
    def from_weighted(design: np.ndarray, data: ArrayLike, root: np.ndarray) -> "NormalEquations":
        """Return what `from_design` does, given the root of each row's weight: 0 for a row to ignore."""
        root = root.astype(np.float32 if design.dtype == np.float32 else float, copy=False)
        is_used = root > 0
        if np.count_nonzero(is_used) < is_used.size:
            data = np.where(is_used, data, 0)
            if not np.isfinite(design).all():
                design = np.where(is_used[..., None], design, 0)
        rows, target = design * root[..., None], np.multiply(data, root, dtype=root.dtype)
        if target.shape != rows.shape[:-1]:
            target = np.broadcast_to(target, rows.shape[:-1])
        matrix, vector, target = rows.mT @ rows, apply(rows.mT, target), target.astype(float, copy=False)
        return NormalEquations(
            matrix.astype(float, copy=False), vector.astype(float, copy=False), np.vecdot(target, target)
        )

    @staticmethod
    def zeros(size: int) -> "NormalEquations":
        """Return the equations of no data, for `size` parameters."""
        return NormalEquations(np.zeros((size, size)), np.zeros(size))

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(
            self.matrix + other.matrix, self.vector + other.vector, self.deviance + other.deviance
        )

    def __radd__(self, zero: int) -> "NormalEquations":
        return self * 1.0 if zero == 0 else NotImplemented

    def __sub__(self, other: "NormalEquations") -> "NormalEquations":
        return self + other * -1.0

    def __mul__(self, weight: ArrayLike) -> "NormalEquations":
        """Weight each system of a batch; `weight` has shape (...)."""
        weight = np.asarray(weight)
        return NormalEquations(
            self.matrix * weight[..., None, None], self.vector * weight[..., None], self.deviance * weight
        )

    def __getitem__(self, systems: Any) -> "NormalEquations":
        return NormalEquations(self.matrix[systems], self.vector[systems], self._deviances[systems])

    @property
    def _deviances(self) -> np.ndarray:
        return np.broadcast_to(self.deviance, self.vector.shape[:-1])

    def total(self) -> "NormalEquations":
        """Return the sum over the first axis of a batch."""
        return NormalEquations(self.matrix.sum(axis=0), self.vector.sum(axis=0), self._deviances.sum(axis=0))

    def add_at(self, places: Index, other: "NormalEquations") -> None:
        """Add, in place, equations that concern only the parameters at `places`, which must not repeat."""
        self.matrix[_square(places, places, self.vector.shape[-1])] += other.matrix
        self.vector[..., places] += other.vector
        self.deviance = self.deviance + other.deviance

    def transformed(self, basis: np.ndarray) -> "NormalEquations":
        """Return the equations of w, where ``x = basis @ w`` and `basis` has shape (..., n, k)."""
        return NormalEquations(basis.mT @ self.matrix @ basis, apply(basis.mT, self.vector), self.deviance)

    def shifted(self, origin: np.ndarray) -> "NormalEquations":
        """Return the equations of ``x - origin``. ``shifted(-x0)`` turns a step from x0 into x itself."""
        vector = self.vector - apply(self.matrix, origin)
        deviance = self.deviance - np.vecdot(origin, self.vector + vector)
        return NormalEquations(self.matrix, vector, deviance)

    def solve(self, prior: Prior = FLAT) -> Posterior:
        """Return the posterior of all parameters.

        Raises
        ------
        ValueError
            If the equations are not finite, or a sigma of the prior is negative or NaN.
        """
        zeros = np.zeros(self.vector.shape[-1])
        sigma, mean = np.add(zeros, prior.sigma), np.add(zeros, prior.mean)
        if np.count_nonzero(sigma >= 0) < sigma.size:
            raise ValueError("the sigma of a fit's prior is negative or NaN")
        centred = self.shifted(mean) if np.count_nonzero(mean) else self
        if not math.isfinite((centred.vector + self.matrix.diagonal(0, -2, -1)).sum()):
            raise ValueError("the design or the prior's mean of a fit is not finite")
        precision = Precision(self.matrix, sigma)
        step = precision.solve(centred.vector[..., None])[..., 0]
        deviance = centred.deviance - np.vecdot(step, centred.vector)
        return Posterior(mean + step, Prior(sigma, mean), deviance, precision)

    def marginalise(self, nuisance: Index, prior: Prior = FLAT) -> "Marginalised":
        """Integrate some parameters out, by the Schur complement.

        Parameters
        ----------
        nuisance
            Which parameters, such as ``slice(-3, None)`` for the last three.
        prior
            Theirs.

        Returns
        -------
        Marginalised
            The equations of the other parameters, in their order.
        """
        size = self.vector.shape[-1]
        is_kept = np.ones(size, bool)
        is_kept[nuisance] = False
        kept = _as_slice(np.flatnonzero(is_kept))
        own = NormalEquations(
            self.matrix[_square(nuisance, nuisance, size)], self.vector[..., nuisance], self.deviance
        ).solve(prior)
        cross = self.matrix[_square(nuisance, kept, size)]
        coupling = own.precision.solve(cross)
        return Marginalised(
            self.matrix[_square(kept, kept, size)] - cross.mT @ coupling,
            self.vector[..., kept] - apply(cross.mT, own.mean),
            -2 * own.log_evidence,
            own=own,
            coupling=coupling,
        )


@dataclass(eq=False, kw_only=True)
class Marginalised(NormalEquations):
    """The equations of n parameters, which remember the k nuisance parameters that were integrated out.

    Attributes
    ----------
    own : Posterior
        That of the nuisance parameters, if the others are held at 0.
    coupling : ndarray, shape (..., k, n)
        How far they fall for a unit of each of the others.
    """

    own: Posterior
    coupling: np.ndarray

    def recover(self, mean: np.ndarray, covariance: np.ndarray | None = None) -> Estimate:
        """Back-substitute the kept parameters' `mean`, shape (..., n), and `covariance`, shape (..., n, n).

        Returns
        -------
        Estimate
            The nuisance parameters. Without `covariance`, their errors take the kept parameters as exact.
        """
        inherited = 0 if covariance is None else self.coupling @ covariance @ self.coupling.mT
        return Estimate(self.own.mean - apply(self.coupling, mean), self.own.covariance + inherited)


def inverse_sigma(data: ArrayLike, sigma: ArrayLike) -> np.ndarray:
    """Return ``1 / sigma`` for each row, shape (..., rows), and 0 for a row that holds no measurement."""
    return 1 / np.where(np.isfinite(data) & np.greater(sigma, 0), sigma, np.inf)


def _as_slice(numbers: np.ndarray) -> Index:
    """Return rising numbers as a slice if they have no gap, because slicing copies nothing."""
    is_run = len(numbers) and numbers[-1] - numbers[0] == len(numbers) - 1
    return slice(numbers[0], numbers[-1] + 1) if is_run else numbers


def _square(rows: Index, columns: Index, size: int) -> tuple[Any, ...]:
    """Return the index of a block of matrices of shape (..., size, size)."""
    if isinstance(rows, slice) and isinstance(columns, slice):
        return ..., rows, columns
    return ..., np.arange(size)[rows][:, None], np.arange(size)[columns]
