"""The ratio of two configurations' responsivities, from images of the same sky."""

from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.detector.noise import robust_sigma

_LEAST_SHARE = 0.8
_PAIR_FLOOR = 0.001
"""The least relative error of one pair: the scene changes a little between two exposures."""


@dataclass(frozen=True)
class PairRatio:
    """One image over another.

    Attributes
    ----------
    error
        The relative error of `ratio`.
    scatter
        How much the ratio varies over the sky, relative to itself and beyond the noise.
    """

    ratio: float
    error: float
    scatter: float
    by_radius: np.ndarray
    by_azimuth: np.ndarray


def polar_cells(
    image: np.ndarray,
    sigma: np.ndarray,
    radius: np.ndarray,
    azimuth: np.ndarray,
    *,
    edges: np.ndarray,
    sectors: int,
) -> np.ndarray:
    """Return the mean and its variance in each cell of evenly spaced radius and azimuth, stacked.

    The cells are the same sky in either channel, at any roll. Values are first multiplied by the square
    of the radius, which takes out most of their slope, so it hardly matters where in a cell the pixels
    lie. A cell is NaN unless most of its pixels hold data.
    """
    rings = len(edges) - 1
    inside = (radius >= edges[0]) & (radius < edges[-1])
    radius, values, noise = radius[inside], image[inside], sigma[inside]
    ring = np.minimum(
        ((radius - np.float32(edges[0])) * np.float32(rings / np.ptp(edges))).astype(np.intp), rings - 1
    )
    cell = (
        ring * sectors
        + (azimuth[inside] * np.float32(sectors / (2 * np.pi)) + sectors).astype(np.intp) % sectors
    )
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
    """Return the ratio of two images' average signals over the cells that both hold; None if too few."""
    both = np.isfinite(first[0]) & np.isfinite(second[0]) & (first[0] > 0) & (second[0] > 0)
    if both.sum() < 4:
        return None
    area = np.diff(edges**2)[:, None] * both
    (a, a_variance), (b, b_variance) = np.nan_to_num(first), np.nan_to_num(second)
    variance = (area**2 * a_variance).sum() / (area * a).sum() ** 2 + (area**2 * b_variance).sum() / (
        area * b
    ).sum() ** 2
    noise = np.median(a_variance[both] / a[both] ** 2 + b_variance[both] / b[both] ** 2)
    scatter = max(float(robust_sigma(np.log(a[both] / b[both]))) ** 2 - noise, 0) ** 0.5
    with np.errstate(invalid="ignore"):
        by_radius, by_azimuth = ((area * a).sum(axis) / (area * b).sum(axis) for axis in (1, 0))
    ratio = float((area * a).sum() / (area * b).sum())
    return PairRatio(ratio, float(np.sqrt(variance + _PAIR_FLOOR**2)), scatter, by_radius, by_azimuth)


def chain(
    links: np.ndarray, log_ratios: np.ndarray, errors: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the log responsivity of each configuration over the first, their covariance, and the pairs kept.

    All pairs are solved together, so a configuration with no direct pair is reached through the others.
    A first solution by least absolute deviations shows which pairs are outliers.

    Parameters
    ----------
    links
        For each pair, the numbers of its two configurations: numerator and denominator.
    guess
        The log responsivities to keep where no pair decides. Their error comes out near 1.
    """
    design = (np.eye(len(guess))[links[:, 0]] - np.eye(len(guess))[links[:, 1]])[:, 1:]

    def solve(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        covariance = np.linalg.inv(design.T * weight @ design + np.eye(len(guess) - 1))
        return covariance @ (design.T @ (weight * log_ratios) + guess[1:] - guess[0]), covariance

    weight = 1 / errors**2
    for _ in range(15):
        misfit = np.abs(log_ratios - design @ solve(weight)[0])
        weight = 1 / (errors * np.maximum(misfit, errors))
    typical = 1.4826 * np.median(misfit) if len(misfit) else 0.0
    kept = misfit <= np.maximum(5 * np.maximum(errors, typical), 0.02)
    values, covariance = solve(kept / np.maximum(errors, typical) ** 2)
    return np.append(0, values), np.pad(covariance, (1, 0)), kept
