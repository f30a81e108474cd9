"""The least-squares problem of the out-of-band fit."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

_LINES = 3
_FIRST_DECAY = np.array([0.02, 0.2, 0.2])  # of the steepest allowed: hydrogen reaches far above oxygen
_TOLERANCE = 1e-4


class Unknowns(NamedTuple):
    """The amplitude and rate of each line in each group, and the albedo's amplitude in each filter."""

    amplitude: np.ndarray
    rate: np.ndarray
    albedo: np.ndarray


class LimbModel:
    """Three exponentials for each group of pixels, and one albedo amplitude for each filter.

    A line's amplitude is its radiance at the group's lowest pixel. Taken at the surface, far below the data,
    it would be almost degenerate with the rate.

    Parameters
    ----------
    radius, group, albedo_shape
        One value a pixel. Groups are numbered from 0.
    response
        The signal of each filter (rows) for unit radiance in each line (columns).
    """

    def __init__(
        self, radius: np.ndarray, group: np.ndarray, response: np.ndarray, albedo_shape: np.ndarray
    ) -> None:
        self.radius, self.albedo_shape = radius.astype(float), albedo_shape.astype(float)
        self.group, self.groups, self.response = group, int(group.max()) + 1, response
        self.base = ndimage.minimum(self.radius, group, np.arange(self.groups))[group]

    def lines(self, unknowns: Unknowns, radius: np.ndarray | float) -> np.ndarray:
        """Return each line's radiance at `radius`, on the curves of each pixel's group, as (3, pixels)."""
        return unknowns.amplitude[:, self.group] * self._decay(unknowns, radius)

    def predict(self, unknowns: Unknowns) -> np.ndarray:
        """Return the signal of each filter in each pixel, (filters, pixels)."""
        albedo = np.outer(unknowns.albedo, self.albedo_shape)
        return self.response @ self.lines(unknowns, self.radius) + albedo

    def jacobian(self, unknowns: Unknowns) -> sparse.csr_array:
        """Return the derivatives of the flattened `predict` by the flattened unknowns: seven in each row."""
        filters, pixels = len(self.response), len(self.radius)
        by_amplitude = self.response[:, None, :] * self._decay(unknowns, self.radius).T
        by_rate = by_amplitude * (unknowns.amplitude[:, self.group] * (self.radius - self.base)).T
        values = np.dstack([by_amplitude, by_rate, np.tile(self.albedo_shape, (filters, 1))])
        columns = np.empty(values.shape, int)
        columns[..., :-1] = self.group[:, None] + self.groups * np.arange(2 * _LINES)
        columns[..., -1] = 2 * _LINES * self.groups + np.arange(filters)[:, None]
        starts = np.arange(filters * pixels + 1) * values.shape[-1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts))

    def fit(self, signal: np.ndarray, *, steepest: float, max_evaluations: int) -> Unknowns:
        """Return the unknowns that fit `signal` best, with rates from ``-steepest`` to 0.

        The whole ring is first fitted as one group, and each group starts from those rates.
        """
        ring = LimbModel(self.radius, np.zeros_like(self.group), self.response, self.albedo_shape)
        rate = ring._solve(signal, -steepest * _FIRST_DECAY[:, None], steepest, max_evaluations).rate
        return self._solve(signal, rate, steepest, max_evaluations)

    def _solve(self, signal: np.ndarray, rate: np.ndarray, steepest: float, max_evaluations: int) -> Unknowns:
        """Minimise the misfit, with every unknown and the signal scaled to about 1."""
        from scipy.optimize import least_squares

        size = float(np.abs(signal).max()) or 1.0
        start = self._start(signal, rate)
        scale = self._flatten(size / np.abs(self.response).max(axis=0)[:, None], steepest, size)
        solution = least_squares(
            lambda x: (self.predict(self._unflatten(x * scale)) - signal).ravel() / size,
            self._flatten(*start) / scale,
            lambda x: self.jacobian(self._unflatten(x * scale)) @ sparse.diags_array(scale / size),
            bounds=(self._flatten(-np.inf, -1, -np.inf), self._flatten(np.inf, 0, np.inf)),
            x_scale="jac",
            ftol=_TOLERANCE,
            gtol=1e-14,
            max_nfev=max_evaluations,
            tr_options={"maxiter": 60},
        )
        return self._unflatten(solution.x * scale)

    def _start(self, signal: np.ndarray, rate: np.ndarray) -> Unknowns:
        """Unmix the lines in each pixel, and fit the amplitudes alone."""
        shape = (_LINES, self.groups)
        start = Unknowns(np.empty(shape), np.broadcast_to(rate, shape), np.zeros(len(self.response)))
        unmixed = np.linalg.pinv(self.response) @ signal
        for line, decay in enumerate(self._decay(start, self.radius)):
            overlap = np.bincount(self.group, decay * unmixed[line])
            start.amplitude[line] = overlap / np.bincount(self.group, decay**2)
        return start

    def _decay(self, unknowns: Unknowns, radius: np.ndarray | float) -> np.ndarray:
        return np.exp(unknowns.rate[:, self.group] * (radius - self.base))

    def _flatten(
        self, amplitude: np.ndarray | float, rate: np.ndarray | float, albedo: np.ndarray | float
    ) -> np.ndarray:
        tables = [np.broadcast_to(table, (_LINES, self.groups)).ravel() for table in (amplitude, rate)]
        return np.concatenate([*tables, np.broadcast_to(albedo, len(self.response))])

    def _unflatten(self, vector: np.ndarray) -> Unknowns:
        amplitude, rate = vector[: -len(self.response)].reshape(2, _LINES, self.groups)
        return Unknowns(amplitude, rate, vector[-len(self.response) :])
