"""The smooth scene under the stripes, and the broad stripes that could be mistaken for it.

Over tens of pixels, stripes are no sharper than the scene, and only their shape tells them apart. The means
of coarse cells are therefore fitted with both at once: a profile about Earth with a few harmonics of azimuth,
a Gaussian process for the sky, and an offset for each column of cells in each half. All have Gaussian priors.
The sky's amplitude is set by maximising the evidence (MacKay 1992, Neural Computation 4, 415), so a sky that
is rough across the stripes is allowed to be as rough along them, and is not taken for stripes.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.background import row_medians
from gcicorr.algorithms.detector.periodograms import MEDIAN_DEVIATION

_INNERMOST, _LIMB_PIXELS = 1.3, 8.0
"""The radius in Earth radii, and the pixels beyond it, inside which the scene is too steep."""

_KNOT_SPACING = 0.25
"""The step of the profile's knots in the logarithm of the radius. It follows a power law to 0.02%."""

_PROFILE_SAMPLES, _RINGS = 16_000, 80
"""The pixels from which the first profile is taken, and the rings of equal count that they form."""

_ASYMMETRY = (0.1, 0.05, 0.005, 0.005)
"""The prior share of the exosphere in the first four harmonics of azimuth."""

_SKY_WAVES, _SKY_INDEX = 7, 2.5
"""The cosines along each axis of the sky, and the power of the wavenumber by which their amplitudes fall."""

_FREE = 1e3
"""A prior, in units of a pixel's noise, that is too wide to matter."""

_ITERATIONS, _ROBUST_SIGMAS = 4, 3.0
"""The rounds of reweighting, and the misfit at which a cell's weight is halved."""


class Disk(NamedTuple):
    """Earth's centre (x, y) and its radius, in pixels."""

    x: float
    y: float
    radius: float


class RadialProfile:
    """A cubic spline in the logarithm of the distance from Earth, through the medians of an image's rings.

    Attributes
    ----------
    innermost
        The distance in pixels from which it holds.
    """

    def __init__(self, image: np.ndarray, disk: Disk) -> None:
        self.disk, self.innermost = disk, _INNERMOST * disk.radius + _LIMB_PIXELS
        farthest = np.hypot(
            *(
                max(abs(middle), abs(size - middle))
                for middle, size in zip((disk.y, disk.x), image.shape, strict=True)
            )
        )
        self._span = np.log(max(farthest / self.innermost, 2))
        self._knots = int(self._span / _KNOT_SPACING) + 4
        self._distances = np.arange(0, farthest + 1, 1 / 8)
        self._coefficients = self._fit(image)
        nodes = np.geomspace(self.innermost, self.innermost * np.exp(self._span), 1000)
        self._table = np.interp(self._distances, nodes, self.basis(nodes) @ self._coefficients).astype(
            np.float32
        )

    def transposed(self) -> "RadialProfile":
        """Return the profile of the image with x and y exchanged."""
        other = copy.copy(self)
        other.disk = Disk(self.disk.y, self.disk.x, self.disk.radius)
        return other

    def basis(self, distance: np.ndarray) -> np.ndarray:
        """Return the B-splines at N distances, as (N, knots)."""
        place = np.clip(np.log(np.maximum(distance, 1) / self.innermost), 0, self._span) / _KNOT_SPACING
        lag = np.abs(place[:, None] + 1 - np.arange(self._knots))
        outer, inner = np.maximum(2 - lag, 0), np.maximum(1 - lag, 0)
        return (outer * outer * outer - 4 * inner * inner * inner) / 6

    def excess(self, distance: np.ndarray) -> np.ndarray:
        """Return the profile above its faintest level: about the exosphere's light."""
        return self._table.take((8 * distance + 0.5).astype(np.intp), mode="clip") - self._floor

    def image(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return `excess` for each pixel of a raster."""
        y, x = (
            8 * (np.arange(size, dtype=np.float32) - np.float32(middle))
            for size, middle in zip(shape, (self.disk.y, self.disk.x), strict=True)
        )
        index = y[:, None] ** 2 + x**2
        return (self._table - self._floor).take(np.sqrt(index, out=index).astype(np.intp), mode="clip")

    def _fit(self, image: np.ndarray) -> np.ndarray:
        step = max(int(np.sqrt(image.size / _PROFILE_SAMPLES)), 1)
        y, x = np.ogrid[: image.shape[0] : step, : image.shape[1] : step]
        distance, values = np.hypot(y - self.disk.y, x - self.disk.x), image[::step, ::step]
        used = np.isfinite(values) & (distance > self.innermost)
        order = np.argsort(distance[used])
        order = order[len(order) % 16 :].reshape(-1, 16)
        self._floor = np.float32(0)
        if not len(order):
            return np.zeros(self._knots)
        basis, levels = self.basis(distance[used][order].mean(axis=1)), row_medians(values[used][order])
        bends = np.diff(np.eye(self._knots), 3, axis=0)
        normal = basis.T @ basis + 1e-4 * bends.T @ bends + 1e-9 * np.eye(self._knots)
        coefficients = np.linalg.solve(normal, basis.T @ levels)
        self._floor = np.float32((basis @ coefficients).min())
        return coefficients


class Cells(NamedTuple):
    """The means of N coarse cells, in units of a pixel's noise.

    Attributes
    ----------
    x, y, values, weights : (N,) arrays
        The centroid in pixels, the mean, and the sum of the pixels' weights.
    column : (N,) int array
        The column of cells, along the stripes, that each is in.
    upper : (N,) array
        The share of each that is in the upper half.
    """

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    column: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class SceneModel:
    """The terms of the scene on a raster of `shape`, in units of `noise`. `profile` is None without Earth."""

    shape: tuple[int, ...]
    profile: RadialProfile | None
    noise: float

    def sky(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the terms of the Gaussian process at N pixels, (N, terms), each times its relative prior."""
        waves = np.arange(_SKY_WAVES)
        # The cosines' box is wider than the raster, so that they need not be level at its edge.
        across, up = (
            np.cos(np.pi * (0.1 + 0.8 * place[:, None] / size) * waves)
            for place, size in ((x, self.shape[1]), (y, self.shape[0]))
        )
        amplitudes = np.maximum(np.hypot(waves, waves[:, None]), 1) ** -_SKY_INDEX
        return (up[:, :, None] * across[:, None] * amplitudes).reshape(len(x), -1)

    def others(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return a plane and the exosphere's terms at N pixels, (N, terms), each times its prior."""
        terms = [_FREE * np.column_stack([np.ones_like(x), x / self.shape[1] - 0.5, y / self.shape[0] - 0.5])]
        if (profile := self.profile) is not None:
            offset = x - profile.disk.x + 1j * (y - profile.disk.y)
            distance = np.maximum(np.abs(offset), profile.innermost)
            light, depth = profile.excess(distance) / self.noise, np.log(distance / profile.innermost)
            terms.append(_FREE * profile.basis(distance))
            for order, share in enumerate(_ASYMMETRY, start=1):
                wave = share * light * (offset / distance) ** order
                radial = np.vander(depth, 4 if order < 3 else 1, increasing=True)
                terms += [wave.real[:, None] * radial, wave.imag[:, None] * radial]
        return np.hstack(terms)


class SceneFit(NamedTuple):
    """The result of `fit_scene`, in units of a pixel's noise.

    Attributes
    ----------
    sky, others : (terms,) arrays
        The coefficients of `SceneModel`'s two sets of terms.
    offsets : (2, columns) array
        The mean stripe in each column of cells of the lower and the upper half, without the step.
    offset_error
        The typical error of one of them.
    step, step_error
        The upper half's level minus the lower half's.
    """

    sky: np.ndarray
    others: np.ndarray
    offsets: np.ndarray
    offset_error: float
    step: float
    step_error: float


def fit_scene(model: SceneModel, cells: Cells, columns: int, offset_sigma: float, area: float) -> SceneFit:
    """Fit the scene, the broad stripes and the step to the cells.

    Parameters
    ----------
    columns
        The number of columns of cells.
    offset_sigma
        The scatter of the mean stripe of such a column, in units of a pixel's noise.
    area
        A first guess of the sum of the noise's correlation over all lags. It is then measured.

    Returns
    -------
    SceneFit
    """
    own = np.eye(columns)[cells.column] * offset_sigma
    parts = [
        model.sky(cells.x, cells.y),
        model.others(cells.x, cells.y),
        own * (1 - cells.upper[:, None]),
        own * cells.upper[:, None],
        cells.upper[:, None] - 0.5,
    ]
    design, ends = np.hstack(parts), np.cumsum([part.shape[1] for part in parts])
    penalty, trust = np.ones(ends[-1]), np.ones(len(design))
    penalty[-1] = _FREE**-2
    for _ in range(_ITERATIONS):
        root = np.sqrt(trust * cells.weights / area)
        weighted = design * root[:, None]
        covariance = np.linalg.inv(weighted.T @ weighted + np.diag(penalty))
        solution = covariance @ (weighted.T @ (root * cells.values))
        determined = 1 - penalty * covariance.diagonal()
        penalty[: ends[0]] = np.clip(
            determined[: ends[0]].sum() / (np.sum(solution[: ends[0]] ** 2) + 1e-12), _FREE**-2, 1e4
        )
        misfit = (cells.values - design @ solution) * np.sqrt(cells.weights)
        spare = max(1 - determined.sum() / len(design), 0.1)
        area = max((np.median(np.abs(misfit)) / MEDIAN_DEVIATION) ** 2 / spare, 1e-3)
        trust = 1 / (1 + (misfit**2 / (area * _ROBUST_SIGMAS**2)) ** 2)
    sky, others, lower, upper, step = np.split(solution, ends[:-1])
    errors = np.sqrt(np.abs(covariance.diagonal()))
    offset_error = offset_sigma * float(np.median(errors[ends[1] + cells.column]))
    return SceneFit(
        sky, others, offset_sigma * np.stack([lower, upper]), offset_error, float(step[0]), float(errors[-1])
    )
