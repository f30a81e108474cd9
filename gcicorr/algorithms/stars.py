"""Find stars with a matched filter, mask their cores and model their wings."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from gcicorr.algorithms import peaks, trails
from gcicorr.algorithms.background import Earth, mesh_background, radial_profile
from gcicorr.algorithms.filters import fast_shape, frequencies, width_of

_BRIGHT = 30.0
"""The significance from which a star can hide a neighbour, or outgrow its model."""

_TRAIL_STARS = 9
_TRAIL_SIGNIFICANCE = 12.0
_PASSES = 3


@dataclass
class Stars:
    """What was found.

    Attributes
    ----------
    mask
        The pixels that stars spoil even after `light` is subtracted.
    light
        The stars' light, by the PSF.
    trail
        How far the stars moved (dx, dy) during the exposure, in pixels; its sign is unknown.
    """

    mask: np.ndarray
    light: np.ndarray
    count: int = 0
    trail: np.ndarray = field(default_factory=lambda: np.zeros(2))


def find_stars(
    image: np.ndarray,
    sigma: np.ndarray,
    psf: np.ndarray,
    *,
    earth: Earth | None = None,
    threshold: float = 5.0,
    longest_trail: float = 16.0,
    psf_is_known: bool = True,
) -> Stars:
    """Find the stars of an image, the brightest first, and then those that they hid.

    Parameters
    ----------
    image, sigma
        The pixels and their noise. NaN pixels are ignored.
    earth
        If given, the background follows the limb, and nothing is sought on the disk.
    threshold
        The least significance of a star in the matched filter.
    psf_is_known
        If not, `psf` is only a guess: no light is modelled, and masks grow until they reach the sky.
    """
    width = width_of(psf)
    allowed = np.isfinite(image)
    residual = _residual(image, sigma, earth, width)
    if earth is not None:
        disk = earth.radius < 1 + width / earth.size
        allowed &= ~disk
        residual[disk] = 0
    shape = fast_shape(image.shape, int(longest_trail / 2 + 4 * width))
    spectrum, matched = fft.rfft2(residual, shape), _point_filter(psf.tobytes(), psf.shape, shape)
    filtered = peaks.significance(spectrum, matched, shape)
    stars = Stars(np.zeros(image.shape, bool), np.zeros(image.shape, np.float32))
    stars.trail = _trail(residual, filtered, allowed, psf, longest_trail)
    extent = float(np.hypot(*stars.trail)) / 2
    if extent > width / 4:
        fy, fx = frequencies(shape)
        matched = matched * np.sinc(fx * np.float32(stars.trail[0]) + fy * np.float32(stars.trail[1]))
        filtered = peaks.significance(spectrum, matched, shape)
    remover = _Remover(trails.trailed(psf, stars.trail), residual, sigma, allowed, stars, psf_is_known)
    for remaining in reversed(range(_PASSES)):
        found = peaks.find_peaks(
            filtered, allowed & ~stars.mask, threshold=threshold, extent=extent, width=width
        )
        for y, x, strength in zip(found.y, found.x, found.significance, strict=True):
            remover.remove(y, x, bright=strength > _BRIGHT)
        if not remaining or not (found.significance > _BRIGHT).any():
            break
        filtered = peaks.significance(fft.rfft2(residual, shape), matched, shape)
    return stars


class _Remover:
    """Takes stars out of a residual image, one at a time."""

    def __init__(
        self,
        star: np.ndarray,
        residual: np.ndarray,
        sigma: np.ndarray,
        allowed: np.ndarray,
        stars: Stars,
        trusted: bool,
    ) -> None:
        self.star, self.residual, self.sigma, self.allowed = star, residual, sigma, allowed
        self.stars, self.trusted = stars, trusted
        self.core = star > 0.15 * star.max()
        self.aperture = star > 0.02 * star.max()
        self.error = trails.model_error(star) if trusted else ndimage.maximum_filter(star, 3)

    def remove(self, y: int, x: int, *, bright: bool) -> None:
        box, part = _overlap(y, x, self.star.shape, self.residual.shape)
        mask, allowed, residual = self.stars.mask[box], self.allowed[box], self.residual[box]
        usable = allowed & ~mask
        sigma, star = np.where(usable, self.sigma[box], np.inf), self.star[part]
        measured = self.aperture[part] & usable
        share = float(star[measured].sum())
        flux = max(float(residual[measured] @ sigma[measured]), 0) / max(share, 0.3)
        spoiled = self.core[part] | (flux * self.error[part] > sigma)
        if self.trusted:
            self.stars.light[box] += flux * star
            residual -= flux * star / sigma
        if bright:
            spoiled = _grown(spoiled, residual)
        mask |= spoiled & allowed
        residual[mask] = 0
        self.stars.count += 1


def _grown(spoiled: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Add what clings to a bright source and is not in its model, as for a planet or a saturated star."""
    excess = np.abs(ndimage.uniform_filter(np.where(spoiled, 0, residual), 3)) > 1.5
    if not (excess & ~spoiled).any():
        return spoiled
    from photutils.segmentation import detect_sources

    labels = detect_sources((excess | spoiled).astype(np.float32), 0.5, 1).data
    return np.isin(labels, np.unique(labels[spoiled]))


def _residual(image: np.ndarray, sigma: np.ndarray, earth: Earth | None, width: float) -> np.ndarray:
    """Return the image without its background, in units of the noise, and 0 where it has no data."""
    box = 4 * max(int(1.5 * width + 0.5), 3)
    smooth = mesh_background(image, box) if earth is None else radial_profile(image, earth)(earth.radius)
    residual = (image - smooth) / sigma
    residual -= mesh_background(residual, box)
    residual[~np.isfinite(residual)] = 0
    return residual


def _trail(
    residual: np.ndarray, filtered: np.ndarray, allowed: np.ndarray, psf: np.ndarray, longest: float
) -> np.ndarray:
    width = width_of(psf)
    found = peaks.find_peaks(
        filtered, allowed, threshold=_TRAIL_SIGNIFICANCE, extent=longest / 2, width=width
    )
    size = 2 * int(0.75 * longest + 2 * width) + 1
    stamps = np.zeros((min(len(found.y), _TRAIL_STARS), size, size), np.float32)
    if not len(stamps) or longest < 1:
        return np.zeros(2)
    for stamp, y, x in zip(stamps, found.y, found.x, strict=False):
        box, part = _overlap(y, x, stamp.shape, residual.shape)
        stamp[part] = residual[box]
    weights = np.minimum(found.significance[: len(stamps)] / _BRIGHT, 1) ** 2
    return trails.measure_trail(stamps, weights, psf, longest)


def _overlap(
    y: int, x: int, small: tuple[int, ...], large: tuple[int, ...]
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Return where a stamp centred on (x, y) meets an image: in the image, and in the stamp."""
    starts = (y - small[0] // 2, x - small[1] // 2)
    box = tuple(
        slice(max(start, 0), min(start + n, total))
        for start, n, total in zip(starts, small, large, strict=True)
    )
    return box, tuple(
        slice(side.start - start, side.stop - start) for side, start in zip(box, starts, strict=True)
    )


@lru_cache(maxsize=4)
def _point_filter(values: bytes, size: tuple[int, int], shape: tuple[int, int]) -> np.ndarray:
    psf = np.frombuffer(values).reshape(size)
    return peaks.point_filter(psf, width_of(psf), shape)
