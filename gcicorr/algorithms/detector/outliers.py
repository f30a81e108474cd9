"""Find an image's hot pixels, dead pixels and particle tracks: whatever is sharper than the optics allow."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gcicorr.algorithms.common.boxes import neighbourhoods
from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.common.filters import box_mean, box_sum, dilate, in_strips, plane_polynomials
from gcicorr.algorithms.detector.periodograms import MIN_SCATTER
from gcicorr.algorithms.detector.sharpness import Comparison, FilterBank
from gcicorr.algorithms.detector.templates import REACH, SIDE, X, Y
from gcicorr.algorithms.detector.tracks import find_tracks
from gcicorr.algorithms.fitting.gaussian import Precision, apply
from gcicorr.algorithms.fitting.medians import quantile
from gcicorr.core.correlation import WHITE, NoiseCorrelation

_SEED = 0.65
"""The fraction of the threshold that one pixel must reach. A track gains the rest from its length."""

_TRACK_THRESHOLD = 1.3
"""The factor on the threshold for a long track, which is one of far more trials."""

_MARGIN = 0.15
"""By how much of the threshold's square a defect's chi-squared must beat the best scene's."""

_NEARLY, _GROWTH = 0.9, 4
"""A pixel that touches a defect joins it with this fraction of the scene's score, in so many rounds."""

_GAIN_SCATTER = 0.007
"""The relative scatter of the response from pixel to pixel. On Earth's disk that exceeds the noise."""

_GAP_ERROR = 0.1
"""The fraction of a stamp's range that counts as noise if it has a gap, which is filled only roughly."""

_FOOTPRINT = 1.5
"""The sigmas from which a pixel beside a defect's middle, or on its template, belongs to it."""

_CORE_LEVEL, _SKIRT_LEVEL = 0.6, 0.1
"""The heights of a template at which a pixel belongs to the defect for certain, and possibly."""

_BLANK_STAMPS = 400
"""The stamps from which each filter's scatter is measured, to 4%."""

_MAX_CANDIDATES = 60_000
"""The pixels that are examined, strongest first. It bounds the memory for an image of pure structure."""

_SPOILT_NOISE = 0.2
"""The fraction by which an outlier must have changed the noise round it, for that to be mended."""

_SKEWNESS_CLIP = 4.0
"""The sigmas at which pixels are clipped for their skewness."""

_CORE = np.maximum(np.abs(X), np.abs(Y)) <= 1
_RIM = np.flatnonzero((X % REACH == 0) & (Y % REACH == 0) & ~_CORE)
"""A stamp's middle 3 x 3, and the eight pixels at its corners and the middles of its sides."""

_QUADRATICS = plane_polynomials((SIDE, SIDE)).reshape(6, -1)
_NEARNESS = np.exp(-((X - X[:, None]) ** 2 + (Y - Y[:, None]) ** 2) / 1.5).astype(np.float32) + 1e-12
"""The weight of each pixel of a stamp in the fill of each other: a Gaussian of 0.9 pixels."""

_QUANTILES = np.array([0.6827, 0.98])
"""Two quantiles of the pixels' excess. Sparse photon counts have a long tail, and the second then sets the
scale."""

_MAX_TAIL = 3.0
"""By Chebyshev's inequality, no noise makes that scale larger. Only a storm of particles does."""


class Outliers(NamedTuple):
    """What `find_outliers` found.

    Attributes
    ----------
    bright, dark : (rows, cols) bool arrays
        The pixels that are too bright, and those that are too dark.
    skewness
        The skewness of the other pixels about their local mean. Hits too faint or too many to mask raise it.
    """

    bright: np.ndarray
    dark: np.ndarray
    skewness: float


def find_outliers(
    image: np.ndarray,
    sigma: np.ndarray,
    *,
    correlation: NoiseCorrelation = WHITE,
    psf_width: float | None = None,
    threshold: float = 5.0,
    tracks: bool = True,
) -> Outliers:
    """Find the defects of one image.

    Each pixel that stands out is tested as `gcicorr.algorithms.detector.sharpness` describes. A defect must
    be significant, and must fit better than any star or arc. It then grows along pixels that nearly pass.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where missing, and the rms noise of each.
    psf_width
        The PSF's full width at half maximum, in pixels. Without it, stars may be nearly as sharp as defects,
        and fewer faint defects are found.
    threshold
        The minimum significance, in sigma of the matched filter.
    tracks
        Whether to look for lines as well as points.

    Returns
    -------
    Outliers
    """
    found = np.zeros((2, *image.shape), bool)
    excess = _excess(image, sigma)
    places = _candidates(excess, _SEED * threshold)
    if len(places):
        blank = np.linspace(0, image.size - 1, _BLANK_STAMPS).astype(int)
        blank = _cut_stamps(image, sigma, blank[np.isfinite(image.take(blank))])
        bank = FilterBank(blank, correlation, psf_width, tracks=tracks)
        _mark_defects(found, places, _cut_stamps(image, sigma, places), bank, threshold)
        # A defect can hide a fainter one beside it, until it is masked.
        masked = found[0] | found[1]
        places = places[~masked.take(places)]
        places = places[_around(masked, places).any(axis=1)]
        _mark_defects(found, places, _cut_stamps(image, sigma, places, masked), bank, threshold)
    if tracks:
        area = correlation.area
        found[0] |= find_tracks(image, sigma, found[0], area=area, threshold=_TRACK_THRESHOLD * threshold)
    found &= np.isfinite(image)
    return Outliers(found[0], found[1] & ~found[0], _skewness(excess, found))


def mend_noise(sigma: np.ndarray, outliers: np.ndarray) -> None:
    """Undo, in place, what gross outliers did to a noise map that was made from means of 5 x 5 pixels.

    Both arrays are (rows, cols). Where the noise at an outlier departs from that just beyond its reach, the
    5 x 5 round it take the latter.
    """
    places = np.flatnonzero(outliers)
    rim = _rim_noise(sigma, places)
    is_spoilt = np.abs(sigma.take(places) / rim - 1) > _SPOILT_NOISE
    y, x = np.divmod(places[is_spoilt], sigma.shape[1])
    for row, col, value in zip(y, x, rim[is_spoilt], strict=True):
        sigma[max(row - 2, 0) : row + 3, max(col - 2, 0) : col + 3] = value


def round_clipped_light(saturated: np.ndarray) -> np.ndarray:
    """Return the pixels in and round saturated patches that are too broad for a defect, as (rows, cols).

    Clipping gives a star a shoulder that is sharper than the PSF, and is no defect.
    """
    return dilate(box_sum(saturated.view(np.uint8), 3) == 9, REACH + 1)


def _skewness(excess: np.ndarray, found: np.ndarray) -> float:
    """Return the skewness of the pixels that are not in `found`, less twice its error. No star decides it."""
    step = max(min(excess.shape) // 150, 1)
    sample = excess[::step, ::step][~found[:, ::step, ::step].any(axis=0)]
    if not (sample := sample[np.isfinite(sample)]).size:
        return 0.0
    scale = max(np.sqrt(np.pi / 2) * np.minimum(np.abs(sample), 5).mean(), MIN_SCATTER)
    sample = np.clip(sample / scale, -_SKEWNESS_CLIP, _SKEWNESS_CLIP)
    sample -= sample.mean()
    return float(np.mean(sample * sample * sample) - 2 * (6 / sample.size) ** 0.5)


def _candidates(excess: np.ndarray, threshold: float) -> np.ndarray:
    """Return the flat indices of pixels that stand out of their 5 x 5, and are extremes in x or in y."""
    step = max(min(excess.shape) // 100, 1)
    sample = np.abs(excess[::step, ::step])
    if not (sample := sample[np.isfinite(sample)]).size:
        return np.zeros(0, int)
    core, tail = quantile(sample, _QUANTILES) / ndtri((1 + _QUANTILES) / 2)
    scale = max(core, min(tail, _MAX_TAIL * max(core, 1)), MIN_SCATTER)
    places = np.flatnonzero(np.abs(excess) > np.float32(threshold * scale))
    value = excess.take(places)
    offsets = np.array([[-1], [1], [-excess.shape[1]], [excess.shape[1]]])
    left, right, below, above = np.sign(value) * (excess.take(places + offsets, mode="clip") - value) > 0
    is_extreme = ~(left | right) | ~(below | above)
    if is_extreme.sum() > _MAX_CANDIDATES:
        is_extreme &= np.abs(value) > np.sort(np.abs(value[is_extreme]))[-_MAX_CANDIDATES]
    return places[is_extreme]


def _excess(image: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return each pixel less the mean of the known pixels in its 5 x 5, over its noise."""

    def high_pass(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return ((values - box_mean(values, 5)) / noise).astype(np.float32, copy=False)

    return in_strips(high_pass, image, sigma, reach=2)


def _cut_stamps(
    image: np.ndarray, sigma: np.ndarray, places: np.ndarray, masked: np.ndarray | None = None
) -> np.ndarray:
    """Return the stamps round N flat indices, (N, SIDE^2), less their level and over their noise."""
    stamps = neighbourhoods(image, *np.divmod(places, image.shape[1]), REACH).astype(np.float32, copy=False)
    if masked is not None:
        stamps[_around(masked, places)] = np.nan
    gaps = np.flatnonzero(np.isnan(stamps @ np.ones(SIDE * SIDE, np.float32)))
    known = np.isfinite(stamps[gaps])
    nearby = (np.where(known, stamps[gaps], 0) @ _NEARNESS) / (known @ _NEARNESS)
    stamps[gaps] = np.where(known, stamps[gaps], nearby)
    rim = np.sort(stamps[:, _RIM], axis=1)
    level = rim[:, len(_RIM) // 2]
    noise = np.hypot(_rim_noise(sigma, places), _GAIN_SCATTER * level)
    noise[gaps] = np.maximum(noise[gaps], _GAP_ERROR * (rim[gaps, -2] - rim[gaps, 1]))
    stamps -= level[:, None]
    stamps /= noise[:, None]
    return stamps


def _rim_noise(sigma: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the median noise on the rims of N stamps. Nearer in, a defect has changed its estimate."""
    rim = _around(sigma, places, _RIM)
    return np.sort(np.where(rim > 0, rim, sigma.take(places)[:, None]), axis=1)[:, len(_RIM) // 2]


def _mark_defects(
    found: np.ndarray, places: np.ndarray, stamps: np.ndarray, bank: FilterBank, threshold: float
) -> None:
    """Test stamps, and set the defects' pixels in `found`, which is (bright or dark, rows, cols)."""
    result = bank.compare(stamps, _SEED * threshold)
    is_defect = (result.defect > threshold) & (result.defect**2 - result.scene**2 > _MARGIN * threshold**2)
    could_be = result.defect > _NEARLY * result.scene
    in_plane = places + (result.sign < 0) * found[0].size
    tall, outlines = found.reshape(-1, found.shape[2]), _outlines(bank.defects)
    for _ in range(_GROWTH + 1):
        if not is_defect.any():
            return
        chosen = Comparison(*(values[is_defect] for values in result))
        which, pixel = np.nonzero(_footprints(stamps[is_defect], chosen, outlines))
        y, x = np.divmod(places[is_defect][which], found.shape[2]) + np.array([Y[pixel], X[pixel]])
        inside = (y >= 0) & (y < found.shape[1]) & (x >= 0) & (x < found.shape[2])
        found[(chosen.sign[which] < 0).astype(int)[inside], y[inside], x[inside]] = True
        could_be &= ~is_defect
        is_defect = could_be.copy()
        is_defect[could_be] = _around(tall, in_plane[could_be], _CORE).any(axis=1)


def _footprints(stamps: np.ndarray, result: Comparison, outlines: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return which pixels of N stamps belong to their defects, as (N, SIDE^2)."""
    estimators, possible, certain = (each[result.template] for each in outlines)
    background = apply(estimators, stamps) @ _QUADRATICS.astype(np.float32)
    is_high = (stamps - background) * result.sign[:, None] > np.maximum(_FOOTPRINT, result.noise)[:, None]
    return is_high & possible | certain


@cached_by_kernel(4)
def _outlines(templates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for each template, what fits its background, and the pixels that may and must belong to it."""
    # The background is a quadratic through the pixels away from the defect.
    weighted = _QUADRATICS * ((templates < _SKIRT_LEVEL) & ~_CORE)[:, None]
    estimators = Precision(weighted @ _QUADRATICS.T, np.full(6, 10.0)).solve(weighted).astype(np.float32)
    return estimators, _CORE | (templates > _SKIRT_LEVEL), _CORE & (templates > _CORE_LEVEL)


def _around(image: np.ndarray, places: np.ndarray, pixels: np.ndarray | slice = np.s_[:]) -> np.ndarray:
    """Return some pixels of the stamps round flat indices. At the image's edge they are only nearby ones."""
    return image.take(places[:, None] + (Y * image.shape[1] + X)[pixels], mode="clip")
