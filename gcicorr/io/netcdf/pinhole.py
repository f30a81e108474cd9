"""The mission's camera model, to and from a WCS."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import separation, to_angles, to_vectors
from gcicorr.instrument import keywords

KEYS = {
    "spacecraft_attitude": ("SCATT1", "SCATT2", "SCATT3", "SCATT4"),
    "cam_attitude": ("CAMATT1", "CAMATT2", "CAMATT3", "CAMATT4"),
    "cam_focal_length": ("CAMFOCX", "CAMFOCY"),
    "cam_ctr": ("CAMCTRX", "CAMCTRY"),
    "cam_skew": ("CAMSKEW",),
}
"""The header keywords that carry each variable of the model."""

_NORM_TOLERANCE = 1e-3  # Allows a quaternion with three decimals, and no other four numbers.
_SAME_PIXELS = 1e-3


@dataclass(frozen=True)
class Pinhole:
    """A pinhole camera, with the mission's names for its parts.

    With R(q) the active rotation of a quaternion (scalar last), zero-based pixel (col, row) looks along
    ``-R(spacecraft_attitude) R(cam_attitude) ((col - cx - skew yn) / fx, yn, 1)``, where
    ``yn = (row - cy) / fy``.
    """

    spacecraft_attitude: np.ndarray
    cam_attitude: np.ndarray
    cam_focal_length: np.ndarray
    cam_ctr: np.ndarray
    cam_skew: np.ndarray

    def __post_init__(self) -> None:
        for name in ("spacecraft_attitude", "cam_attitude"):
            length = np.linalg.norm(getattr(self, name))
            if not abs(length - 1) < _NORM_TOLERANCE:
                raise InputError(f"{name} is not a unit quaternion: its length is {length:.4g}")
        for name in ("cam_focal_length", "cam_ctr", "cam_skew"):
            if not np.isfinite(getattr(self, name)).all():
                raise InputError(f"{name} has no value")
        if np.abs(self.cam_focal_length).min() < 1:
            raise InputError(f"cam_focal_length is {self.cam_focal_length.tolist()}; it must be in pixels")

    @classmethod
    def from_header(cls, header: fits.Header) -> Self:
        """Return the model that `cards` stored."""
        return cls(*(np.array([keywords.number(header, key) for key in keys]) for keys in KEYS.values()))

    @classmethod
    def fit(cls, camera: Camera) -> Self:
        """Return the pinhole that best fits a camera, about its reference pixel. For TAN it is exact.

        The whole rotation goes to the spacecraft, and the sign of the second focal length gives the parity.
        """
        centre, pixels = camera.wcs.wcs.crpix - 1, _grid(camera)
        axis, sight = camera.directions(*centre), camera.directions(*pixels.T)
        tangent = sight / (sight @ axis)[:, None] - axis
        if not np.isfinite(tangent).all():
            raise InputError("the WCS is too far from a pinhole camera's to be written as netCDF")
        across, inverse = np.linalg.qr(np.linalg.lstsq(pixels - centre, tangent, rcond=None)[0].T)
        signs = np.full(2, np.sign(inverse[0, 0]))
        if np.linalg.det(np.column_stack([across, axis])) > 0:
            signs[1] *= -1
        matrix = np.linalg.inv(signs[:, None] * inverse)
        attitude = _quaternion(-np.column_stack([across * signs, axis]))
        return cls(attitude, np.array([0.0, 0, 0, 1]), np.diag(matrix), centre, matrix[0, 1:].round(8) + 0.0)

    def misfit(self, camera: Camera) -> float:
        """Return the largest difference from a camera's lines of sight, in pixels."""
        pixels = _grid(camera)
        axis, steps = self._axes()
        sight = axis + (pixels - self.cam_ctr) @ steps.T
        return float(separation(sight, camera.directions(*pixels.T)).max() / camera.scale)

    def cards(self) -> list[fits.Card]:
        """Return the model itself as header cards."""
        return [
            fits.Card(key, float(value), name)
            for name, keys in KEYS.items()
            for key, value in zip(keys, getattr(self, name), strict=True)
        ]

    def wcs_cards(self) -> list[fits.Card]:
        """Return the gnomonic WCS that has the same lines of sight."""
        axis, steps = self._axes()
        ra, dec = (float(angle) for angle in to_angles(axis))
        east = to_vectors(ra + 90, 0)
        matrix = np.degrees(np.array([east, np.cross(axis, east)]) @ steps)
        scale = float(np.sqrt(abs(np.linalg.det(matrix))))
        values: dict[str, object] = {"WCSAXES": 2, "RADESYS": "ICRS", "LONPOLE": 180.0}
        for i, (kind, angle) in enumerate((("RA---TAN", ra), ("DEC--TAN", dec)), start=1):
            values |= {f"CTYPE{i}": kind, f"CUNIT{i}": "deg", f"CRVAL{i}": angle, f"CDELT{i}": scale}
            values |= {f"CRPIX{i}": float(self.cam_ctr[i - 1] + 1)}
            values |= {f"PC{i}_{j}": float(matrix[i - 1, j - 1] / scale) for j in (1, 2)}
        return [fits.Card(key, value) for key, value in values.items()]

    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the optical axis, and the steps on its tangent plane for one pixel in x and in y."""
        rotation = -_matrix(self.spacecraft_attitude) @ _matrix(self.cam_attitude)
        (fx, fy), skew = self.cam_focal_length, self.cam_skew[0]
        return rotation[:, 2], rotation[:, :2] @ np.linalg.inv([[fx, skew], [0, fy]])


def closest_model(camera: Camera, header: fits.Header) -> Pinhole:
    """Return the model that the frame came with, while it still matches the WCS, or else one from the WCS.

    A crop or a pointing correction moves only the optical axis, so the quaternions stay.
    """
    with suppress(InputError):
        original = Pinhole.from_header(header)
        for model in (original, replace(original, cam_ctr=camera.wcs.wcs.crpix - 1)):
            if model.misfit(camera) < _SAME_PIXELS:
                return model
    model = Pinhole.fit(camera)
    if (misfit := model.misfit(camera)) > _SAME_PIXELS:
        warn(
            InputWarning(
                f"the WCS has distortion, which the mission's pinhole camera cannot hold: "
                f"the quaternions are off by up to {misfit:.2g} pixels"
            )
        )
    return model


def _grid(camera: Camera) -> np.ndarray:
    y, x = np.meshgrid(*(np.linspace(-0.5, size - 0.5, 9) for size in camera.shape))
    return np.column_stack([x.ravel(), y.ravel()])


def _matrix(quaternion: np.ndarray) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    return Rotation.from_quat(quaternion).as_matrix()


def _quaternion(matrix: np.ndarray) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    return Rotation.from_matrix(matrix).as_quat(canonical=True)
