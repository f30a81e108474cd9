"""The smooth scene of a deblurred image and the size of its noise, both from the image alone."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth, lopsided_part, radial_profile
from gcicorr.algorithms.common.filters import continue_smoothly, enlarge

_MESH = 16
"""The side in pixels of the blocks of the background mesh. Three of them are wider than a bright star."""

_NOISE_BLOCK = 8
"""The side of the blocks whose scatter gives the noise: small, so that the scene's slope adds little."""

_ONE_SIGMA = (0.1587, 0.8413)
"""The quantiles one standard deviation either side of the mean of a normal distribution."""

_LEVELS = 16
_MIN_BLOCKS = 16
"""The maximum number of levels of signal at which the noise is measured, and the minimum of blocks in one."""

_ROUGH_NOISE = 0.03
"""The noise over the signal, about as in both channels. It only weights the fit of the asymmetry."""

_COARSENESS, _COARSE_REACH = 4.0, 40.0
"""Few pixels lie on a small circle, so the profile's relative error is about this over the circle's radius
in pixels, squared. Beyond this height above the limb, that is less than the noise."""

_RESOLUTION = 1e-6
"""The smallest noise, over the brightest signal: float32 holds no more."""


@dataclass(frozen=True)
class SmoothScene:
    """An image, split into what is smooth and what is not.

    Attributes
    ----------
    mesh, sigma : (rows, cols) array
        The part of the scene that is not centred on Earth, and each pixel's noise, in the image's unit.
    scores : (rows, cols) array
        The standard scores, ``(image - scene) / sigma``, but smaller near Earth, where the scene has
        errors of its own. They are NaN where the image is.
    """

    mesh: np.ndarray
    sigma: np.ndarray
    scores: np.ndarray


def fit_scene(image: np.ndarray, earth: Earth | None) -> SmoothScene:
    """Fit the smooth scene, and measure the scatter about it against the signal.

    The scene is the radial profile about Earth, a few harmonics of azimuth near the limb, and a median
    mesh. Deblurring leaves noise with heavy tails and a blue spectrum, so its size is taken from
    quantiles of the pixels themselves, and not from differences of neighbours.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are ignored.
    earth
        If given, the scene follows the limb.

    Returns
    -------
    SmoothScene
        In the unit of `image`.
    """
    model = np.zeros_like(image) if earth is None else _about_earth(image, earth)
    (medians,) = block_quantiles(image - model, _MESH, (0.5,))
    mesh = enlarge(ndimage.median_filter(continue_smoothly(medians), 3, mode="nearest"), _MESH, image.shape)
    model += mesh
    residual = image - model
    sigma = _noise_against_signal(residual, model)
    if earth is not None:
        near = earth.box(_COARSE_REACH)
        pixels = np.maximum(earth.radius[near] * earth.size, 1)
        residual[near] /= np.hypot(1, _COARSENESS * model[near] / pixels**2 / sigma[near])
    residual /= sigma
    return SmoothScene(mesh, sigma, residual)


def sparse_sample(image: np.ndarray) -> np.ndarray:
    """Return some 40,000 or more pixels of an image as a view, which fix a quantile to 1%.

    The stride is odd, because the noise that a wavelet denoiser leaves varies with a period of 2, 4 and 8.
    """
    stride = 2 * (len(image) // 500) + 1
    return image[::stride, ::stride]


def block_quantiles(image: np.ndarray, block: int, fractions: tuple[float, ...]) -> np.ndarray:
    """Return quantiles of the finite pixels in each square block.

    `numpy.nanquantile` gives the same with ``method="hazen"``, and takes 100 times as long.

    Returns
    -------
    (fractions, rows / block, cols / block) array
        NaN for a block that is less than half data.
    """
    padded = np.pad(image, [(0, -size % block) for size in image.shape], constant_values=np.nan)
    rows, cols = (size // block for size in padded.shape)
    ordered = padded.reshape(rows, block, cols, block).swapaxes(1, 2).reshape(rows * cols, -1)
    ordered.sort(axis=1)  # NaN sorts last.
    count = np.count_nonzero(np.isfinite(ordered), axis=1)
    last = np.maximum(count - 1, 0)
    # Interpolate between the two sorted values on either side of each quantile's rank.
    rank = np.clip(np.multiply.outer(fractions, count) - 0.5, 0, last)
    below, each = rank.astype(np.intp), np.arange(len(ordered))
    low, high = ordered[each, below], ordered[each, np.minimum(below + 1, last)]
    quantiles = np.where(2 * count >= block**2, low + (rank - below) * (high - low), np.nan)
    return quantiles.reshape(-1, rows, cols).astype(np.float32)


def _about_earth(image: np.ndarray, earth: Earth) -> np.ndarray:
    """Return the radial profile, with its variation in azimuth near the limb."""
    model = radial_profile(image, earth)(earth.radius)
    unit = np.float32(_ROUGH_NOISE) * (np.abs(model) + np.abs(model[::_MESH, ::_MESH]).mean() + 1e-30)
    near, lopsided = lopsided_part((image - model) / unit, earth)
    model[near] += lopsided * unit[near]
    return model


def _noise_against_signal(residual: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Return each pixel's noise: the median scatter of the blocks that are about as bright as it."""
    low, high = block_quantiles(residual, _NOISE_BLOCK, _ONE_SIGMA)
    middle = _NOISE_BLOCK // 2
    rows, cols = (np.minimum(np.arange(0, n, _NOISE_BLOCK) + middle, n - 1) for n in model.shape)
    signal, known = model[np.ix_(rows, cols)].astype(float), np.isfinite(low)
    min_noise = max(_RESOLUTION * np.abs(signal).max(), 1e-15)
    if not known.any():
        return np.full(model.shape, np.nan, np.float32)
    order = np.argsort(signal[known])
    level, scatter = signal[known][order], ((high - low) / 2)[known][order].astype(float)
    # Few blocks are bright, so the groups shrink towards the bright end.
    brighter = np.geomspace(len(order), min(_MIN_BLOCKS, len(order)), _LEVELS) // _MIN_BLOCKS
    starts = len(order) - _MIN_BLOCKS * np.unique(brighter)[-2::-1].astype(int)
    groups = np.split(np.arange(len(order)), starts)
    levels = np.array([np.median(level[group]) for group in groups])
    variances = np.array([np.median(scatter[group]) ** 2 for group in groups])
    # Past the brightest group, the variance grows in step with the signal, as that of photons does.
    slope = max(variances[-1] - variances[0], 0) / max(levels[-1] - levels[0], min_noise)
    signal = model[middle // 2 :: middle, middle // 2 :: middle]
    variance = np.interp(signal, levels, variances) + slope * np.maximum(signal - levels[-1], 0)
    return enlarge(np.maximum(np.sqrt(variance), min_noise), middle, model.shape)
