"""The smooth scene under the stripes, and the broad stripes that could be mistaken for it.

Over tens of pixels, stripes are no sharper than the scene, and only their shape tells them apart. The means
of coarse cells are therefore fitted with both at once: a profile about Earth with a few harmonics of azimuth,
a Gaussian process for the sky, and an offset for each column of cells in each half. Each group of terms has a
Gaussian prior, whose width maximises the evidence (MacKay 1992, Neural Computation 4, 415). So the scene is
as stiff as the image allows, and a sky that is rough along the stripes may be as rough across them.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.filters import box_mean
from gcicorr.algorithms.fitting import Group, NormalEquations, Prior, update_prior
from gcicorr.algorithms.fitting.medians import median
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.algorithms.stripes.profile import RadialProfile

_ASYMMETRY = (0.03, 0.015, 0.0005, 0.0005)
"""A first guess of the exosphere's fraction in the first four harmonics of azimuth."""

_PROFILE_ERROR = 0.01
"""A first guess of the fraction by which the profile is off. A correction with no prior would swing wildly
next to Earth, where few cells hold it."""

_MIDDLE_DEPTH = 0.6
"""Where the first two harmonics' polynomials in log radius are centred, over the profile's span."""

_SKY_WAVES, _SKY_INDEX, _SKY_AMPLITUDE = 7, 3.0, 0.4
"""The sky's cosines along each axis, the power by which they fall, and a guess of the first, in sigma."""

_FREE, _SCENE_RANGE, _OFFSET_RANGE = 1e3, (1e-2, 1e3), (0.7, 3.0)
"""The priors' widths over their first guesses: for free terms, and the ranges for the scene and stripes."""

_ITERATIONS = 3
"""The number of iterations in which the cells' weights and the priors' widths are updated."""

_OWN_MISFIT, _SHARED_MISFIT = 9.0, 2.5
"""The chi-squared at which a cell's weight is halved: its own, and the mean of the 3 x 3 round it."""


class Cells(NamedTuple):
    """The means of N coarse cells, in units of a pixel's noise.

    Attributes
    ----------
    x, y, values, weights : (N,) arrays
        The centroid in pixels, the mean, and the sum of the pixels' weights.
    row, column : (N,) int arrays
        The place of each on the grid of cells. A column of cells runs along the stripes.
    is_lit : (N,) bool array
        False in Earth's shadow, a dark band that the model leaves out.
    upper : (N,) array
        The fraction of each that is in the upper half.
    """

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    row: np.ndarray
    column: np.ndarray
    is_lit: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class SceneModel:
    """The terms of the scene on an image of `shape`, in units of `noise`. `profile` is None without Earth."""

    shape: tuple[int, ...]
    profile: RadialProfile | None
    noise: float

    def terms(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Return groups of terms at N pixels, each (N, terms) and times a first guess of its amplitude.

        The first group, a plane, is free.
        """
        free = np.column_stack([np.ones_like(x), x / self.shape[1] - 0.5, y / self.shape[0] - 0.5])
        if (profile := self.profile) is None:
            return [free, self._sky(x, y)]
        offset = x - profile.disk.x + 1j * (y - profile.disk.y)
        distance = np.maximum(np.abs(offset), profile.innermost)
        direction = offset / distance
        light = profile(distance) / self.noise
        depth = np.log(distance / profile.innermost) - _MIDDLE_DEPTH * profile.span
        harmonics = [light * size * direction**order for order, size in enumerate(_ASYMMETRY, start=1)]
        # The first two harmonics change with radius: gently in one group, and more freely in another.
        gentle = [wave * depth**power for wave in harmonics[:2] for power in (0, 1)]
        curved = [wave * depth**power for wave in harmonics[:2] for power in (2, 3)]
        # A complex harmonic is viewed as its cosine and its sine.
        waves = (np.column_stack(group).view(float) for group in (gentle, curved, harmonics[2:]))
        radial = profile.basis(distance) * (1 + _PROFILE_ERROR * np.abs(light))[:, None]
        return [free, radial, self._sky(x, y), *waves]

    def evaluate(self, x: np.ndarray, y: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return the scene at N pixels, from one coefficient for each term."""
        groups = self.terms(x, y)
        parts = np.split(coefficients, np.cumsum([group.shape[1] for group in groups[:-1]]))
        return np.sum([terms @ own.astype(terms.dtype) for terms, own in zip(groups, parts, strict=True)], 0)

    def _sky(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        waves = np.arange(_SKY_WAVES)
        margin = 0.1  # The cosines' box is wider than the image, so they need not be level at its edge.
        across, up = (
            np.cos(waves[:, None] * (np.pi * (margin + (1 - 2 * margin) * place / size)), dtype=np.float32)
            for place, size in ((x, self.shape[1]), (y, self.shape[0]))
        )
        amplitudes = _SKY_AMPLITUDE * np.hypot(waves[:, None], waves).ravel()[1:] ** -_SKY_INDEX
        return (up[:, None] * across).reshape(-1, len(x))[1:].T * amplitudes.astype(np.float32)


class SceneFit(NamedTuple):
    """The result of `fit_scene`, in units of a pixel's noise.

    Attributes
    ----------
    coefficients : (terms,) array
        One for each of `SceneModel.terms`.
    offsets : (2, columns) array
        The mean stripe in each column of cells of the lower and the upper half, without the step.
    offset_error
        The typical error of one of them.
    step, step_error
        The upper half's level minus the lower half's.
    area
        The variance of the cells about the fit, over that of independent pixels.
    trust : (N,) array
        From 1 for a cell that the model describes, to 0.
    """

    coefficients: np.ndarray
    offsets: np.ndarray
    offset_error: float
    step: float
    step_error: float
    area: float
    trust: np.ndarray


def fit_scene(model: SceneModel, cells: Cells, columns: int, offset_sigma: float, area: float) -> SceneFit:
    """Fit the scene, the broad stripes and the step to the cells.

    Parameters
    ----------
    columns
        The number of columns of cells.
    offset_sigma
        The scatter that narrow stripes lead one to expect of such a column's mean, over a pixel's noise.
    area
        A first guess of the sum of the noise's correlation over all lags. It is then measured.

    Returns
    -------
    SceneFit
    """
    own, upper = offset_sigma * np.eye(columns)[cells.column], cells.upper[:, None]
    groups = [*model.terms(cells.x, cells.y), np.hstack([own * (1 - upper), own * upper]), upper - 0.5]
    design, ends = np.hstack(groups), np.cumsum([group.shape[1] for group in groups])
    _, *of_scene, of_offsets, _ = (slice(start, end) for start, end in pairwise([0, *ends]))
    learnt = [*(Group(terms, *_SCENE_RANGE) for terms in of_scene), Group(of_offsets, *_OFFSET_RANGE)]
    widths = np.ones(ends[-1])
    widths[: ends[0]] = widths[-1] = _FREE
    prior, trust = Prior(widths), cells.is_lit.astype(float)
    for _ in range(_ITERATIONS):
        equations = NormalEquations.from_design(design, cells.values, weights=trust * cells.weights / area)
        fit = equations.solve(prior)
        prior = update_prior(prior, fit, learnt)
        misfit = (cells.values - design @ fit.mean) * np.sqrt(cells.weights)
        freedom = max(1 - fit.determined.sum() / len(design), 0.1)  # As a fraction of the cells.
        area = max((MAD_TO_SIGMA * median(np.abs(misfit[cells.is_lit]))) ** 2 / freedom, 1e-3)
        trust = _trust(cells, misfit**2 / area)
    return SceneFit(
        fit.mean[: of_offsets.start],
        offset_sigma * fit.mean[of_offsets].reshape(2, -1),
        offset_sigma * float(median(fit.error[of_offsets][cells.column])),
        float(fit.mean[-1]),
        float(fit.error[-1]),
        float(area),
        trust,
    )


def _trust(cells: Cells, chi_squared: np.ndarray) -> np.ndarray:
    """Return robust weights. Real structure spans several cells, so a cell's neighbours count against it."""
    grid = np.full((cells.row.max() + 1, cells.column.max() + 1), np.nan)
    grid[cells.row, cells.column] = np.where(cells.is_lit, np.minimum(chi_squared, 2 * _OWN_MISFIT), np.nan)
    shared = box_mean(grid, 3)[cells.row, cells.column]
    return cells.is_lit / (1 + (chi_squared / _OWN_MISFIT) ** 2 + (shared / _SHARED_MISFIT) ** 4)
