"""Fill holes with the smooth surface round them, and say how well that is known."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.background import Earth, Profile, radial_profile
from gcicorr.algorithms.filters import convolve

_LEAST_MARGIN = 5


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
    fix six numbers, so a filled pixel is quieter than a measured one. Its error is that of the fit, plus
    whatever structure the surroundings show and the surface lacks.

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
        window = _widened(box, max(_LEAST_MARGIN, int(0.8 * size**0.5)))
        hole = labels[window] == label
        if size <= max_size and (
            fit := _surface(image[window], sigma[window], hole, _base(profile, earth, window))
        ):
            values[window][hole], errors[window][hole] = fit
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
        excess[inside] = np.nan_to_num(patch[inside] - fit[0])
    spread = convolve(excess, psf)
    # What is seen inside the mask is only the part of the body's light that stayed there.
    kept = np.abs(spread[inside]).sum() / max(np.abs(spread).sum(), 1e-30)
    return window, spread / max(kept, 0.5)


def _surface(
    patch: np.ndarray, sigma: np.ndarray, hole: np.ndarray, base: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the values and errors in a hole, by the highest degree that is quieter than the data."""
    known = np.isfinite(patch) & (sigma > 0)
    if not known.any():
        return None
    noise = sigma[known].astype(float)
    typical = noise.mean()
    base = np.broadcast_to(base, patch.shape)
    y, x = np.linspace(-1, 1, patch.shape[0])[:, None], np.linspace(-1, 1, patch.shape[1])
    terms = np.stack(np.broadcast_arrays(1.0, x, y, x * x, x * y, y * y)) * (np.abs(base) / typical + 3)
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
    return base[hole] + typical * (coefficients @ wanted), typical * np.sqrt(variance + structure)


def _base(profile: Profile | None, earth: Earth | None, window: tuple[slice, ...]) -> np.ndarray | float:
    return profile(earth.radius[window]) if profile and earth else 0.0


def _widened(box: tuple[slice, ...], margin: int) -> tuple[slice, ...]:
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
