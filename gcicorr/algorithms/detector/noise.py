"""The noise of each pixel, from a model of the detector or from the image itself."""

import numpy as np

from gcicorr.algorithms.common.filters import box_mean

_LEVELS = 24
_LEAST_GROUP = 300
_CLIP = 4.0
_MAD_TO_SIGMA = 1.4826


def noise_map(image: np.ndarray, gain: float, floor: float) -> np.ndarray:
    r"""Return :math:`\sigma = \sqrt{g \max(\bar y, 0) + f^2}` for each pixel.

    The signal :math:`\bar y` is a mean of 5 x 5 pixels, so that a pixel's noise does not set its own weight.
    """
    level = np.maximum(box_mean(image, 5), 0)
    # Nothing is known better than float32 holds it; this keeps a noise-free image's weights finite.
    least = max(floor, 1e-6 * float(level.max()), 1e-30)
    level *= np.float32(gain / least / least)
    level += 1
    return np.sqrt(level, out=level) * np.float32(least)


def fit_noise_model(image: np.ndarray) -> tuple[float, float]:
    """Return the gain and floor for which variance = gain x signal + floor^2.

    Second differences along both axes remove the scene and leave the noise. Their clipped variance is
    measured at several levels of signal, and a line is fitted that gives little weight to levels where
    real structure, such as the limb, remains.
    """
    detail, level = _detail_and_level(image)
    scale = float(np.sqrt(np.mean(detail**2))) if detail.size else 0.0
    if scale == 0:
        return 0.0, 0.0
    groups = _by_level(level)
    signal = np.array([max(level[group].mean(), 0) for group in groups]) / scale
    variance = np.array([_clipped_variance(detail[group] / scale) for group in groups])
    errors = np.array([np.sqrt(3 / len(group)) for group in groups])
    gain, constant = _line(signal, np.maximum(variance, 1e-12), errors)
    return gain * scale, constant**0.5 * scale


def robust_sigma(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return the standard deviation that the median absolute deviation implies."""
    return _MAD_TO_SIGMA * np.median(np.abs(values - np.median(values, axis, keepdims=True)), axis)


def _detail_and_level(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, at every second pixel, a difference with the variance of the noise, and the local mean."""
    above, middle, below = image[:-2:2].astype(float), image[1:-1:2], image[2::2]
    curve, total = above - 2 * middle + below, above + middle + below
    detail = (curve[:, :-2:2] - 2 * curve[:, 1:-1:2] + curve[:, 2::2]) / 6
    level = (total[:, :-2:2] + total[:, 1:-1:2] + total[:, 2::2]) / 9
    known = np.isfinite(detail)
    return detail[known], level[known]


def _clipped_variance(values: np.ndarray) -> float:
    # The mean deviation, unlike the median, is not zero for coarsely rounded data.
    kept = np.abs(values)
    for _ in range(2):
        kept = kept[kept <= _CLIP * np.sqrt(np.pi / 2) * kept.mean()]
    return float(np.mean(kept**2))


def _by_level(level: np.ndarray) -> list[np.ndarray]:
    """Split samples by signal. The few bright ones get groups of their own, since they fix the slope."""
    order = np.argsort(level)
    brighter = np.geomspace(len(order), min(_LEAST_GROUP, len(order)), _LEVELS).astype(int)
    groups = np.split(order, np.unique(len(order) - brighter)[1:])
    return [group for group in groups if len(group) >= _LEAST_GROUP // 2] or [order]


def _line(signal: np.ndarray, variance: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Fit a line with no negative coefficient, robustly. The variances have these relative errors."""
    columns = np.stack([signal, np.ones_like(signal)], axis=1)
    errors = np.hypot(errors, 0.005)
    weight = 1 / (variance * errors)
    for _ in range(6):
        best = _non_negative(columns * weight[:, None], variance * weight)
        misfit = (variance / np.maximum(columns @ best, 1e-12) - 1) / errors
        weight = 1 / (variance * errors) / (1 + (misfit / 4) ** 2)
    return float(best[0]), float(best[1])


def _non_negative(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve least squares in two unknowns, neither below zero."""
    both = np.linalg.lstsq(design, target)[0]
    if len(target) > 2 and (both >= 0).all():
        return both
    alone = np.diag(design.T @ target / np.maximum((design**2).sum(axis=0), 1e-300))[::-1]
    return min(alone, key=lambda trial: np.sum((design @ trial - target) ** 2) - 1e-12 * bool(trial[1]))
