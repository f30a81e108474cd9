"""Averaging the rings of many images and both cameras.

The exosphere changes between images, the cameras differ in scale, and each image has only some rings. A plain
mean would therefore have a step wherever its images change. So each image gets one factor, the factors
average to 1, and a ring is the sum of its images over the sum of their factors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import fit_linear
from gcicorr.analysis.products import ImageInfo
from gcicorr.core.verdict import QUALITIES

_FACTOR_ITERATIONS = 3
"""The factors and the profile are estimated in turn. With no ring missing, once is enough."""

_SHAPE_CHANGE = 0.01
"""How much a profile's shape changes between images. Rings that are more precise count alike in a factor."""


class Rings(NamedTuple):
    """The rings of one image in Rayleigh, (rings,), or of all images, (images, rings).

    Attributes
    ----------
    own, shared, responsivity
        The systematic errors. The last is a part of the second.
    variance
        The sum of all known errors but the responsivity's, squared. It weights a camera against the other.
    doubts
        A rank, of which a ring takes only the lowest. It is 0 where the verdict vouches for the ring, and
        rises by 1 for each unknown error, and by far more for unreliable pixels.
    phase
        The phase function along the camera's axis.
    """

    value: np.ndarray
    random: np.ndarray
    own: np.ndarray
    shared: np.ndarray
    responsivity: np.ndarray
    variance: np.ndarray
    doubts: np.ndarray
    coverage: np.ndarray
    phase: np.ndarray


class Combined(NamedTuple):
    """The columns in Rayleigh, each image's weight (images, rings), and the cameras' ratio or NaN."""

    radiances: dict[str, np.ndarray]
    weights: np.ndarray
    wfi_over_nfi: float


def combine(rings: Rings, channels: np.ndarray) -> Combined:
    """Return the profile. A camera's images count equally, and the two cameras by their errors."""
    cameras = {channel: channels == channel for channel in sorted(set(channels))}
    doubts = np.where(np.isfinite(rings.value), rings.doubts, np.inf)
    factors, weights, variances, means = np.ones(len(channels)), np.zeros(doubts.shape), {}, {}
    for channel, mine in cameras.items():
        used = np.isfinite(doubts[mine]) & (doubts[mine] == doubts[mine].min(axis=0))
        factors[mine] = _factors(rings.value[mine], rings.variance[mine], used)
        weights[mine] = used / _positive(factors[mine] @ used)
        means[channel] = _weighted(weights[mine], rings.value[mine])
        # Most errors do not average down, so a camera is as good as its typical image.
        variances[channel] = _weighted(weights[mine], rings.variance[mine]) + np.finfo(np.float32).tiny
    fewest = {channel: doubts[mine].min(axis=0) for channel, mine in cameras.items()}
    ratio = _camera_ratio(means, variances, fewest)
    scales = np.where(channels == "WFI", np.nan_to_num(ratio, nan=1), 1)
    scales /= scales.mean()
    precision = np.zeros(doubts.shape)
    for channel, mine in cameras.items():
        precision[mine] = np.nan_to_num((fewest[channel] == doubts.min(axis=0)) / variances[channel])
    total = precision[[mine.argmax() for mine in cameras.values()]].sum(axis=0)
    weights = np.nan_to_num(weights) * precision / _positive(total) / scales[:, None]

    mean = _weighted(weights, rings.value)
    own = np.sqrt(_weighted(weights**2, rings.own**2))
    shared, cameras_error = _weighted(weights, rings.shared), np.abs(mean) * np.ptp(scales) / 2
    is_known = np.isfinite(rings.value) & (doubts <= doubts.min(axis=0) + 1)
    scatter = _scatter(rings.value / scales[:, None] - mean, is_known)
    # Images that lack a ring are stood in for by their factors, which miss any change of the profile's shape.
    shapes = _scatter(rings.value / (scales * factors)[:, None] - mean, is_known)
    missing = np.maximum(1 / _positive((weights > 0).sum(axis=0)) - 1 / len(channels), 0)
    own = np.hypot(own, np.nan_to_num(shapes) * np.sqrt(missing))
    shared = np.hypot(shared, cameras_error)
    radiances = {
        "mean": mean,
        "error": np.sqrt(_weighted(weights**2, rings.random**2)),
        "systematic": np.hypot(shared, own),
        "systematic_shared": shared,
        "systematic_own": own,
        "systematic_responsivity": _weighted(weights, rings.responsivity),
        "systematic_cameras": cameras_error,
        "scatter": scatter,
    }
    radiances |= {f"mean_{channel.lower()}": each for channel, each in means.items()}
    return Combined(radiances, np.nan_to_num(weights), ratio)


def _factors(values: np.ndarray, variances: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the brightness (images,) of each of a camera's images over their mean."""
    factors, values = np.ones(len(values)), np.where(used, values, 0)
    sigma = np.where(used, np.hypot(np.sqrt(variances), _SHAPE_CHANGE * values), np.nan)
    for _ in range(_FACTOR_ITERATIONS):
        profile = np.nan_to_num(values.sum(axis=0) / _positive(factors @ used))
        design = np.broadcast_to(profile[:, None], (*values.shape, 1))
        fitted = fit_linear(design, values, sigma).mean[:, 0]
        factors = np.where(fitted > 0, fitted, 1)
        factors /= factors.mean()
    return factors


def _camera_ratio(
    means: dict[str, np.ndarray], variances: dict[str, np.ndarray], doubts: dict[str, np.ndarray]
) -> float:
    """Return WFI over NFI in the rings that both measure best; NaN if they have none in common."""
    if not {"WFI", "NFI"} <= means.keys():
        return np.nan
    ratios = np.log(_positive(means["WFI"]) / _positive(means["NFI"]))
    if not (common := np.isfinite(ratios)).any():
        return np.nan
    both = doubts["WFI"] + doubts["NFI"]
    best = common & (both == both[common].min())
    variance = sum(variances[channel][best] / means[channel][best] ** 2 for channel in ("WFI", "NFI"))
    return float(np.exp(np.average(ratios[best], weights=1 / variance)))


def verdicts(infos: Sequence[ImageInfo], rings: Rings, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns that say which images each ring has, and how far it can be trusted."""
    used, ranks = weights > 0, np.array([QUALITIES.index(info.quality) for info in infos])
    worst = np.where(used, ranks[:, None], -1).argmax(axis=0)
    is_empty = ~used.any(axis=0)
    return {
        "images": used.sum(axis=0),
        "coverage": np.where(is_empty, rings.coverage.mean(axis=0), _weighted(used, rings.coverage))
        / np.maximum(used.sum(axis=0), 1),
        "quality": np.where(is_empty, "bad", [infos[image].quality for image in worst]),
        "reasons": np.where(
            is_empty, "no image holds the whole ring", [infos[image].reasons for image in worst]
        ),
        "usable": ~is_empty & ~(used & (rings.doubts > 0)).any(axis=0),
    }


def _weighted(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum (rings,) over the images that have a weight; NaN for a ring in which none has."""
    return np.where((weights > 0).any(axis=0), np.where(weights > 0, weights * values, 0).sum(axis=0), np.nan)


def _scatter(deviations: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the standard deviation (rings,) over the `known` images; NaN if there are under two."""
    return np.sqrt(_weighted(known, deviations**2) / _positive(known.sum(axis=0) - 1))


def _positive(values: np.ndarray) -> np.ndarray:
    """Return the values with NaN for any that is not positive, so that they can be divided by."""
    return np.where(values > 0, values, np.nan)
