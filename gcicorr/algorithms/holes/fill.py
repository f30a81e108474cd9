"""Fill holes with the smooth surface round them, and say how well that is known."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from gcicorr.algorithms.common.background import Earth, Profile, radial_profile
from gcicorr.algorithms.common.filters import convolve, fast_shape

_LEAST_MARGIN = 5
_PROFILE_ERROR = 0.05
"""That of the radial profile, over the noise of a pixel."""

_STRUCTURE = 0.5
"""The variance round a hole, beyond the noise's and in units of it, from which waves are carried in."""


class _Surface(NamedTuple):
    """A fit: its values in the whole patch, and their errors in the hole."""

    values: np.ndarray
    errors: np.ndarray
    noise: float
    structure: float


def fill_holes(
    image: np.ndarray,
    sigma: np.ndarray,
    fillable: np.ndarray,
    *,
    earth: Earth | None = None,
    max_size: int = 3000,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    r"""Return the image and its noise with the holes filled, and a mask of the filled pixels.

    Round each hole, :math:`P(r) + (|P(r)| + 3\sigma) \, Q(x, y)` is fitted by weighted least squares,
    where :math:`P` is the radial profile about Earth and :math:`Q` a quadratic. Hundreds of pixels
    fix six numbers, so a filled pixel is quieter than a measured one. Where the surroundings show more
    structure than that, their strongest waves are carried across too. The error is that of the fit, plus
    that structure.

    Parameters
    ----------
    fillable
        The NaN pixels that may be filled. Those that touch make one hole.
    max_size
        The area of the largest hole to fill, in pixels.
    """
    values, errors = image.copy(), sigma.copy()
    filled = np.zeros(image.shape, bool)
    labels, count = ndimage.label(fillable & np.isnan(image), np.ones((3, 3)))
    profile = radial_profile(image, earth) if earth and count else None
    for label, box in enumerate(ndimage.find_objects(labels) if count else (), start=1):
        size = np.count_nonzero(labels[box] == label)
        if size > max_size:
            continue
        margin = max(_LEAST_MARGIN, int(0.8 * size**0.5))
        for window in (_widened(box, margin), _widened(box, 2 * margin)):
            hole = labels[window] == label
            fit = _surface(image[window], sigma[window], hole, _base(profile, earth, window))
            if fit is None or fit.structure < _STRUCTURE:
                break
        if fit is not None:
            smooth = fit.values
            if fit.structure >= _STRUCTURE:
                smooth = smooth + fit.noise * _waves((image[window] - smooth) / fit.noise)
            values[window][hole], errors[window][hole] = smooth[hole], fit.errors
            filled[window] |= hole
    return values, errors, filled


def spilled_light(
    image: np.ndarray, sigma: np.ndarray, body: np.ndarray, psf: np.ndarray, *, earth: Earth | None = None
) -> tuple[tuple[slice, ...], np.ndarray]:
    """Return a box round a masked body, and the light that the PSF's wings carry from the body into it."""
    window = _widened(ndimage.find_objects(body.view(np.uint8))[0], max(psf.shape) // 2 + _LEAST_MARGIN)
    inside, patch = body[window], image[window]
    base = _base(radial_profile(image, earth) if earth else None, earth, window)
    excess = np.zeros(patch.shape, np.float32)
    if fit := _surface(np.where(inside, np.nan, patch), sigma[window], inside, base):
        excess[inside] = np.nan_to_num(patch[inside] - fit.values[inside])
    source = excess.copy()
    for _ in range(3):  # What is seen in the mask is itself blurred, and has lost the light of the wings.
        source += np.where(inside, excess - convolve(source, psf), 0)
    return window, convolve(source, psf)


def _surface(
    patch: np.ndarray, sigma: np.ndarray, hole: np.ndarray, base: np.ndarray | float
) -> _Surface | None:
    """Fit round a hole, by the highest degree whose values in the hole are quieter than the data."""
    known = np.isfinite(patch) & (sigma > 0)
    if not known.any():
        return None
    noise = sigma[known].astype(float)
    typical = noise.mean()
    base = np.broadcast_to(base, patch.shape)
    terms = _monomials(patch.shape) * (np.abs(base) / typical + 3)
    design, target = terms[:, known] * (typical / noise), (patch[known] - base[known]) / noise
    for count in (6, 3, 1):
        if len(target) < 2 * count and count > 1:
            continue
        normal = design[:count] @ design[:count].T
        covariance = np.linalg.inv(normal + 1e-9 * np.trace(normal) * np.eye(count))
        wanted = terms[:count, hole]
        variance = np.einsum("ij,ij->j", wanted, covariance @ wanted)
        if variance.max() <= 1:
            break
    coefficients = covariance @ (design[:count] @ target)
    misfit = np.mean((target - coefficients @ design[:count]) ** 2)
    structure = max(misfit - 1 - 2 * np.sqrt(2 / len(target)), 0)
    values = base + typical * np.tensordot(coefficients, terms[:count], 1)
    return _Surface(values, typical * np.sqrt(variance + structure + _PROFILE_ERROR**2), typical, structure)


def _waves(residual: np.ndarray) -> np.ndarray:
    """Carry the strongest waves of a residual of unit noise across its NaN pixels.

    Fourier terms are admitted from the strongest down to the noise, and the gaps refilled each time.
    """
    gaps = np.isnan(residual)
    taper = np.outer(*(np.hanning(size + 2)[1:-1] ** 0.5 for size in residual.shape))
    shape = fast_shape(residual.shape, max(residual.shape) // 2)
    image, floor = np.where(gaps, 0, residual) * taper, 3.5 * np.linalg.norm(taper)
    strongest = max(float(np.abs(fft.rfft2(image, shape)).max()), floor)
    for threshold in np.geomspace(strongest, floor, 16):
        spectrum = fft.rfft2(image, shape)
        kept = fft.irfft2(np.where(np.abs(spectrum) > threshold, spectrum, 0), shape)
        np.copyto(image, kept[: image.shape[0], : image.shape[1]], where=gaps)
    return image / taper


@lru_cache(maxsize=256)
def _monomials(shape: tuple[int, int]) -> np.ndarray:
    y, x = np.linspace(-1, 1, shape[0])[:, None], np.linspace(-1, 1, shape[1])
    return np.stack(np.broadcast_arrays(1.0, x, y, x * x, x * y, y * y))


def _base(profile: Profile | None, earth: Earth | None, window: tuple[slice, ...]) -> np.ndarray | float:
    return profile(earth.radius[window]) if profile and earth else 0.0


def _widened(box: tuple[slice, ...], margin: int) -> tuple[slice, ...]:
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
