"""Rectangular parts of an image, as pairs of slices."""

from functools import lru_cache

import numpy as np

Box = tuple[slice, ...]


def overlap(y: int, x: int, small: tuple[int, ...], large: tuple[int, ...]) -> tuple[Box, Box]:
    """Return where a `small` stamp centred on (x, y) meets a `large` image: in the image and in the stamp."""
    # astropy.nddata.overlap_slices does the same in 40 us, which is a fifth of the work on a faint star.
    top, left = y - small[0] // 2, x - small[1] // 2
    rows = slice(max(top, 0), min(top + small[0], large[0]))
    cols = slice(max(left, 0), min(left + small[1], large[1]))
    return (rows, cols), (
        slice(rows.start - top, rows.stop - top),
        slice(cols.start - left, cols.stop - left),
    )


def widened(box: Box, margin: int) -> Box:
    """Return a box with `margin` more pixels on every side. It may overhang the image's far edges."""
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)


def within(box: Box, outer: Box) -> Box:
    """Return the slices of a box, counted from the corner of a larger one that holds it."""
    return tuple(
        slice(side.start - own.start, side.stop - own.start) for side, own in zip(box, outer, strict=True)
    )


def neighbourhoods(image: np.ndarray, y: np.ndarray, x: np.ndarray, reach: int) -> np.ndarray:
    """Return the square round each of N pixels, as (N, (2 reach + 1)^2). Beyond the image is NaN."""
    places, inside = neighbour_indices(image.shape, y, x, reach)
    values = image.take(places)
    if not inside.all():
        values[~inside] = np.nan
    return values


def neighbour_indices(
    shape: tuple[int, ...], y: np.ndarray, x: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of `neighbourhoods`, and whether each is on the image. The others are 0."""
    (dy, dx), (rows, cols) = _offsets(reach), shape
    places = (y * cols + x)[:, None] + (dy * cols + dx)
    inside = np.ones(places.shape, bool)
    edge = np.flatnonzero((np.minimum(y, x) < reach) | (y >= rows - reach) | (x >= cols - reach))
    if len(edge):
        row, col = y[edge, None] + dy, x[edge, None] + dx
        inside[edge] = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
        places[edge] *= inside[edge]
    return places, inside


@lru_cache(maxsize=16)
def _offsets(reach: int) -> np.ndarray:
    return np.indices((2 * reach + 1,) * 2).reshape(2, -1) - reach
