"""The size of each pixel's noise, from a model of the detector or from the image itself."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.filters import box_mean, in_strips
from gcicorr.algorithms.fitting import Prior, fit_linear, fit_nonlinear, geman_mcclure
from gcicorr.algorithms.fitting.fits import Linearisation
from gcicorr.algorithms.fitting.medians import median

_SAMPLES_ALONG_SIDE = 170
"""So many samples along each axis fix the shape of the curve."""

_LEVELS = 24
"""The levels of signal at which the variance is measured: several for each decade that an image spans."""

_SMALLEST_GROUP = 300
"""The samples at the brightest level, which give its variance to 10%."""

_CLIP = 4.0
"""Differences beyond this many sigma are stars or bad pixels. Clipping there costs 0.1% of the variance."""

_LINEARITY = 0.005
"""How closely the variance of a real detector can be expected to follow the model."""

_WORST_FLAT = 0.03
"""The flat field's term counts if it is under this, and explains one more level of signal."""

_LOSS, _ROBUST_ITERATIONS = geman_mcclure(4.0, min_scale=None), 8
"""A level that is 4 sigma off keeps a quarter of its weight, in at most so many IRLS iterations."""

_FLOAT32_PRECISION = 1e-6
"""The minimum noise, over the image's brightest level: the rounding of its pixels."""


class NoiseModel(NamedTuple):
    """A photon transfer curve: variance = floor^2 + gain x signal + (flat x signal)^2.

    `gain` and `floor` are in the image's unit. `flat` is the relative error of the flat field from pixel to
    pixel, which outweighs the photon noise where the image is bright.
    """

    gain: float
    floor: float
    flat: float = 0.0


def noise_map(image: np.ndarray, gain: float, floor: float, flat: float = 0.0) -> np.ndarray:
    """Return the noise of each pixel by a `NoiseModel`.

    The signal is a mean of 5 x 5 pixels, so that a pixel's noise does not set its own weight.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are left out of the means.

    Returns
    -------
    (rows, cols) array
        In the unit of `image`. It is positive even where the image has no noise, so weights stay finite.
    """
    signal = box_mean(image, 5)
    # The variance is formed over `unit` squared, which keeps it inside the range of float32.
    unit = max(floor, _FLOAT32_PRECISION * float(signal.max()), 1e-30)

    def noise(strip: np.ndarray) -> np.ndarray:
        level = strip.clip(0, np.inf) * np.float32(1 / unit)  # Twice as fast as numpy.maximum.
        level *= np.float32(gain / unit) + np.float32(flat**2) * level if flat else np.float32(gain / unit)
        return np.sqrt(level + 1) * np.float32(unit)

    return in_strips(noise, signal)


def fit_noise_model(image: np.ndarray, *, refined: bool = False) -> NoiseModel:
    """Fit the variance of one image against its signal.

    Second differences along both axes remove the scene and leave the noise (Immerkaer 1996, Computer
    Vision and Image Understanding 64, 300). Their clipped variance is measured at several levels of signal,
    and a robust fit gives little weight to levels where real structure, such as the limb, remains.

    The differences see only the finest noise. If the noise is correlated, the curve has the right shape
    and is too low, by the factor that `measure_spectrum` finds.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are ignored.
    refined
        If false, a straight line is fitted, as for the published method. If true, the flat field's term is
        added where the image calls for it, the sparse bright levels are pooled, and a large image is
        sampled more thinly.

    Returns
    -------
    NoiseModel
        All zero if the image shows no noise.
    """
    stride = max(2, min(image.shape) // _SAMPLES_ALONG_SIDE) if refined else 2
    difference, level = _second_differences(image, stride)
    scale = float(np.sqrt(np.mean(difference**2))) if difference.size else 0.0
    if scale == 0:
        return NoiseModel(0.0, 0.0)
    groups = _group_by_level(level, pooled=refined)
    members, sizes = np.concatenate(groups), np.array([len(group) for group in groups])
    difference, level = difference[members] / scale, level[members] / scale
    is_noise = _is_noise(difference, sizes)
    variance = _group_means(difference**2, sizes, is_noise)
    # A spike raises its sample's level as well as its difference.
    signal = np.maximum(_group_means(level, sizes, is_noise | (not refined)), 0)
    # The variance of N independent samples is good to sqrt(2/N); neighbouring differences share pixels.
    errors = np.sqrt(3 / sizes)
    variance = np.maximum(variance, max(1e-12 * median(variance), 1e-30))  # For a model without noise.
    if len(groups) < 3:
        return NoiseModel(0.0, float(variance.min()) ** 0.5 * scale)
    (constant, gain), loss = _fit_polynomial(signal, variance, errors, 1)
    square = 0.0
    if refined and len(groups) >= _LEVELS / 2:
        terms, lower_loss = _fit_polynomial(signal, variance, errors, 2)
        if lower_loss < loss - 1 and terms[2] < _WORST_FLAT**2:
            constant, gain, square = terms
    return NoiseModel(gain * scale, constant**0.5 * scale, square**0.5)


def _second_differences(image: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """Return, for 3 x 3 patches, a difference that has the variance of white noise, and their mean."""
    above, middle, below = image[:-2:stride].astype(float), image[1:-1:stride], image[2::stride]
    curve, total = above - 2 * middle + below, above + middle + below
    left, centre, right = np.s_[:, :-2:stride], np.s_[:, 1:-1:stride], np.s_[:, 2::stride]
    difference = (curve[left] - 2 * curve[centre] + curve[right]) / 6
    level = (total[left] + total[centre] + total[right]) / 9
    known = np.isfinite(difference)
    return difference[known], level[known]


def _is_noise(differences: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Say which differences survive two rounds of sigma clipping, in consecutive groups of these sizes.

    The scale is the mean deviation. The median, which a `Loss` would take, is zero for coarsely rounded data.
    """
    deviations, kept = np.abs(differences), np.ones(len(differences), bool)
    for _ in range(2):
        limits = _CLIP * np.sqrt(np.pi / 2) * _group_means(deviations, sizes, kept)
        kept = deviations <= np.repeat(limits, sizes)
    return kept


def _group_means(values: np.ndarray, sizes: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the mean of the kept values in each of consecutive groups of these sizes."""
    starts = np.cumsum(sizes) - sizes
    return np.add.reduceat(values * kept, starts) / np.add.reduceat(kept, starts, dtype=float)


def _group_by_level(level: np.ndarray, *, pooled: bool) -> list[np.ndarray]:
    """Split samples by signal. The few bright ones get groups of their own, since they fix the slope.

    Groups that are too small are `pooled` with the next, or else left out.
    """
    order = np.argsort(level.astype(np.float32))  # Twice as fast, and ties do no harm.
    brighter = np.geomspace(len(order), min(_SMALLEST_GROUP, len(order)), _LEVELS).astype(int)
    starts, min_size = np.unique(len(order) - brighter), _SMALLEST_GROUP // 2
    if pooled:
        kept = [0]
        for start in starts:
            if start - kept[-1] >= min_size:
                kept.append(start)
        starts = np.array(kept)
    return [group for group in np.split(order, starts[1:]) if len(group) >= min_size] or [order]


def _fit_polynomial(
    signal: np.ndarray, variance: np.ndarray, errors: np.ndarray, degree: int
) -> tuple[list[float], float]:
    """Return a robust fit's coefficients, none negative and the constant first, and its loss.

    `errors` are relative. The loss is Geman and McClure's: a level that is far off adds 1 to it.
    """
    design, errors = np.vander(signal, degree + 1, increasing=True), np.hypot(errors, _LINEARITY)

    def linearise(terms: np.ndarray) -> Linearisation:
        model = design @ terms
        return design, variance - model, errors * np.maximum(model, 1e-3 * variance)

    # A term that comes out negative is held at zero, as in Lawson and Hanson's active set.
    widths = np.full(degree + 1, np.inf)
    while True:
        start = fit_linear(design, variance, errors * variance, Prior(widths)).mean
        fit = fit_nonlinear(
            linearise, start, Prior(widths), loss=_LOSS, iterations=_ROBUST_ITERATIONS, tolerance=0.1
        )
        if (fit.mean >= 0).all():
            return fit.mean.tolist(), float(np.sum(1 - np.sqrt(fit.weights)))
        widths[np.flatnonzero(fit.mean < 0)[-1]] = 0
