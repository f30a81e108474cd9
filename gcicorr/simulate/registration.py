"""Registration: the shift and turn that carry the detector's pixels onto those of L1B."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_SPLINE_ORDER = {"none": 0, "bilinear": 1, "cubic": 3, "two_pass": 3}
_BILINEAR_BLUR = np.array([1, 10, 1]) / 12  # has the variance of the triangular kernel, 1/6 pixel^2


@dataclass(frozen=True)
class Registration:
    """Where the detector lies on the L1B raster, and how it is interpolated.

    Attributes
    ----------
    method
        As `Flaws.resampling`. With ``none``, each pixel takes the nearest of the detector's.
    angle
        Degrees from +x towards +y of the detector's rows.
    shift
        Pixels (x, y) from the raster's centre to the detector's.
    """

    method: str
    angle: float
    shift: tuple[float, float]

    def resample(self, image: np.ndarray) -> np.ndarray:
        """Return a square image of the detector on L1B's pixels, mirrored where the raster overhangs it."""
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        to_detector = np.array([[cos, -sin], [sin, cos]])  # acts on (row, column)
        centre, shift = np.full(2, (len(image) - 1) / 2), np.array(self.shift[::-1])
        if self.method == "two_pass":
            image, shift = ndimage.shift(image, to_detector @ shift, order=1, mode="mirror"), np.zeros(2)
        offset = centre - to_detector @ (centre + shift)
        order = _SPLINE_ORDER[self.method]
        return ndimage.affine_transform(image, to_detector, offset, order=order, mode="mirror")


def mean_blur(image: np.ndarray, method: str) -> np.ndarray:
    """Return an image with the blur that interpolation gives on average. That of a cubic spline is nil."""
    if method in ("bilinear", "two_pass"):
        for axis in (0, 1):
            image = ndimage.convolve1d(image, _BILINEAR_BLUR, axis)
    return image
