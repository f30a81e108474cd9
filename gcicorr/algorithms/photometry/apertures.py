"""Aperture photometry of the stars of one image, with photutils."""

import enum
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.background import LOPSIDED_REACH, Earth, lopsided_at
from gcicorr.algorithms.common.boxes import neighbourhoods, overlap
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.psf.shape import minor_width
from gcicorr.algorithms.stars.search import Stars
from gcicorr.algorithms.stars.trails import trailed

_APERTURE = 1.25
"""The aperture's radius beyond the trail, in PSF widths (FWHM).

On simulated WFI frames it has 12% less noise than 1.5. At 1 there is less still, but a star that defocuses
by 1% then loses up to 0.4% of its flux.
"""

_CORE = 1.0
"""The same for the pixels that give the centroid, and in which a defect spoils the flux."""

_ANNULUS = (3.5, 6.5)
"""Where the sky's annulus starts and ends beyond the trail, in PSF widths."""

_BLEND = 0.02
"""The fraction of a star's flux that its neighbours may put into its aperture, by the PSF."""

_CLEAR_OF_LIMB = 2.0
"""The tangent radius, in Earth radii, inside which the exosphere is too steep, and absorbs starlight."""

_CLEAR_OF_CENTRE = 8.0
"""Nearer to Earth's centre, in PSF widths, a star fills so much of its circle that it hides the sky there."""

_MAX_WIDTHS = 4
"""The stars whose width is measured. They suffice to check the PSF."""


class StarFlag(enum.IntFlag):
    """Why a star's flux may be wrong. A star with none of these is sound."""

    SATURATED = 1
    INCOMPLETE = 2
    DEFECT = 4
    BLENDED = 8
    NEAR_LIMB = 16


class Photometry(NamedTuple):
    """The measurements of N stars, as arrays of shape (N,).

    Attributes
    ----------
    x, y
        The centroid, in zero-based pixels.
    flux, error
        The whole flux, corrected for the aperture, and its 1-sigma random error, in the image's unit.
    flags
        A sum of `StarFlag` values.
    width
        The full width at half maximum across the trail, in pixels. NaN but for the brightest sound stars.
    enclosed : float
        The fraction of a star's light that the aperture holds, by the PSF. NaN if there is no star.
    """

    x: np.ndarray
    y: np.ndarray
    flux: np.ndarray
    error: np.ndarray
    flags: np.ndarray
    width: np.ndarray
    enclosed: float


def measure_stars(
    stars: Stars,
    sigma: np.ndarray,
    psf: np.ndarray,
    *,
    earth: Earth | None = None,
    noise_area: float = 1.0,
    saturated: np.ndarray,
    defects: np.ndarray,
) -> Photometry:
    """Measure each star in a circular aperture, over the sky of an annulus that is cleared of stars.

    Parameters
    ----------
    stars, earth
        What `find_stars` found, and the Earth that it was given.
    sigma : (rows, cols) array
        The noise of each pixel, in the image's unit.
    psf
        A centred kernel of unit sum.
    noise_area
        The sum of the noise's correlation over all lags.
    saturated, defects : (rows, cols) bool arrays
        The pixels that were clipped, and those whose values are patched.

    Returns
    -------
    Photometry
    """
    if not len(peaks := stars.peaks):
        none = np.empty(0)
        return Photometry(none, none, none, none, none.astype(np.int16), none, np.nan)
    from photutils.aperture import CircularAperture

    width, half_trail = width_of(psf), np.hypot(*stars.trail) / 2
    radius, core_radius, inner, outer = width * np.array([_APERTURE, _CORE, *_ANNULUS]) + half_trail
    annulus = _weights(outer, inner)
    reach = len(annulus) // 2
    noise = _stamps(sigma, peaks, reach)
    light = _excess(stars, sigma, earth, reach) * noise
    blank = ~np.isfinite(light)
    light[blank] = noise[blank] = 0

    in_annulus = annulus * ~blank
    sky_pixels = np.maximum(in_annulus.sum(axis=(1, 2)), 1)
    sky = _total(in_annulus, light - np.nan_to_num(_stamps(stars.light, peaks, reach))) / sky_pixels
    sky_variance = _total(in_annulus, noise**2) / sky_pixels**2

    # The centroid lies within the core, so these smaller stamps hold every aperture.
    half = min(int(radius + core_radius) + 1, reach)
    light, noise, blank = (
        each[:, *(slice(reach - half, reach + half + 1),) * 2] for each in (light, noise, blank)
    )
    offsets = np.indices(light.shape[1:], float)[::-1] - half
    core = np.hypot(*offsets) <= core_radius
    mass = np.maximum(light, 0) * core
    centres = np.einsum("nij,kij->nk", mass, offsets) / np.maximum(mass.sum(axis=(1, 2)), 1e-30)[:, None]
    aperture = CircularAperture(centres + half, radius)
    in_aperture = np.array([mask.to_image(core.shape) for mask in aperture.to_mask()])

    kernel = trailed(psf, stars.trail)
    enclosed = float(_encircled(kernel, radius))
    flux = (_total(in_aperture, light) - aperture.area * sky) / enclosed
    error = np.sqrt(noise_area * (_total(in_aperture, noise**2) + aperture.area**2 * sky_variance)) / enclosed
    x, y = (peaks[:, ::-1] + centres).T

    spoilt = {
        StarFlag.SATURATED: _total(in_aperture, _stamps(saturated, peaks, half) * ~blank) > 0,
        StarFlag.INCOMPLETE: (_total(in_aperture, blank * 1.0) > 0) | (sky_pixels < annulus.sum() / 2),
        StarFlag.DEFECT: (_stamps(defects, peaks, half) * ~blank * core).any(axis=(1, 2)),
        StarFlag.BLENDED: _neighbours_light(peaks, flux, kernel, radius) > _BLEND * np.abs(flux),
    }
    if earth is not None:
        clearance = max(_CLEAR_OF_LIMB * earth.size, _CLEAR_OF_CENTRE * width)
        spoilt[StarFlag.NEAR_LIMB] = np.hypot(x - earth.x, y - earth.y) < clearance
    flags = np.sum([int(flag) * where for flag, where in spoilt.items()], axis=0)
    widths = np.full(len(peaks), np.nan)
    for star in np.argsort(np.where(flags, np.inf, -flux))[: min(_MAX_WIDTHS, np.count_nonzero(flags == 0))]:
        widths[star] = minor_width(light[star] - sky[star], offsets - centres[star, :, None, None])
    return Photometry(x, y, flux, error, np.asarray(flags, np.int16), widths, enclosed)


def light_outside(psf: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Return the fraction of an untrailed star's light that misses its aperture, and the error of that.

    `errors` are the independent 1-sigma modes of the kernel `psf`, of shape (modes, rows, cols).
    """
    radius = _APERTURE * width_of(psf)
    return float(1 - _encircled(psf, radius)), float(np.linalg.norm(_encircled(errors, radius)))


def _excess(stars: Stars, sigma: np.ndarray, earth: Earth | None, reach: int) -> np.ndarray:
    """Return each star's stamp of the image less its background, in units of the noise.

    Near Earth the search fitted the background round circles, stars and all. That takes up to a third of a
    star's light, so the circles are fitted once more without the stars.
    """
    stamps = _stamps(stars.excess, stars.peaks, reach)
    if earth is None:
        return stamps
    distance = np.hypot(*(stars.peaks - (earth.y, earth.x)).T)
    if (near := distance < earth.size + LOPSIDED_REACH).any():
        box, starless = earth.box(LOPSIDED_REACH), stars.excess.copy()
        starless[box] = np.where(stars.mask[box], np.nan, starless[box] - stars.light[box] / sigma[box])
        y, x = stars.peaks[near].T[..., None, None] + (np.indices(stamps.shape[1:]) - reach)[:, None]
        stamps[near] -= lopsided_at(starless, earth, y, x)
    return stamps


def _stamps(plane: np.ndarray, peaks: np.ndarray, reach: int) -> np.ndarray:
    """Return the square round each of N peaks, (N, side, side). Beyond the image, floats are NaN."""
    return neighbourhoods(plane, peaks[:, 0], peaks[:, 1], reach).reshape(-1, *(2 * reach + 1,) * 2)


def _total(weights: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nij->n", weights, stamps)


def _weights(outer: float, inner: float = 0.0) -> np.ndarray:
    """Return the fraction of each pixel within a circle or an annulus, on a centred square of odd side."""
    from photutils.aperture import CircularAnnulus, CircularAperture

    shape = CircularAnnulus((0, 0), inner, outer) if inner else CircularAperture((0, 0), outer)
    return shape.to_mask().data


def _encircled(kernels: np.ndarray, radius: float) -> np.ndarray:
    """Return the sum within `radius` pixels of the middle of kernels of shape (..., rows, cols), as (...)."""
    weights, (rows, cols) = _weights(radius), kernels.shape[-2:]
    box, part = overlap(rows // 2, cols // 2, weights.shape, (rows, cols))
    return (kernels[..., box[0], box[1]] * weights[part]).sum(axis=(-2, -1))


def _neighbours_light(peaks: np.ndarray, flux: np.ndarray, kernel: np.ndarray, radius: float) -> np.ndarray:
    """Return a bound on the light of other stars in each aperture: the PSF that reaches its near edge."""
    from scipy.spatial import KDTree

    rows, cols = (np.arange(size) - (size - 1) / 2 for size in kernel.shape)
    rings = np.bincount(np.rint(np.hypot(rows[:, None], cols)).astype(int).ravel(), kernel.ravel())
    beyond = rings[::-1].cumsum()[::-1]
    pairs = KDTree(peaks).query_pairs(radius + len(beyond), output_type="ndarray")
    star, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    distance = np.hypot(*(peaks[star] - peaks[other]).T)
    subtended = np.arcsin(np.minimum(radius / np.maximum(distance, 1), 1)) / np.pi
    spilled = np.abs(flux[other]) * subtended * np.interp(distance - radius, np.arange(len(beyond)), beyond)
    return np.bincount(star, spilled, len(peaks))
