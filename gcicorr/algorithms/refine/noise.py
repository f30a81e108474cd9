"""The noise of a deblurred image: its size, and its correlation between pixels."""

from dataclasses import dataclass

import numpy as np
from astropy.stats import sigma_clipped_stats
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.filters import block_sum, continue_smoothly
from gcicorr.algorithms.detector.periodograms import TILE, cut_tiles, periodograms
from gcicorr.algorithms.detector.spectrum import match_spectrum
from gcicorr.algorithms.refine.scene import fit_scene, sparse_sample
from gcicorr.core.correlation import NoiseCorrelation

_MAX_TILES = 600
"""So many overlapping tiles give the noise's variance to 2%."""

_MIN_DATA = 0.85
"""The fraction of the usual data that the filter for large scales must find round a block."""

_BLOCK = 4
"""The side in pixels of the blocks that are summed before the noise at large scales is measured."""

_WIDEST = 2.0
"""The Gaussian sigma, in blocks, of the filter for that. It passes periods near 35 pixels, which no denoiser
of three wavelet levels touches."""

_NARROWEST, _FILTERS_ACROSS = 1.0, 64
"""A small image gets a narrower filter, down to one block, so that its side holds this many sigmas."""

_FILTER_CLIP = 3.5
"""The sigmas at which the filtered image is clipped. Normal noise loses only 0.6% of its variance."""

_ONE_SIGMA, _MIN_WIDTH = 0.6827, 1e-3
"""The fraction of normal noise within one sigma, and a floor on that width for an image without noise."""

_CLIP = 8.0
"""The standard score at which stars and hot pixels are clipped."""


@dataclass(frozen=True)
class MeasuredNoise:
    """The noise that an image shows.

    Attributes
    ----------
    sigma : (rows, cols) array
        The error of each pixel, in the image's unit: 68.3% of the noise lies within it.
    rms
        The standard deviation over `sigma`. It is above 1 if the noise has heavy tails.
    area
        The mean of N pixels has a variance of ``area / N`` times the square of `sigma`.
    correlation
        The correlation of pixels up to 4 rows and 4 columns apart. `area` also holds what lies beyond.
    """

    sigma: np.ndarray
    rms: float
    area: float
    correlation: NoiseCorrelation


def measure_noise(image: np.ndarray, earth: Earth | None) -> MeasuredNoise | None:
    """Measure the noise of an image, with no model of the detector or of the deblurring.

    The short lags come from L1B's model of the spectrum, matched to the periodograms of overlapping tiles.
    The error of a wide bin depends on the power at large scales instead, and that is measured by itself:
    deblurring raises the power at fine scales, and a denoiser lowers it at middle ones.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are ignored. Make those NaN that were filled.
    earth
        If given, the smooth scene follows the limb.

    Returns
    -------
    MeasuredNoise or None
        None if no patch of 32 x 32 pixels is nearly all data.
    """
    if min(image.shape) < TILE:
        return None
    scene = fit_scene(image, earth)
    scores, step = np.clip(scene.scores, -_CLIP, _CLIP), max(int(np.sqrt(image.size / _MAX_TILES)), TILE // 4)
    (tiles,) = cut_tiles([scores], TILE, step, _MAX_TILES)
    if not len(tiles):
        return None
    spectrum = match_spectrum(periodograms(tiles))
    # The mesh has taken some of the noise at large scales, so it is put back.
    wide = _large_scale_power(scores + scene.mesh / scene.sigma)
    width = max(float(np.nanquantile(np.abs(sparse_sample(scene.scores)), _ONE_SIGMA)), _MIN_WIDTH)
    return MeasuredNoise(
        scene.sigma * np.float32(width), spectrum.scale / width, wide / width**2, spectrum.correlation
    )


def _large_scale_power(scores: np.ndarray) -> float:
    """Return the variance of a wide mean times its pixels: the power spectrum near zero frequency.

    The filter is a Gaussian's second derivative along both axes. It is blind to the smooth scene, and to
    stripes and steps that run near either axis.
    """
    known = np.isfinite(scores)
    sums, counts = block_sum(np.where(known, scores, 0), _BLOCK), block_sum(known, _BLOCK)
    width = float(np.clip(min(sums.shape) / _FILTERS_ACROSS, _NARROWEST, _WIDEST))
    # A block with gaps stands in for a whole one, lest the gaps cut into what is left of the scene.
    means = continue_smoothly(sums / np.where(counts > 0, counts, np.nan))
    filtered = ndimage.gaussian_filter(means, width, order=2, mode="nearest")
    fraction = ndimage.gaussian_filter(counts / _BLOCK**2, 1.5 * width, mode="constant")
    inside = fraction >= _MIN_DATA * np.median(fraction[counts > 0])
    impulse = np.pad([[1.0]], int(4 * width) + 1)
    gain = np.square(ndimage.gaussian_filter(impulse, width, order=2)).sum()
    _, _, scatter = sigma_clipped_stats(
        (filtered * np.sqrt(fraction))[inside], sigma=_FILTER_CLIP, cenfunc="mean"
    )
    return float(scatter**2 / gain * _BLOCK**2)
