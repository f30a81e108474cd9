"""Fill holes with the smooth surface round them, and say how well that is known."""

import numpy as np
from scipy import fft, ndimage

from gcicorr.algorithms.common.background import Earth, Profile, radial_profile
from gcicorr.algorithms.common.boxes import Box, widened
from gcicorr.algorithms.common.filters import fast_shape
from gcicorr.algorithms.holes.defects import fit_defects
from gcicorr.algorithms.holes.surface import MIN_MARGIN, Surface, base_in, fit_surface

_MARGIN = 0.8
"""The margin that is fitted, over the root of a hole's area. It gives about six times the hole's pixels."""

_STRUCTURE = 0.5
"""The variance round a hole, beyond the noise's and in units of it, from which waves are carried in."""

_WAVE_SIGNIFICANCE = 3.5
_WAVE_ITERATIONS = 16
"""The faintest wave that is carried across, in sigma, and the steps in which the threshold falls to it."""


def fill_holes(
    image: np.ndarray,
    sigma: np.ndarray,
    fillable: np.ndarray,
    *,
    defects: np.ndarray | None = None,
    area: float = 1.0,
    earth: Earth | None = None,
    max_size: int = 3000,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fill the holes of an image, each from a weighted least-squares fit to its surroundings.

    The fit is the radial profile about Earth times a quadratic. Hundreds of pixels fix six numbers, so a
    filled pixel is quieter than a measured one. Where the surroundings show more structure than that, their
    strongest waves are carried across too. The error is that of the fit, plus that structure.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels and their noise, in one unit.
    fillable : (rows, cols) bool array
        The NaN pixels that may be filled. Those that touch make one hole.
    defects : (rows, cols) bool array
        The pixels that no source has spoilt, so that their nearest neighbours can be trusted. Holes of these
        alone are filled from those neighbours, if they are thin.
    area
        The sum of the noise's correlation over all lags.
    max_size
        The area of the largest hole to fill, in pixels.

    Returns
    -------
    values, errors, filled : (rows, cols) arrays
        The image and its noise with the holes filled, and a mask of the filled pixels.
    """
    values, errors = image.copy(), sigma.copy()
    missing = fillable & np.isnan(image)
    pixels = np.flatnonzero(missing)
    if not len(pixels):
        return values, errors, missing
    labels, count = ndimage.label(missing, np.ones((3, 3)))
    label_of = labels.ravel()[pixels]
    sizes = np.bincount(label_of, minlength=count + 1)
    pending = (sizes > 0) & (sizes <= max_size)
    profile = radial_profile(image, earth) if earth else None

    if defects is not None:
        is_defect = pending & (np.bincount(label_of, defects.ravel()[pixels], count + 1) == sizes)
        chosen = is_defect[label_of]
        y, x = np.divmod(pixels[chosen], image.shape[1])
        values[y, x], errors[y, x] = fit_defects(image, sigma, y, x, profile=profile, earth=earth, area=area)
        pending &= np.bincount(label_of, np.isnan(values.ravel()[pixels]), count + 1) > 0

    # ndimage.find_objects would pass over the whole image again, for the few holes that are left.
    for label in np.flatnonzero(pending):
        y, x = np.divmod(pixels[label_of == label], image.shape[1])
        if fill := _fill_one(image, sigma, y, x, profile, earth, area):
            values[y, x], errors[y, x] = fill
    return values, errors, missing & np.isfinite(values)


def _fill_one(
    image: np.ndarray,
    sigma: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    profile: Profile | None,
    earth: Earth | None,
    area: float,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the values and errors of one hole's pixels, in row-major order; None if no data are near."""
    box = slice(y.min(), y.max() + 1), slice(x.min(), x.max() + 1)
    margin = max(MIN_MARGIN, int(_MARGIN * len(y) ** 0.5))

    def fit_in(window: Box) -> tuple[Surface | None, np.ndarray]:
        hole = np.zeros(image[window].shape, bool)
        hole[y - window[0].start, x - window[1].start] = True
        return fit_surface(image[window], sigma[window], hole, base_in(window, profile, earth), area), hole

    fit, hole = fit_in(window := widened(box, margin))
    if fit and fit.structure >= _STRUCTURE:  # Waves need a wider view than a surface does.
        fit, hole = fit_in(window := widened(box, 2 * margin))
    if fit is None:
        return None
    if fit.structure < _STRUCTURE:
        return fit.values[hole], fit.errors
    noise = fit.noise * area**0.5
    waves = noise * _carry_waves((image[window] - fit.values) / noise)
    return (fit.values + waves)[hole], fit.errors


def _carry_waves(residual: np.ndarray) -> np.ndarray:
    """Carry the strongest waves of a residual of unit noise across its NaN pixels.

    This is inpainting by iterative hard thresholding (Elad et al. 2005, Applied and Computational Harmonic
    Analysis 19, 340): Fourier terms are admitted from the strongest down to the noise, and the gaps
    refilled each time.
    """
    gaps = np.isnan(residual)
    taper = np.outer(*(np.hanning(size + 2)[1:-1] ** 0.5 for size in residual.shape))
    shape = fast_shape(residual.shape, max(residual.shape) // 2)
    image = (np.where(gaps, 0, residual) * taper).astype(np.float32)
    faintest = _WAVE_SIGNIFICANCE * np.linalg.norm(taper)
    strongest = max(float(np.abs(fft.rfft2(image, shape)).max()), faintest)
    for threshold in np.geomspace(strongest, faintest, _WAVE_ITERATIONS):
        spectrum = fft.rfft2(image, shape)
        kept = fft.irfft2(np.where(np.abs(spectrum) > threshold, spectrum, 0), shape)
        np.copyto(image, kept[: image.shape[0], : image.shape[1]], where=gaps)
    return image / taper
