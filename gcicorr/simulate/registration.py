"""Registration: the shift and turn that carry the detector's pixels onto those of L1B."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_BILINEAR_BLUR = np.array([1, 10, 1]) / 12  # has the variance of the triangular kernel, 1/6 pixel^2


@dataclass(frozen=True)
class Registration:
    """Where the detector lies on the L1B grid, and how it is interpolated.

    Attributes
    ----------
    method
        As `Flaws.resampling`. With ``none``, each pixel takes the nearest of the detector's.
    angle
        Degrees from +x towards +y of the detector's rows.
    shift
        Pixels (x, y) from the image's centre to the detector's.
    """

    method: str
    angle: float
    shift: tuple[float, float]

    def resampler(self, size: int) -> Callable[[np.ndarray], np.ndarray]:
        """Return what puts an image of the detector on L1B's pixels, mirrored where the grid overhangs it.

        Both images are (size, size).
        """
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        to_detector = np.array([[cos, -sin], [sin, cos]])  # acts on (row, column)
        centre, shift = np.full(2, (size - 1) / 2), to_detector @ self.shift[::-1]
        offset = centre - to_detector @ centre
        if self.method == "bilinear":
            return _Bilinear(to_detector, offset - shift, size)

        def resample(image: np.ndarray) -> np.ndarray:
            if self.method == "two_pass":
                shifted = ndimage.shift(image, shift, order=1, mode="mirror")
                return ndimage.affine_transform(shifted, to_detector, offset, order=3, mode="mirror")
            order = 3 if self.method == "cubic" else 0
            return ndimage.affine_transform(image, to_detector, offset - shift, order=order, mode="mirror")

        return resample


class _Bilinear:
    """`scipy.ndimage.affine_transform` of order 1, with weights kept: 4 times as fast on a frame's layers."""

    def __init__(self, matrix: np.ndarray, offset: np.ndarray, size: int) -> None:
        pixels, last = np.arange(size), size - 1
        corners, self._fractions = [], []
        for (per_row, per_column), start in zip(matrix, offset, strict=True):
            place = (per_row * pixels[:, None] + start).astype(np.float32) + (per_column * pixels).astype(
                np.float32
            )
            place = last - np.abs(last - np.abs(place))
            corner = np.minimum(np.floor(place), last - 1)
            corners.append(corner.astype(np.intp))
            self._fractions.append(place - corner)
        self._index = size * corners[0] + corners[1]

    def __call__(self, image: np.ndarray) -> np.ndarray:
        (down, right), size = self._fractions, len(image)
        a, b, c, d = (image.ravel()[step:].take(self._index) for step in (0, 1, size, size + 1))
        upper, lower = a + right * (b - a), c + right * (d - c)
        return upper + down * (lower - upper)


def mean_blur(image: np.ndarray, method: str) -> np.ndarray:
    """Return an image with the blur that interpolation gives on average. That of a cubic spline is nil."""
    if method in ("bilinear", "two_pass"):
        for axis in (0, 1):
            image = ndimage.convolve1d(image, _BILINEAR_BLUR, axis)
    return image
