"""Aperture photometry of the stars of one image, with photutils."""

import enum
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.boxes import neighbourhoods
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.psf.shape import minor_width
from gcicorr.algorithms.stars.trails import trailed

_APERTURE = 1.5
"""The aperture's radius beyond the trail, in PSF widths (FWHM). It holds a core that defocuses."""

_ANNULUS = (2.0, 5.0)
"""Where the sky's annulus starts and ends beyond the aperture, in PSF widths."""

_BLEND = 0.02
"""The fraction of a star's flux that its neighbours may put into its aperture, by the PSF."""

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
    """

    x: np.ndarray
    y: np.ndarray
    flux: np.ndarray
    error: np.ndarray
    flags: np.ndarray
    width: np.ndarray


def measure_stars(
    excess: np.ndarray,
    sigma: np.ndarray,
    model: np.ndarray,
    peaks: np.ndarray,
    psf: np.ndarray,
    trail: np.ndarray,
    *,
    noise_area: float = 1.0,
    saturated: np.ndarray,
    defects: np.ndarray,
) -> Photometry:
    """Measure each star in a circular aperture, over the sky of an annulus that is cleared of stars.

    Parameters
    ----------
    excess : (rows, cols) array
        The image less its smooth background, over `sigma`. NaN where there are no data.
    sigma, model : (rows, cols) arrays
        The noise of each pixel, and the light of all stars by the PSF, in the image's unit.
    peaks : (N, 2) int array
        The row and column of each star.
    psf, trail
        A centred kernel of unit sum, and the stars' motion (dx, dy) in pixels.
    noise_area
        The sum of the noise's correlation over all lags.
    saturated, defects : (rows, cols) bool arrays
        The pixels that were clipped, and those whose values are patched.

    Returns
    -------
    Photometry
    """
    if not len(peaks):
        none = np.empty(0)
        return Photometry(none, none, none, none, none.astype(np.int16), none)
    from photutils.aperture import CircularAnnulus, CircularAperture

    width = width_of(psf)
    radius = _APERTURE * width + np.hypot(*trail) / 2
    inner, outer = radius + width * np.array(_ANNULUS)
    reach = int(outer) + 1
    side = 2 * reach + 1

    def stamps(plane: np.ndarray) -> np.ndarray:
        return neighbourhoods(plane, peaks[:, 0], peaks[:, 1], reach).reshape(-1, side, side).astype(float)

    noise, stars = stamps(sigma), np.nan_to_num(stamps(model))
    light = stamps(excess) * noise
    blank = ~np.isfinite(light)
    light[blank] = noise[blank] = 0
    core = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) <= radius - width / 2
    with np.errstate(invalid="ignore", divide="ignore"):
        centres = np.array([ndimage.center_of_mass(np.maximum(stamp, 0) * core)[::-1] for stamp in light])
    centres = np.where(np.isfinite(centres), centres, reach)

    aperture, annulus = CircularAperture(centres, radius), CircularAnnulus(centres, inner, outer)
    in_aperture, in_annulus = (
        np.array([mask.to_image((side, side)) for mask in shape.to_mask()]) for shape in (aperture, annulus)
    )

    def total(weights: np.ndarray, planes: np.ndarray) -> np.ndarray:
        return np.einsum("nij,nij->n", weights, planes)

    sky_pixels = np.maximum(total(in_annulus, ~blank * 1.0), 1)
    sky = total(in_annulus, np.where(blank, 0, light - stars)) / sky_pixels
    sky_variance = total(in_annulus, noise**2) / sky_pixels**2
    variance = total(in_aperture, noise**2) + aperture.area**2 * sky_variance

    kernel = trailed(psf, trail)
    centre = (np.array(kernel.shape[::-1]) - 1) / 2
    enclosed = float(CircularAperture(centre, radius).do_photometry(kernel)[0][0])
    flux = (total(in_aperture, light) - aperture.area * sky) / enclosed

    spoilt = {
        StarFlag.SATURATED: total(in_aperture, stamps(saturated) * ~blank) > 0,
        StarFlag.INCOMPLETE: (total(in_aperture, blank * 1.0) > 0) | (sky_pixels < annulus.area / 2),
        StarFlag.DEFECT: (stamps(defects) * ~blank * core).any(axis=(1, 2)),
        StarFlag.BLENDED: _neighbours_light(peaks, flux, kernel, radius) > _BLEND * np.abs(flux),
    }
    flags = np.sum([int(flag) * where for flag, where in spoilt.items()], axis=0)
    x, y = (peaks[:, ::-1] + centres - reach).T
    widths, pixels = np.full(len(peaks), np.nan), np.indices((side, side), float)[::-1]
    for star in np.argsort(np.where(flags, np.inf, -flux))[: min(_MAX_WIDTHS, np.count_nonzero(flags == 0))]:
        widths[star] = minor_width(light[star] - sky[star], pixels - centres[star, :, None, None])
    error = np.sqrt(noise_area * variance) / enclosed
    return Photometry(x, y, flux, error, np.asarray(flags, np.int16), widths)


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
