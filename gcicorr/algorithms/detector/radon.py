"""Straight segments that stand out of an image, by Brady's fast Radon transform.

Brady 1998, SIAM Journal on Computing 27, 107. Sums along all segments of a length come from those of half the
length, so all directions together cost a few passes over the image.
"""

from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

LENGTH = 16
"""The pixels in a segment."""

MAX_SCORE = 7
"""The limit of a pixel's score, so that a segment's sum fits one byte. Adding bytes is four times as fast."""


class Segment(NamedTuple):
    """A segment centred on (x, y), with a `slope` dx/dy from -1 to 1, in an image or in its transpose."""

    significance: float
    is_transposed: bool
    y: float
    x: float
    slope: float


def find_segments(scores: np.ndarray, threshold: float) -> list[Segment]:
    """Find the segments whose sums stand `threshold` sigma above those of their direction.

    Parameters
    ----------
    scores : (rows, cols) int8 array
        An image without its background, within `MAX_SCORE`, and with noise of about 2. Each side is at least
        3 `LENGTH`.

    Returns
    -------
    list of Segment
        The most significant first. Many lie on the same line.
    """
    segments: list[Segment] = []
    for is_transposed, plane in ((False, scores), (True, np.ascontiguousarray(scores.T))):
        for is_mirrored, view in ((False, plane), (True, plane[:, ::-1])):
            sums = line_sums(view)
            # Along stripes the sums scatter more. The middle half of a round field is all data.
            rows, cols = (size // 4 for size in sums.shape[1:])
            sample = sums[:, rows : -rows : rows // 6 + 1, cols : -cols : cols // 64 + 1]
            scatter = np.maximum(np.sqrt(np.pi / 2) * np.abs(sample).mean(axis=(1, 2)), LENGTH**0.5)
            shift, strip = np.nonzero(sums.max(axis=2) > threshold * scatter[:, None])
            first = sums[shift, strip].argmax(axis=1)
            significance = sums[shift, strip, first] / scatter[shift]
            y, x = strip * (LENGTH // 2) + (LENGTH - 1) / 2, first - LENGTH + shift / 2
            slope = shift / (LENGTH - 1)
            if is_mirrored:
                x, slope = view.shape[1] - 1 - x, -slope
            segments += map(Segment, significance, repeat(is_transposed), y, x, slope)
    return sorted(segments, reverse=True)


def line_sums(scores: np.ndarray) -> np.ndarray:
    """Sum (rows, cols) int8 scores down each segment that moves 0 to `LENGTH` - 1 columns to the right.

    Returns
    -------
    (shifts, strips, LENGTH + cols) int8 array
        A strip starts every half `LENGTH` of rows. The last axis is a segment's first column, plus `LENGTH`.
    """
    rows, width = len(scores) - len(scores) % (LENGTH // 2), scores.shape[1] + LENGTH
    # The rows lie end to end with zeros between them, so a line that leaves one adds nothing from the next.
    sums = np.zeros((1, rows + 2, width), np.int8)
    sums[0, :rows, LENGTH:] = scores[:rows]
    while (count := len(sums)) < LENGTH:
        step = 1 if 2 * count == LENGTH else 2
        rows = rows - 1 if step == 1 else rows // 2
        longer = np.zeros((count, 2, rows + 2, width), np.int8)
        # Two half segments that each move s columns make one that moves 2s, or 2s + 1.
        strides = (sums.strides[0] + 1, 1, step * width, 1)
        second = as_strided(sums[0, 1:], (count, 2, rows, width), strides, writeable=False)
        np.add(sums[:, None, : step * rows : step], second, out=longer[:, :, :rows])
        sums = longer.reshape(2 * count, rows + 2, width)
    return sums[:, :rows]
