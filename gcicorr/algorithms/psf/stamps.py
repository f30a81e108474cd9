"""Cutting the best stars out of an image, to measure the PSF from."""

from typing import NamedTuple

import numpy as np
from astropy.nddata.utils import extract_array
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth, mesh_background, radial_profile

HALF = 27
"""The pixels from a stamp's centre to its edge: the wings' reach, and some sky."""

SIDE = 2 * HALF + 1
OFFSETS = np.indices((SIDE, SIDE), float)[::-1] - HALF
"""The place (x, y) of each pixel of a stamp, relative to its middle."""

_SMOOTHING = 1.5
"""The sigma, in pixels, of the detection filter. It suits any core from 2 to 6 pixels wide."""

_NEIGHBOUR, _STAR = 4.5, 15.0
"""The significance from which a source is masked as a neighbour, and from which it is measured."""

_MIN_FLANK = 0.25
"""A peak's neighbours over the peak, for a core 1.4 pixels wide. Particle hits are sharper."""

_NEIGHBOUR_WINGS = 0.1
"""A neighbour of flux F adds this times F / r^2 to the noise: several times its wings, which are coherent."""

_CLEAR_OF_EARTH = (1.7, 12.0)
"""The radii plus the pixels from Earth's centre within which airglow and the disk's wings hide a star's."""

_SKY_BEND = 0.1
"""The curvature of the empty sky over a stamp, in units of the noise: a flat field's, and faint stars'."""

_ASYMMETRY = 0.1
"""The fraction by which the exosphere differs from its radial profile, between day and night."""

_MESH = 64
"""The side of the background's boxes in pixels: larger than a stamp, so that it takes in no wings."""


class Stamps(NamedTuple):
    """Stars without their background, the brightest first.

    Attributes
    ----------
    images, noise : (stars, SIDE, SIDE)
        Over the star's peak. The noise is infinite where a pixel is not to be used.
    places : (stars, 2)
        Each star's pixel (x, y) in the image.
    curvature : (stars,)
        How far the background may still bend between a stamp's middle and its edge, over the star's peak.
    """

    images: np.ndarray
    noise: np.ndarray
    places: np.ndarray
    curvature: np.ndarray


def cut_stars(image: np.ndarray, sigma: np.ndarray, *, earth: Earth | None, max_stars: int) -> Stamps:
    """Find the brightest whole, single stars of an image, trailed or not.

    Parameters
    ----------
    image : (rows, cols)
        NaN where it must not be used.
    sigma : (rows, cols)
        The noise that counts in a sum over pixels: their rms times the root of the correlation area.
    earth
        If given, the exosphere is taken out as a radial profile, and the limb is avoided.

    Returns
    -------
    Stamps
        In half precision, whose rounding is far below what the fit allows for its own model.
    """
    glow = np.zeros_like(image)
    if earth is not None:
        glow = radial_profile(image, earth)(earth.radius)
        image = np.where(earth.radius > _CLEAR_OF_EARTH[0] + _CLEAR_OF_EARTH[1] / earth.size, image, np.nan)
    flat = image - glow
    flat -= mesh_background(flat, _MESH)
    known = np.isfinite(flat) & (sigma > 0)
    flat, sigma = np.where(known, flat, 0), np.where(known, sigma, np.inf)
    significance = ndimage.gaussian_filter(flat / sigma, _SMOOTHING) * (2 * np.sqrt(np.pi) * _SMOOTHING)
    segments, centres, fluxes, strengths = _find_sources(flat, significance)
    stars: list[tuple] = []
    for index in np.argsort(-strengths)[: np.count_nonzero(strengths > _STAR)]:
        x, y = np.rint(centres[index]).astype(int)
        stamp, noise, sources, sky = (
            extract_array(plane, (SIDE, SIDE), (y, x), fill_value=fill)
            for plane, fill in ((flat, 0), (sigma, np.inf), (segments, 0), (glow, 0))
        )
        own, others = sources == index + 1, np.arange(len(fluxes)) != index
        if not _is_clean_star(stamp, noise, own):
            continue
        bend = _SKY_BEND * np.median(noise[np.isfinite(noise)]) + _exosphere_bend(sky, x, y, earth)
        noise = np.hypot(noise, _neighbour_wings(centres[others] - (x, y), fluxes[others]))
        noise[ndimage.binary_dilation((sources > 0) & ~own) & ~own] = np.inf
        peak = stamp[own].max()
        stars.append((np.where(np.isfinite(noise), stamp, 0) / peak, noise / peak, (x, y), bend / peak))
        if len(stars) == max_stars:
            break
    images, noises, places, curvature = ([star[part] for star in stars] for part in range(4))
    with np.errstate(over="ignore"):
        planes = np.array([images, noises], np.float16).reshape(2, -1, SIDE, SIDE)
    return Stamps(planes[0], planes[1], np.array(places, float).reshape(-1, 2), np.array(curvature, float))


def _find_sources(
    flat: np.ndarray, significance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return an image of labels, and the centroid (x, y), flux and highest significance of each source."""
    # photutils' segmentation does the same, and takes 0.9 s to import.
    segments, count = ndimage.label(significance > _NEIGHBOUR, np.ones((3, 3)))
    rows, cols = np.nonzero(segments)
    light, labels = np.maximum(flat[rows, cols], np.finfo(np.float32).tiny), segments[rows, cols] - 1
    fluxes, strengths = np.bincount(labels, light, count), np.zeros(count)
    centres = np.column_stack([np.bincount(labels, light * axis, count) / fluxes for axis in (cols, rows)])
    np.maximum.at(strengths, labels, significance[rows, cols])
    return segments, centres, fluxes, strengths


def _is_clean_star(stamp: np.ndarray, noise: np.ndarray, own: np.ndarray) -> bool:
    """Say whether a source is compact, has all its core and most of its sky, and is no particle hit."""
    if not own[HALF, HALF] or np.isfinite(noise).mean() < 0.5:
        return False
    peak = stamp[own].max()
    core = own & (stamp > peak / 3)
    if peak <= 0 or np.abs(OFFSETS[:, core]).max() > HALF / 2:
        return False
    if not np.isfinite(noise[ndimage.binary_dilation(core)]).all():
        return False
    y, x = np.unravel_index(np.argmax(np.where(own, stamp, 0)), stamp.shape)
    flank = min(stamp[y, [x - 1, x + 1]].mean(), stamp[[y - 1, y + 1], x].mean())
    return bool(flank > _MIN_FLANK * peak)


def _neighbour_wings(offsets: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
    """Return the allowance on a stamp for the wings of sources at these offsets (x, y) from its middle."""
    near = (np.abs(offsets) < SIDE).all(axis=1)
    distance_squared = ((OFFSETS - offsets[near, :, None, None]) ** 2).sum(axis=1)
    return _NEIGHBOUR_WINGS * np.tensordot(fluxes[near], 1 / (distance_squared + 1), 1)


def _exosphere_bend(glow: np.ndarray, x: int, y: int, earth: Earth | None) -> float:
    """Return the curvature over a stamp of an exosphere that is not quite its radial profile."""
    if earth is None or not glow.any():
        return 0.0
    return float(_ASYMMETRY * np.ptp(glow[glow != 0]) * HALF / np.hypot(x - earth.x, y - earth.y))
