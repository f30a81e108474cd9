"""Pixels that cannot be measurements, found without a model of the noise, which they would spoil."""

import numpy as np

from gcicorr.algorithms.common.boxes import neighbourhoods
from gcicorr.algorithms.common.filters import box_sum, dilate
from gcicorr.core.field import is_noisy

_SAMPLES = 16_000
"""The pixels from which an image's range is judged."""

_BRIGHTEST, _DARKEST = 1e9, 30.0
"""How many times the image's bright level a pixel may lie above zero, and below it.

For the first, that level counts as at least 1: in a model without noise it may be only a rounding error."""

_SPIKE = 300.0
"""How many times brighter than the third brightest of its neighbours a pixel may be. No PSF is sharper."""

_FLOAT32_MAX = float(np.finfo(np.float32).max)

_ERROR_RANGE = (1e-4, 1e9)
"""The range of a pixel's stated error, over the median one."""

_RUN = 8
"""The length from which a run of equal values in a row or a column may be lost data."""

_BESIDE = 5
"""How far to either side of a run the image is looked at. A thicker block of zeros is blank when read."""

_BLOCK_PROBE, _MAX_EQUAL = 4, 0.1
"""The step between the rows that are probed for blocks of one value, and the fraction of the other pixels
that may equal two neighbours."""

_MIN_CLIPPED, _MIN_CEILING = 3, 10.0
"""The highest value is a clipping level if so many pixels have it, and it is this many sigma over the sky."""

_CHANCE = 1e-9
"""The probability under which such a run is not put down to chance, as it is in a dark image of counts."""


def find_impossible(image: np.ndarray, sigma: np.ndarray | None = None) -> np.ndarray:
    """Find undeclared fill values, absurd spikes, rows, columns or blocks that were lost, and bad errors.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are ignored.
    sigma : (rows, cols) array, optional
        The stated errors. If most are unusable they say nothing about single pixels, and are ignored.

    Returns
    -------
    (rows, cols) bool array
    """
    step = max(int(np.sqrt(image.size / _SAMPLES)), 1)
    sample = image[::step, ::step]
    sizes = np.sort(np.abs(sample[np.isfinite(sample) & (sample != 0)]))
    if not sizes.size:
        return np.zeros(image.shape, bool)
    # The bright level is the upper decile, of the pixels that are not fill values themselves.
    sizes = sizes[sizes / _BRIGHTEST <= max(sizes[(len(sizes) - 1) // 10], 1)]
    bright = float(sizes[9 * (len(sizes) - 1) // 10])
    found = image < max(-_DARKEST * bright, -_FLOAT32_MAX)
    found.flat[_spikes(image, bright)] = True
    if np.count_nonzero(dark := image <= 0) >= _RUN:
        found |= _lost_runs(image, dark) | _lost_runs(image.T, dark.T).T
    if (stuck := _stuck_blocks(image)) is not None:
        found |= stuck
    if sigma is not None:
        found |= _unusable_errors(image, sigma, step)
    return found


def find_ceiling(image: np.ndarray, sigma: np.ndarray) -> float:
    """Return the level at which a noisy (rows, cols) image was clipped; infinity if no value piles up."""
    top = np.fmax.reduce(image, axis=None)
    places = np.flatnonzero(image == top)
    if len(places) < _MIN_CLIPPED:
        return np.inf
    # In coarsely rounded data the highest value recurs too, but less often than the next.
    below = np.max(image, where=image < top, initial=-np.inf)
    is_piled = len(places) > 2 * np.count_nonzero(image == below)
    sky = np.s_[:: max(len(image) // 64, 1), :: max(image.shape[1] // 64, 1)]
    is_bright = top - np.nanquantile(image[sky], 0.1) > _MIN_CEILING * np.nanmedian(sigma[sky])
    return float(top) if is_piled and is_bright else np.inf


def _stuck_blocks(image: np.ndarray) -> np.ndarray | None:
    """Return a noisy image's solid blocks of one value, other than the highest; None if there are none."""
    probes = image[::_BLOCK_PROBE, :-1] == image[::_BLOCK_PROBE, 1:]
    if not _has_run(probes).any() or not is_noisy(image):
        return None
    # A pixel that equals its right and upper neighbours, in a block of 5 x 5 such, is in one of 6 x 6.
    same = np.zeros(image.shape, np.uint8)
    same[:-1, :-1] = (image[:-1, :-1] == image[:-1, 1:]) & (image[:-1, :-1] == image[1:, :-1])
    middles = (box_sum(same, 5) == 25) & (image < np.fmax.reduce(image, axis=None))
    # In an image of few counts, most neighbours are equal by chance.
    if not middles.any() or same[~dilate(middles, 3) & np.isfinite(image)].mean() > _MAX_EQUAL:
        return None
    return dilate(middles, 3) & np.isin(image, np.unique(image[middles]))


def _spikes(image: np.ndarray, bright: float) -> np.ndarray:
    """Return the flat indices of pixels that are far too bright for the image, or for their neighbours."""
    places = np.flatnonzero(image > min(_SPIKE * bright, _FLOAT32_MAX))
    if not len(places):
        return places
    values = image.take(places).astype(float)
    around = np.sort(np.nan_to_num(neighbourhoods(image, *np.divmod(places, image.shape[1]), 1)), axis=1)
    third_neighbour = around[:, -4].astype(float)  # The last is the pixel itself.
    return places[(values > _BRIGHTEST * max(bright, 1)) | (values > _SPIKE * third_neighbour)]


def _lost_runs(image: np.ndarray, dark: np.ndarray) -> np.ndarray:
    """Return the runs of one value, zero or less, along rows where the rows nearby make that unlikely."""
    found = np.zeros_like(dark)
    rows = np.flatnonzero(_has_run(dark))
    same = dark[rows, 1:] & (image[rows, 1:] == image[rows, :-1])
    has_run = _has_run(same)
    for row, equal in zip(rows[has_run], same[has_run], strict=True):
        starts, ends = np.flatnonzero(np.diff(equal, prepend=False, append=False)).reshape(-1, 2).T
        long = ends - starts >= _RUN - 1
        nearby = [other for other in (row - _BESIDE, row + _BESIDE) if 0 <= other < len(image)]
        for start, end in zip(starts[long], ends[long] + 1, strict=True):
            value, beside = image[row, start], image[nearby, start:end]
            # A block of a negative fill value may be thicker, and lies far below all else.
            found[row, start:end] = _is_unlikely(value, beside) or value < min(
                0, 2 * _lowest_other(image, value)
            )
    return found


def _is_unlikely(value: float, beside: np.ndarray) -> bool:
    """Say whether a run of one value is too long for chance, from the stretches (rows, length) beside it."""
    if not (known := np.count_nonzero(np.isfinite(beside))):
        return False
    if value != 0 and (beside[:, 1:] == beside[:, :-1]).all():  # So it is in a model without noise.
        return False
    fraction = np.count_nonzero(beside == value) / known
    return bool(fraction < 0.5 and (fraction + 1 / known) ** beside.shape[1] < _CHANCE)


def _has_run(same: np.ndarray) -> np.ndarray:
    """Say for each row whether `_RUN` pixels in it are equal, from where a pixel equals the next."""
    # Each step lengthens the run that is tested, by its lag: from 2 pixels to 3, to 5, and to `_RUN`.
    for lag in (1, 2, _RUN - 5):
        same = same[:, lag:] & same[:, :-lag]
    return np.asarray(same.any(axis=1))


def _lowest_other(image: np.ndarray, value: float) -> float:
    """Return a low quantile of the pixels that differ from a negative value; minus infinity if few do."""
    if value == 0:
        return -np.inf
    sample = image[:: max(len(image) // 32, 1), :: max(image.shape[1] // 32, 1)]
    others = sample[np.isfinite(sample) & (sample != value)]
    return float(others.min()) if others.size > np.count_nonzero(sample == value) else -np.inf


def _unusable_errors(image: np.ndarray, sigma: np.ndarray, step: int) -> np.ndarray:
    """Return the pixels whose error is far from the median of those `step` pixels apart."""
    sample = sigma[::step, ::step][np.isfinite(image[::step, ::step])]
    usable = sample[(sample > 0) & (sample < np.inf)]
    if usable.size <= sample.size / 2:
        return np.zeros(image.shape, bool)
    low, high = np.multiply(_ERROR_RANGE, float(np.median(usable)))
    # The root of a count is zero where the count is, and that pixel is a measurement.
    return ~((sigma > low) & (sigma < high)) & np.isfinite(image) & ((sigma != 0) | (image != 0))
