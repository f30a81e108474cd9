"""Signs that a daily file was edited in a way that its geometry does not follow."""

from dataclasses import replace

import numpy as np

from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.geometry import dates
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.view import View
from gcicorr.instrument import keywords
from gcicorr.io.netcdf import mission
from gcicorr.io.netcdf.day import Day
from gcicorr.io.netcdf.headers import Variables
from gcicorr.io.netcdf.pinhole import Pinhole

# Each is larger than what saving a variable as float32 changes, and too small to change a result.
_SAME_SECONDS = 0.01
_SAME_KM = 1.0
_SAME_PIXELS = 0.01

_OFF_CENTRE_PIXELS = 5
"""Registration puts Earth within about a pixel of N/2."""


def check_variables(day: Day, index: int, frame: Frame) -> None:
    """Refuse an image of a product whose time or geometry variables contradict its stored header."""
    try:
        variables = Variables(day)
        stated, model = variables.exposure(index), variables.camera(index)
    except InputError:
        return  # Variables may be dropped, since the header has all that they held.
    header = frame.meta
    delay = dates.parse(stated["DATE-OBS"]) - keywords.start_time(header)
    same_camera = model is None or _matches(model, Camera(frame.wcs, frame.shape), day.origin)
    differs = {
        "time": abs(delay.total_seconds()) > _SAME_SECONDS,
        "t_int": abs(keywords.exposure(stated) - keywords.exposure(header)) > _SAME_SECONDS,
        "spacecraft_position": np.abs(keywords.position(stated) - keywords.position(header)).max() > _SAME_KM,
        "the camera model": not same_camera,
    }
    if changed := [name for name, is_changed in differs.items() if is_changed]:
        raise InputError(
            f"{changed[0]} no longer agrees with {mission.HEADER_VARIABLE}, so one of them was edited; "
            f"drop {mission.HEADER_VARIABLE} to have the variables read"
        )


def check_centring(frame: Frame) -> None:
    """Warn if Earth is far from the centre of an L1C image, as after a crop that the file does not record."""
    x, y = View(Camera(frame.wcs, frame.shape), keywords.position(frame.meta)).earth_pixel
    rows, cols = frame.shape
    if not np.hypot(x - cols / 2, y - rows / 2) <= _OFF_CENTRE_PIXELS:
        warn(
            InputWarning(
                f"its geometry has Earth at ({x:.0f}, {y:.0f}), not in the middle of {cols} x {rows} pixels; "
                "if the file was cropped, its geometry is wrong: crop the frame that gcicorr.read returns"
            )
        )


def _matches(model: Pinhole, camera: Camera, origin: tuple[int, int]) -> bool:
    """Say whether a model is as near to a camera as a pinhole can be, whether or not it followed a crop."""
    misfit = min(replace(model, cam_ctr=model.cam_ctr - shift).misfit(camera) for shift in {origin, (0, 0)})
    if misfit < _SAME_PIXELS:
        return True
    # No pinhole matches a WCS with distortion, and after a crop the best one is not the one that was stored.
    best = Pinhole.fit(camera).misfit(camera)
    return best > _SAME_PIXELS / 2 and (any(origin) or misfit < 2 * best)
