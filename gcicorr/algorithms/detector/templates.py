"""Small images of what a defect looks like, and of what light that came through the optics looks like."""

from functools import lru_cache
from itertools import product

import numpy as np

REACH = 3
SIDE = 2 * REACH + 1
"""A stamp is 7 x 7 pixels: enough for a star's core, and for a track to differ from a point."""

Y, X = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
"""The offsets of a flattened stamp's pixels from its middle."""

BILINEAR_SPREAD = 0.5
"""The sigma, in pixels, of the most that one bilinear interpolation spreads a pixel."""

_SEGMENTS = ((-1.0, 1.0, 8), (-0.5, 4.5, 20), (-4.5, 4.5, 16))
"""Where lines start and end, in pixels from the middle, and at how many angles: short, ending, and long."""

_SIDEWAYS = (-0.4, 0.0, 0.4)
"""How far lines pass from the middle, in pixels."""


@lru_cache(maxsize=16)
def defect_templates(spread: float, *, tracks: bool) -> np.ndarray:
    """Return hot pixels, and then tracks, at many subpixel places and angles.

    Parameters
    ----------
    spread
        The sigma, in pixels, to which resampling has spread a pixel; 0 if the image was not resampled.
    tracks
        Whether to include lines.

    Returns
    -------
    (N, SIDE^2) array
        Each has a peak of 1. The first is the middle pixel alone.
    """
    points = _points((0, -0.5, -0.25, 0.25, 0.5) if spread else (0,))
    sigma = spread if spread >= BILINEAR_SPREAD else None
    shapes = [_draw(points, None)]
    if sigma:
        shapes.append(_draw(points, sigma))
    if tracks:
        shapes.append(_draw(_lines(_SIDEWAYS), sigma))
    return np.concatenate(shapes)


@lru_cache(maxsize=16)
def scene_templates(sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Return stars, trails and arcs under a Gaussian PSF of `sigma` pixels.

    Returns
    -------
    narrow, broad : (N, SIDE^2) arrays
        Those as narrow as the PSF, which can only be bright, and broader ones, which may also be hollows.
    """
    near, far, lines = _points((-0.6, -0.3, 0, 0.3, 0.6)), _points((-2, -1, 0, 1, 2)), _lines(_SIDEWAYS)
    narrow = [_draw(paths, sigma) for paths in (near, far, lines)]
    broad = [_draw(near, 1.25 * sigma), _draw(far, 1.6 * sigma), _draw(_lines((0,)), 1.4 * sigma)]
    return np.concatenate(narrow), np.concatenate(broad)


def _points(steps: tuple[float, ...]) -> list[np.ndarray]:
    """Return a path of one point, as x + iy, for each place on a square grid."""
    return [np.array([complex(x, y)]) for x, y in product(steps, repeat=2)]


def _lines(offsets: tuple[float, ...]) -> list[np.ndarray]:
    """Return a path of points half a pixel apart for each of `_SEGMENTS`, its angles, and the offsets."""
    lines = []
    for start, end, count in _SEGMENTS:
        along = np.arange(start, end + 0.25, 0.5)
        turns = np.exp(1j * np.pi * (1 if start == -end else 2) * np.arange(count) / count)
        lines += [(along + 1j * offset) * turn for turn, offset in product(turns, offsets)]
    return lines


def _draw(paths: list[np.ndarray], sigma: float | None) -> np.ndarray:
    """Return a stamp for each path, with its points spread by a Gaussian or else bilinearly."""
    points = np.concatenate(paths)[:, None]
    dx, dy = np.abs(X - points.real), np.abs(Y - points.imag)
    if sigma:
        light = np.exp(-0.5 * (dx**2 + dy**2) / sigma**2)
    else:
        light = np.maximum(1 - dx, 0) * np.maximum(1 - dy, 0)
    stamps = np.add.reduceat(light, np.cumsum([0, *map(len, paths[:-1])]))
    return (stamps / stamps.max(axis=1, keepdims=True)).astype(np.float32)
