"""Small images of what a defect looks like, and of what light that came through the optics looks like."""

from functools import lru_cache
from itertools import product

import numpy as np

REACH = 3
SIDE = 2 * REACH + 1
"""A stamp is 7 x 7 pixels: enough for a star's core, and for a track to differ from a point."""

_Y, _X = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)

_SEGMENTS = ((-1.0, 1.0, 8), (-0.5, 4.5, 20), (-4.5, 4.5, 16))
"""Where lines start and end, in pixels from the middle, and at how many angles: short, ending, and long."""

_SAMPLES_PER_PIXEL = 2


@lru_cache(maxsize=16)
def defect_templates(spread: float) -> tuple[np.ndarray, int]:
    """Return hot pixels and tracks at many subpixel places and angles.

    Parameters
    ----------
    spread
        The sigma, in pixels, to which resampling has spread a pixel. Under 0.5 it is taken to be bilinear.

    Returns
    -------
    templates : (N, SIDE^2) array
        Each has a peak of 1.
    points : int
        How many of them, at the start, are points.
    """
    points = [np.array([complex(x, y)]) for x, y in product((-0.5, -0.25, 0, 0.25, 0.5), repeat=2)]
    lines = _lines((-0.4, 0, 0.4))
    shapes = [_draw(points, None), *([_draw(points, spread)] if spread >= 0.5 else [])]
    return np.concatenate([*shapes, _draw(lines, spread if spread >= 0.5 else None)]), sum(map(len, shapes))


@lru_cache(maxsize=16)
def scene_templates(sigma: float) -> np.ndarray:
    """Return stars, trails and arcs that are at least as wide as a Gaussian PSF, as (N, SIDE^2)."""
    near, far = (
        [np.array([complex(x, y)]) for x, y in product(steps, repeat=2)]
        for steps in ((-0.6, -0.3, 0, 0.3, 0.6), (-2, -1, 0, 1, 2))
    )
    shapes = [
        (near, 1),
        (near[::2], 1.25),
        (far, 1),
        (far, 1.6),
        (_lines((-0.4, 0, 0.4)), 1),
        (_lines((0,)), 1.5),
    ]
    return np.concatenate([_draw(paths, factor * sigma) for paths, factor in shapes])


def _lines(offsets: tuple[float, ...]) -> list[np.ndarray]:
    """Return points, as x + iy, along each of `_SEGMENTS` at each of its angles and offsets to the side."""
    lines = []
    for start, end, count in _SEGMENTS:
        along = np.linspace(start, end, round(_SAMPLES_PER_PIXEL * (end - start)) + 1)
        turns = np.exp(1j * np.pi * (1 if start == -end else 2) * np.arange(count) / count)
        lines += [(along + 1j * offset) * turn for turn, offset in product(turns, offsets)]
    return lines


def _draw(paths: list[np.ndarray], sigma: float | None) -> np.ndarray:
    """Return a stamp for each path of points, spread by a Gaussian or else bilinearly."""
    points = np.concatenate(paths)[:, None]
    dx, dy = np.abs(_X - points.real), np.abs(_Y - points.imag)
    light = (
        np.exp(-0.5 * (dx**2 + dy**2) / sigma**2) if sigma else np.maximum(1 - dx, 0) * np.maximum(1 - dy, 0)
    )
    stamps = np.add.reduceat(light, np.cumsum([0, *map(len, paths[:-1])]))
    return (stamps / stamps.max(axis=1, keepdims=True)).astype(np.float32)
