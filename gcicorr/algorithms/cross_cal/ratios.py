"""The ratio of two configurations' responsivities, from two images of the same sky."""

from dataclasses import dataclass

import numpy as np
from astropy.stats import mad_std
from scipy import ndimage

PAIR_FLOOR = 0.001
"""The least relative error of one pair: the scene changes a little between two exposures."""

_LEAST_SHARE = 0.8
"""The share of a cell's pixels that must hold data, or its mean would stand for another place."""

_LEAST_CELLS = 4
"""Fewer cells in common cannot show whether two images agree in shape."""

_MAXIMALLY_FLAT = np.array([-1, 4, 10, 4, -1]) / 16
"""The low-pass filter whose response is 1 - sin^4(pi f) (Herrmann 1971)."""


@dataclass(frozen=True)
class PairRatio:
    """One image over another.

    Attributes
    ----------
    ratio, error
        That of their mean signals, and its relative error.
    scatter
        How much the ratio varies over the sky, relative to itself and beyond the noise.
    offset, offset_error
        The constant by which the first image exceeds a multiple of the second, over the first's mean.
        Stray light gives one, and so does a flat-field error that grows with radius.
    by_radius : (rings,)
    by_azimuth : (sectors,)
    by_cell : (rings, sectors)
        The ratio in parts of the sky; NaN where either image lacks data.
    signal : (rings,)
        The second image's mean in each ring.
    """

    ratio: float
    error: float
    scatter: float
    offset: float
    offset_error: float
    by_radius: np.ndarray
    by_azimuth: np.ndarray
    by_cell: np.ndarray
    signal: np.ndarray


def damp_finest_detail(image: np.ndarray) -> np.ndarray:
    """Return an image, (rows, cols), without the noise that an inverse filter leaves near Nyquist.

    Small cells would not average it away. The filter keeps any cubic, so it moves no light outwards.
    """
    for axis in (0, 1):
        image = ndimage.convolve1d(image, _MAXIMALLY_FLAT, axis, mode="nearest")
    return image


def mean_over_cells(means: np.ndarray, edges: np.ndarray) -> float:
    """Return the mean over the sky of the finite cells of `polar_cells`, (rings, sectors); NaN if none is."""
    area = np.diff(edges**2)[:, None] * np.isfinite(means)
    return float((area * np.nan_to_num(means)).sum() / (area.sum() or np.nan))


def polar_cells(
    image: np.ndarray,
    sigma: np.ndarray,
    radius: np.ndarray,
    azimuth: np.ndarray,
    *,
    edges: np.ndarray,
    sectors: int,
) -> np.ndarray:
    """Average an image in cells of radius and azimuth, which are the same sky in either channel.

    Values are first multiplied by the square of the radius. That takes out most of their slope, so it
    hardly matters where in a cell the pixels lie.

    Parameters
    ----------
    image, sigma, radius, azimuth : (rows, cols)
        The pixels, their noise as if it were independent, and their place in Earth radii and radians.
    edges : (rings + 1,)
        Evenly spaced radii.

    Returns
    -------
    (2, rings, sectors)
        Each cell's mean, and the variance of that. NaN unless most of the cell's pixels hold data.
    """
    rings = len(edges) - 1
    inside = (radius >= edges[0]) & (radius < edges[-1])
    radius, values, noise = radius[inside], image[inside], sigma[inside]
    ring = ((radius - np.float32(edges[0])) * np.float32(rings / np.ptp(edges))).astype(np.intp)
    sector = (azimuth[inside] * np.float32(sectors / (2 * np.pi)) + sectors).astype(np.intp) % sectors
    cell = np.minimum(ring, rings - 1) * sectors + sector
    total = np.bincount(cell, minlength=rings * sectors)
    known = np.isfinite(values)
    cell, weight = cell[known], np.square(radius[known], dtype=float)
    count = np.bincount(cell, minlength=len(total)).astype(float)
    count[(count == 0) | (count < _LEAST_SHARE * total)] = np.nan
    mean = np.bincount(cell, values[known] * weight, len(total)) / count
    variance = np.bincount(cell, (noise[known] * weight) ** 2, len(total)) / count**2
    square = ((edges[:-1] ** 2 + edges[1:] ** 2) / 2)[:, None]
    return np.stack([mean.reshape(rings, sectors) / square, variance.reshape(rings, sectors) / square**2])


def pair_ratio(first: np.ndarray, second: np.ndarray, edges: np.ndarray) -> PairRatio | None:
    """Compare the `polar_cells` of two images, over the cells that both hold.

    Returns
    -------
    PairRatio or None
        None if they have too few cells in common.
    """
    both = np.isfinite(first[0]) & np.isfinite(second[0]) & (first[0] > 0) & (second[0] > 0)
    if both.sum() < _LEAST_CELLS:
        return None
    area = np.diff(edges**2)[:, None] * both
    (top, top_variance), (bottom, bottom_variance) = np.nan_to_num(first), np.nan_to_num(second)
    top_sum, bottom_sum = (area * top).sum(), (area * bottom).sum()
    variance = (area**2 * top_variance).sum() / top_sum**2 + (area**2 * bottom_variance).sum() / bottom_sum**2
    ratio, error = float(top_sum / bottom_sum), float(np.sqrt(variance + PAIR_FLOOR**2))

    with np.errstate(invalid="ignore", divide="ignore"):
        by_radius, by_azimuth = ((area * top).sum(axis) / (area * bottom).sum(axis) for axis in (1, 0))
        signal = bottom.sum(axis=1, where=both) / both.sum(axis=1)
        by_cell = np.where(both, top / bottom, np.nan)
    cell_variance = top_variance[both] / top[both] ** 2 + bottom_variance[both] / bottom[both] ** 2
    scatter = max(float(mad_std(np.log(by_cell[both]))) ** 2 - np.median(cell_variance), 0) ** 0.5

    faintness = bottom_sum / area.sum() / bottom[both]
    azimuth = (np.nonzero(both)[1] + 0.5) * (2 * np.pi / both.shape[1])
    offset = _fit_offset(by_cell[both] / ratio, cell_variance, faintness, azimuth)
    return PairRatio(ratio, error, scatter, *offset, by_radius, by_azimuth, by_cell, signal)


def _fit_offset(
    ratio: np.ndarray, variance: np.ndarray, faintness: np.ndarray, azimuth: np.ndarray
) -> tuple[float, float]:
    """Return the slope of the cells' ratio against the mean signal over theirs, and its error.

    A pointing error shows on opposite sides of the bright cells, and a tilt on those of the faint ones.
    Both are fitted too, so that they do no harm where some sectors are missing.
    """
    sides = [side * faintness**power for side in (np.cos(azimuth), np.sin(azimuth)) for power in (-0.5, 1)]
    design = np.column_stack([faintness, np.ones_like(ratio), *sides])
    weight = 1 / (variance + PAIR_FLOOR**2)
    covariance = np.linalg.inv(design.T * weight @ design + np.eye(design.shape[1]))
    solution = covariance @ (design.T * weight) @ (ratio - 1)
    reduced_chi_squared = np.mean(weight * (ratio - 1 - design @ solution) ** 2)
    return float(solution[0]), float(np.sqrt(covariance[0, 0] * max(reduced_chi_squared, 1)))
