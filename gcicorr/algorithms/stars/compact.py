"""Bright compact sources that do not look like the PSF: saturated, bloomed or broadened stars."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.boxes import Box, widened, within
from gcicorr.algorithms.common.filters import box_sum, dilate
from gcicorr.algorithms.fitting.medians import row_medians
from gcicorr.algorithms.holes.spill import wing_light
from gcicorr.algorithms.stars.model import CLINGING_LIGHT, StarModel

_BRIGHT = 12.0
"""The mean of 2 x 2 pixels, in sigma, that the star model must leave unexplained. No noise comes near it."""

_SKY_DISTANCE = 5
"""The pixels from a source at which its light no longer raises the estimate of the noise."""

_OUTLINE = 0.15
"""The fraction of its peak at which a source's size and isolation are judged."""

_LARGEST_RADIUS = 6.0
_MIN_WIDTH = 2.0
"""A source is compact if its outline has at most the area of a circle of 6 PSF widths, each 2 px or more."""

_ISOLATION = 0.1
"""The fraction of a source's peak that its surroundings may reach, up or down. Ripples reach more."""

_SHARP_AREA, _DEFECT_EDGE = 0.6, 2.5
"""A source with less area above half its peak, in squared PSF widths, is sharper than a star (which has 0.8).
It is a defect and has no wings, so only its pixels over 2.5 sigma are masked."""

_WING_ERROR = 0.1
"""The fraction of the modelled wings that may be wrong. They are masked where that is more than the noise."""

_FLUX_ERROR, _MAX_HIDDEN_FLUX = 1 / 3, 100.0
"""The usual error of the flux that a source shows, and how many times more a saturated one may have."""

_EIGHT_WAYS = np.ones((3, 3), bool)


def add_compact_sources(
    model: StarModel, flat: np.ndarray, searched: np.ndarray, psf: np.ndarray, width: float
) -> int:
    """Mask the bright, isolated sources that the model has not explained, and model their wings.

    Parameters
    ----------
    model
        The stars found so far. Its `mask` and `light` are changed.
    flat : (rows, cols) array
        The image over its noise, without its broad background.
    searched : (rows, cols) bool array
        Where such a source may lie.
    psf, width
        The PSF, and its full width at half maximum in pixels.

    Returns
    -------
    int
        The number of sources that were new.
    """
    if not (blocks := _unexplained_blocks(model, flat, searched)).any():
        return 0
    width, count = max(width, _MIN_WIDTH), 0
    for part in ndimage.find_objects(ndimage.label(dilate(blocks, 2))[0]):
        seed = tuple(slice(2 * side.start, 2 * side.stop) for side in part)
        box = widened(seed, int(_LARGEST_RADIUS * width))
        outline = _isolated_outline(flat[box], model, box, within(seed, box), width)
        if outline is None or not searched[box][outline].all():
            continue
        count += not model.mask[box][outline].any()
        source = np.where(outline, flat[box], 0)
        if model.trusted and np.count_nonzero(source > source.max() / 2) < _SHARP_AREA * width**2:
            model.mask[box] |= source > _DEFECT_EDGE
        else:
            _take_out(model, flat, box, outline, psf)
    return count


def _unexplained_blocks(model: StarModel, flat: np.ndarray, searched: np.ndarray) -> np.ndarray:
    """Return which blocks of 2 x 2 pixels hold bright light that is neither masked nor modelled."""
    pixels = np.flatnonzero(flat > _BRIGHT / 2)
    pixels = pixels[searched.take(pixels) & ~model.mask.take(pixels)]
    y, x = np.divmod(pixels, flat.shape[1])
    sigma = model.sigma.take(pixels)
    # A bright source raises its own noise, so it is judged by that of the sky on its four sides.
    steps = _SKY_DISTANCE * np.array([1, -1, flat.shape[1], -flat.shape[1]])
    sky_noise = np.fmin(row_medians(model.sigma.take(pixels[:, None] + steps, mode="clip")), sigma)
    rows, cols = ((size + 1) // 2 for size in flat.shape)
    excess = (flat.take(pixels) * sigma - model.light.take(pixels)) / sky_noise
    return np.bincount(y // 2 * cols + x // 2, excess, rows * cols).reshape(rows, cols) > 4 * _BRIGHT


def _isolated_outline(
    flat: np.ndarray, model: StarModel, box: Box, seed: Box, width: float
) -> np.ndarray | None:
    """Return the pixels, in `box`, of the source that peaks in `seed`; None unless it is isolated."""
    known, sigma = model.allowed[box], model.sigma[box]
    # In units of the sky's noise, since a bright source raises its own.
    signal = np.where(known, flat * sigma / np.median(sigma[known]), 0)
    smooth = box_sum(signal, 3) / 9
    smooth -= np.median(smooth[known])
    peak = smooth[seed].max()
    summit = np.zeros(smooth.shape, bool)
    summit[seed] = smooth[seed] == peak
    outline = ndimage.binary_propagation(summit, _EIGHT_WAYS, smooth > _OUTLINE * peak) & known
    near = dilate(outline, int(width))
    others = dilate(model.mask[box], 1)
    surroundings = smooth[dilate(near, int(3 * width)) & ~near & known & ~others]
    # An outline that leaves the box is part of something longer, unless the image ends there.
    ends = zip((*outline[[0, -1]], *outline.T[[0, -1]]), _open_sides(box, model.mask.shape), strict=True)
    leaves = any(is_open and pixels.any() for pixels, is_open in ends)
    is_compact = 0 < outline.sum() <= np.pi * (_LARGEST_RADIUS * width) ** 2 and not leaves
    is_isolated = surroundings.size > 0 and np.abs(surroundings).max() < _ISOLATION * peak + CLINGING_LIGHT
    return outline if is_compact and is_isolated else None


def _open_sides(box: Box, shape: tuple[int, ...]) -> list[bool]:
    """Return whether the image goes on past a box's first and last row, and its first and last column."""
    return [
        beyond for side, size in zip(box, shape, strict=True) for beyond in (side.start > 0, side.stop < size)
    ]


def _take_out(model: StarModel, flat: np.ndarray, box: Box, outline: np.ndarray, psf: np.ndarray) -> None:
    """Model the wings of a source, and mask it out to where what is left sinks into the noise."""
    window = widened(box, max(psf.shape) // 2)
    core = np.zeros(flat[window].shape, bool)
    core[within(box, window)] = outline
    allowed, sigma = model.allowed[window], model.sigma[window]
    core = dilate(core, 2)

    def left() -> np.ndarray:
        return np.where(allowed, flat[window] - model.light[window] / sigma, 0)

    excess = np.where(core & allowed, left() * sigma, 0)
    # A star that was fitted by its wings has more light in the model than its clipped core shows.
    if (
        model.trusted
        and -excess.sum() < _FLUX_ERROR * model.light[window][core].sum() + sigma[core & allowed].sum()
    ):
        wings = wing_light(np.where(core & allowed, flat[window] * sigma, 0), core, psf)
        model.light[window] += wing_light(excess, core, psf)
        model.mask[window] |= dilate(core, 2) & allowed
        # What the core shows is a lower limit if it is saturated, so the wings set their own level.
        model.adjust_light(flat, window, _FLUX_ERROR * wings, limit=_MAX_HIDDEN_FLUX / _FLUX_ERROR)
        uncertain = core | (_WING_ERROR * model.light[window] > sigma)
        core = ndimage.binary_propagation(core, _EIGHT_WAYS, uncertain)
    residual = left()
    smooth = np.abs(box_sum(residual, 3) / 9 - np.median(residual[allowed]))
    clinging = dilate(core, int(outline.sum() ** 0.5) + 4) & (smooth > CLINGING_LIGHT)
    model.mask[window] |= dilate(ndimage.binary_propagation(core, _EIGHT_WAYS, core | clinging), 1) & allowed
