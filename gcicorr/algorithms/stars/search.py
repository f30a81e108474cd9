"""Find stars with a matched filter, mask their cores and model their wings."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gcicorr.algorithms.common.background import (
    Earth,
    lopsided_part,
    mesh_background,
    radial_profile,
    running_background,
)
from gcicorr.algorithms.common.boxes import neighbourhoods, overlap
from gcicorr.algorithms.common.filters import (
    apply_transfer,
    block_mean,
    box_sum,
    dilate,
    enlarge,
    fast_shape,
    in_strips,
    transform,
    width_of,
)
from gcicorr.algorithms.stars import peaks, trails
from gcicorr.algorithms.stars.compact import add_compact_sources
from gcicorr.algorithms.stars.impostors import is_sharper_than_psf
from gcicorr.algorithms.stars.model import StarModel
from gcicorr.algorithms.stars.saturated import add_saturated_stars
from gcicorr.core.correlation import WHITE, NoiseCorrelation
from gcicorr.priors.detector import DetectorPriors

LONGEST_TRAIL = 16.0
"""The longest trail that is sought by default, in pixels. Half an hour of NFI gives up to about 13."""

_BRIGHT = 30.0
"""The significance from which a star can hide a neighbour, or outgrow its model."""

_PASSES = 3
"""The maximum number of searches: for stars, for those that they hid, and for those that these hid."""

_MAX_SCATTER = 1.3
"""The maximum rise of the threshold with the matched filter's scatter. More comes from crowded stars."""

_CLEAR = 12.0
"""The significance from which a star shows its shape, and so its trail or its width."""

_TRAIL_STARS, _WIDTH_STARS = 15, 50
"""The brightest stars that are used for each. More would add only noise."""

_STEEP_FRACTION = 0.1
"""The fraction of an image that a mesh must miss by 2 sigma, for the slower running median to be used."""

_MIN_REACH = 10
"""A PSF that reaches no farther, in pixels, has no wings from which to judge those beyond it."""

_PSF_TRUSTED = 0.7
"""The fraction of a PSF's reach within which it is not tapered."""

_LIMB = 5.0
"""The height, in PSF widths, up to which airglow and aurora can look like a star."""


@dataclass(frozen=True)
class Stars:
    """What was found.

    Attributes
    ----------
    mask : (rows, cols) bool array
        The pixels that stars spoil even after `light` is subtracted.
    impostors : (rows, cols) bool array
        The pixels of peaks that are a defect's light, and no star's.
    light : (rows, cols) array
        The stars' light by the PSF, in the image's unit.
    trail : (2,) array
        How far the stars moved (dx, dy) during the exposure, in pixels; its sign is unknown.
    peaks : (N, 2) int array
        The row and column of each source that has the shape of a star.
    excess : (rows, cols) array
        The image less its smooth background, over its noise.
    scatter
        The scatter of the matched filter's output, over what the noise and its correlation predict.
    overflowing : (rows, cols) bool array or None
        The surroundings of any stars whose wings are still bright where the PSF ends.
    """

    mask: np.ndarray
    impostors: np.ndarray
    light: np.ndarray
    count: int
    trail: np.ndarray
    peaks: np.ndarray
    excess: np.ndarray
    scatter: float
    overflowing: np.ndarray | None


def find_stars(
    image: np.ndarray,
    sigma: np.ndarray,
    psf: np.ndarray,
    *,
    correlation: NoiseCorrelation = WHITE,
    defects: np.ndarray | None = None,
    saturated: np.ndarray | None = None,
    earth: Earth | None = None,
    threshold: float = 5.0,
    longest_trail: float = LONGEST_TRAIL,
    psf_is_known: bool = True,
    overflow: float = DetectorPriors.wing_overflow,
) -> Stars:
    """Find the stars of an image, the brightest first, and then those that they hid.

    Last, any bright and isolated source that is left is masked, whatever its shape.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels and their noise, in one unit. NaN pixels are ignored.
    psf : array
        A centred kernel of unit sum.
    correlation
        How the noise correlates.
    defects : (rows, cols) bool array
        The pixels that `patch_defects` has patched, if defects were sought. What they spill into their
        neighbours is then no star, nor is a faint peak that is sharper than the PSF.
    saturated : (rows, cols) bool array
        The clipped pixels that it has patched.
    earth
        If given, the background follows the limb, and nothing is sought on the disk.
    threshold
        The minimum significance of a star in the matched filter.
    longest_trail
        In pixels.
    psf_is_known
        If not, `psf` is only a guess: no light is modelled, and masks grow until they reach the sky.
    overflow
        A star's light at the PSF's edge, in sigma of the sky, from which it counts as `Stars.overflowing`.

    Returns
    -------
    Stars
    """
    width = width_of(psf)
    # A mesh of 6 widths follows what a star's core could be mistaken for, and hardly absorbs the core.
    mesh = 4 * max(round(1.5 * width), 3)
    flat, broad = _without_background(image, sigma, earth, width, mesh)
    residual = flat - mesh_background(flat, mesh)
    allowed = np.isfinite(residual)
    residual[~allowed] = 0
    limb = np.zeros(image.shape, bool) if earth is None else earth.radius < 1 + _LIMB * width / earth.size

    searched = allowed & ~limb
    # The flat top of a clipped star would pass for a trail.
    clipped = saturated if saturated is not None and saturated.any() else None
    sound = searched if clipped is None else searched & ~dilate(clipped, 2)
    trail = _shared_trail(residual, sound, psf, longest_trail, correlation)
    shape = fast_shape(image.shape, int(longest_trail / 2 + 4 * width))
    matched = peaks.star_filter(psf, trail, correlation, shape)

    model = StarModel(trails.trailed(psf, trail), residual, sigma, allowed, trusted=psf_is_known)
    if psf_is_known and clipped is not None and add_saturated_stars(model, broad, clipped, searched, width):
        rest = np.where(model.mask, np.nan, flat - model.light / sigma)
        residual[...] = np.nan_to_num(rest - mesh_background(rest, mesh))
    rims = None if defects is None else dilate(defects, 1)
    search = partial(peaks.find_peaks, threshold=threshold, trail=trail, width=width, crowded=limb)
    for _ in range(_PASSES):
        filtered = apply_transfer(transform(residual, shape, matched.shape[1]), matched, shape)
        clear = allowed & ~model.mask
        # Noise that is blotchier than its model would pass for stars.
        if (scatter := peaks.robust_scatter(filtered, clear)) > 1:
            filtered /= min(scatter, _MAX_SCATTER)
        found = search(filtered, clear)
        if broad is not flat:
            found = peaks.without_ridges(found, broad, width)
        _add_peaks(model, found, rims, width, correlation.area)
        if not (found.significance > _BRIGHT).any():
            break
    model.refit_wings(flat)
    misshapen = add_compact_sources(model, broad, searched, psf, width)
    places = np.array([star[:2] for star in model.found], int).reshape(-1, 2)
    mask = model.mask & ~model.impostors
    count, overflowing = len(places) + misshapen, _overflowing(model, psf, overflow)
    return Stars(mask, model.impostors, model.light, count, trail, places, broad, scatter, overflowing)


def patch_defects(
    image: np.ndarray, sigma: np.ndarray, outliers: np.ndarray, saturated: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return copies of an image and its noise with stand-ins for masked defects, so that none hides a star.

    An outlier gets the mean of its neighbours, and a saturated pixel the image's highest value.
    All arrays are (rows, cols).
    """
    image, sigma = image.copy(), sigma.copy()
    y, x = np.divmod(np.flatnonzero(outliers), image.shape[1])
    for plane in (image, sigma):
        around = neighbourhoods(plane, y, x, 1)
        known, ones = ~np.isnan(around), np.ones(9, around.dtype)
        count = known @ ones
        plane[y, x] = np.where(known, around, 0) @ ones / np.where(count, count, np.nan)
    if saturated.any() and np.isfinite(image).any():
        brightest = np.nanargmax(image)
        image[saturated], sigma[saturated] = image.flat[brightest], sigma.flat[brightest]
    return image, sigma


def measure_width(
    image: np.ndarray, sigma: np.ndarray, *, earth: Earth | None = None, guess: float = 2.0
) -> float:
    """Return the full width at half maximum of an image's bright stars, in pixels, or else `guess`."""
    flat = np.nan_to_num(_without_background(image, sigma, earth, 1.5 * guess, 16)[0])
    found = peaks.find_peaks(flat, flat > 0, threshold=_CLEAR, slack=guess, width=guess)
    cores = np.nan_to_num(neighbourhoods(flat, found.y[:_WIDTH_STARS], found.x[:_WIDTH_STARS], 1))
    return float(np.median([width_of(core.reshape(3, 3)) for core in cores])) if len(cores) else guess


def _add_peaks(
    model: StarModel, found: peaks.Peaks, rims: np.ndarray | None, width: float, area: float
) -> None:
    """Add each peak to the model, as a star or as a defect's light. `rims` is None if none were sought."""
    is_sharp = np.zeros(len(found.y), bool)
    if model.trusted and rims is not None:
        is_sharp = is_sharper_than_psf(model.residual, found, width, area)
    for y, x, strength, sharp in zip(found.y, found.x, found.significance, is_sharp, strict=True):
        # A bright star that looks sharp shows that the PSF is too wide, and still has wings.
        is_track = sharp and strength < _BRIGHT
        if is_track or (rims is not None and model.is_rim_of_defect(y, x, rims, area)):
            model.add_impostor(y, x)
        else:
            model.add(y, x, bright=strength > _BRIGHT)


def _overflowing(model: StarModel, psf: np.ndarray, limit: float) -> np.ndarray | None:
    """Return the pixels within twice the PSF's reach of each star that it does not hold; None if none."""
    reach, shape = max(psf.shape) // 2, model.mask.shape
    # A PSF is often tapered at its edge, so the light there is extrapolated, as the radius to the -3.
    row, col = (size // 2 for size in psf.shape)
    dy, dx = int(_PSF_TRUSTED * row), int(_PSF_TRUSTED * col)
    rim = _PSF_TRUSTED**3 * float(psf[[row - dy, row + dy, row, row], [col, col, col - dx, col + dx]].mean())
    found = None
    for y, x, flux in model.found if model.trusted and reach > _MIN_REACH else ():
        box, _ = overlap(y, x, (4 * reach + 1,) * 2, shape)
        if flux * rim > limit * np.fmin.reduce(model.sigma[box][::4, ::4], axis=None):
            found = np.zeros(shape, bool) if found is None else found
            found[box] = True
    return found


def _without_background(
    image: np.ndarray, sigma: np.ndarray, earth: Earth | None, width: float, mesh: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the image without its background, in units of the noise, for point sources and for broad ones.

    The two are one array unless the glow is so steep that points need a finer background. The disk is NaN.
    """
    if earth is None:
        flat = (image - mesh_background(image, 4 * mesh)) / sigma
        left = np.abs(block_mean(flat, 4))
        if np.count_nonzero(left > 2) <= _STEEP_FRACTION * left.size:
            return flat, flat
        window = 2 * int(1.5 * width) + 3
        coarse = enlarge(running_background(block_mean(image, 4), window), 4, image.shape)
        return (image - running_background(image, window)) / sigma, (image - coarse) / sigma
    profile = radial_profile(image, earth)
    flat = in_strips(
        lambda values, radius, noise: (values - profile(radius)) / noise, image, earth.radius, sigma
    )
    disk = earth.box(0)
    flat[disk][earth.radius[disk] < 1] = np.nan  # So that its circles, up to half of all, are not fitted.
    near, lopsided = lopsided_part(flat, earth)
    flat[near] -= lopsided
    flat[near][earth.radius[near] < 1 + width / earth.size] = np.nan
    return flat, flat


def _shared_trail(
    residual: np.ndarray,
    allowed: np.ndarray,
    psf: np.ndarray,
    longest: float,
    correlation: NoiseCorrelation,
) -> np.ndarray:
    """Cut out the clearest stars, and return their trail."""
    width = width_of(psf)
    # A box as wide as the core finds clear stars nearly as well as the matched filter, and far faster.
    box_side = 2 * int(width / 2) + 1
    smooth = box_sum(residual, box_side)
    smooth *= np.float32(1 / (box_side * np.sqrt(correlation.area)))
    found = peaks.find_peaks(smooth, allowed, threshold=_CLEAR, slack=longest / 2, width=width)
    # The peak may lie anywhere along the trail, so a stamp is half as long again.
    side = 2 * int(0.75 * longest + 2 * width) + 1
    stamps = np.zeros((min(len(found.y), _TRAIL_STARS), side, side), np.float32)
    if not len(stamps) or longest < 1:
        return np.zeros(2)
    for stamp, y, x in zip(stamps, found.y, found.x, strict=False):
        box, part = overlap(y, x, stamp.shape, residual.shape)
        stamp[part] = residual[box]
    weights = np.minimum(found.significance[: len(stamps)] / _BRIGHT, 1) ** 2
    return trails.measure_trail(stamps, weights, psf, longest, correlation)
