"""The size of each pixel's noise, from a model of the detector or from the image itself."""

import numpy as np
from astropy.stats import mad_std
from scipy.optimize import nnls

from gcicorr.algorithms.common.filters import box_mean

_LEVELS = 24
"""The levels of signal at which the variance is measured: several for each decade that an image spans."""

_SMALLEST_GROUP = 300
"""The samples at the brightest level, which give its variance to 10%."""

_CLIP = 4.0
"""Differences beyond this many sigma are stars or bad pixels. Clipping there costs 0.1% of the variance."""

_LINEARITY = 0.005
"""How closely the variance of a real detector can be expected to follow a straight line."""

_FLOAT32_PRECISION = 1e-6


def noise_map(image: np.ndarray, gain: float, floor: float) -> np.ndarray:
    r"""Return the noise :math:`\sigma = \sqrt{g \max(\bar y, 0) + f^2}` of each pixel.

    The signal :math:`\bar y` is a mean of 5 x 5 pixels, so that a pixel's noise does not set its own weight.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are left out of the means.
    gain, floor
        :math:`g` and :math:`f`, both in the unit of `image`.

    Returns
    -------
    (rows, cols) array
        In the unit of `image`. It is positive even where the image has no noise, so weights stay finite.
    """
    level = np.maximum(box_mean(image, 5), 0)
    # The variance is formed over `least` squared, which keeps it inside the range of float32.
    least = max(floor, _FLOAT32_PRECISION * float(level.max()), 1e-30)
    level *= np.float32(gain / least / least)
    level += 1
    return np.sqrt(level, out=level) * np.float32(least)


def fit_noise_model(image: np.ndarray, *, stride: int = 2) -> tuple[float, float]:
    """Fit variance = gain x signal + floor^2 to one image: its photon transfer curve.

    Second differences along both axes remove the scene and leave the noise (Immerkaer 1996, Computer
    Vision and Image Understanding 64, 300). Their clipped variance is measured at several levels of signal,
    and a robust line gives little weight to levels where real structure, such as the limb, remains.

    The differences see only the finest noise. If the noise is correlated, the curve has the right shape
    and is too low, by the factor that `measure_spectrum` finds.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are ignored.
    stride
        The pixels between samples, along each axis.

    Returns
    -------
    gain, floor : float
        Both in the unit of `image`, and zero if it shows no noise.
    """
    difference, level = _second_differences(image, stride)
    scale = float(np.sqrt(np.mean(difference**2))) if difference.size else 0.0
    if scale == 0:
        return 0.0, 0.0
    groups = _group_by_level(level)
    signal = np.array([max(level[group].mean(), 0) for group in groups]) / scale
    variance = np.array([_clipped_variance(difference[group] / scale) for group in groups])
    # The variance of N independent samples is good to sqrt(2/N); neighbouring differences share pixels.
    errors = np.array([np.sqrt(3 / len(group)) for group in groups])
    gain, constant = _fit_line(signal, np.maximum(variance, 1e-12 * np.median(variance) or 1e-300), errors)
    return gain * scale, constant**0.5 * scale


def robust_sigma(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return `astropy.stats.mad_std`."""
    return mad_std(values, axis)


def _second_differences(image: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """Return, for 3 x 3 patches, a difference that has the variance of white noise, and their mean."""
    above, middle, below = image[:-2:stride].astype(float), image[1:-1:stride], image[2::stride]
    curve, total = above - 2 * middle + below, above + middle + below
    left, centre, right = np.s_[:, :-2:stride], np.s_[:, 1:-1:stride], np.s_[:, 2::stride]
    difference = (curve[left] - 2 * curve[centre] + curve[right]) / 6
    level = (total[left] + total[centre] + total[right]) / 9
    known = np.isfinite(difference)
    return difference[known], level[known]


def _clipped_variance(values: np.ndarray) -> float:
    # The mean deviation, unlike the median, is not zero for coarsely rounded data.
    kept = np.abs(values)
    for _ in range(2):
        kept = kept[kept <= _CLIP * np.sqrt(np.pi / 2) * kept.mean()]
    return float(np.mean(kept**2))


def _group_by_level(level: np.ndarray) -> list[np.ndarray]:
    """Split samples by signal. The few bright ones get groups of their own, since they fix the slope."""
    order = np.argsort(level)
    brighter = np.geomspace(len(order), min(_SMALLEST_GROUP, len(order)), _LEVELS).astype(int)
    groups = np.split(order, np.unique(len(order) - brighter)[1:])
    return [group for group in groups if len(group) >= _SMALLEST_GROUP // 2] or [order]


def _fit_line(signal: np.ndarray, variance: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Return a slope and an intercept, neither negative, by iteratively reweighted least squares.

    `errors` are relative. A level that is 4 sigma off the line has its weight quartered.
    """
    if len(signal) < 3:
        return 0.0, float(variance.min())
    design = np.stack([signal, np.ones_like(signal)], axis=1)
    errors = np.hypot(errors, _LINEARITY)
    weight = 1 / (variance * errors)
    for _ in range(6):
        columns = design * weight[:, None]
        norms = np.maximum(np.abs(columns).max(axis=0), 1e-300)
        line = nnls(columns / norms, variance * weight)[0] / norms
        misfit = (variance / np.maximum(design @ line, 1e-3 * variance) - 1) / errors
        weight = 1 / (variance * errors) / (1 + (misfit / 4) ** 2)
    return float(line[0]), float(line[1])
