"""Frames to a daily netCDF file in the mission's layout."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from gcicorr._version import __version__
from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.frame import DQ, PHOTONS_PER_RAYLEIGH, RADIANCE_UNIT, Frame
from gcicorr.core.units import unit_text
from gcicorr.geometry import clock, dates
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.view import View
from gcicorr.instrument import keywords
from gcicorr.io import cards, limits
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf import mission, pinhole
from gcicorr.io.netcdf.file import LOCK
from gcicorr.io.product import FORMAT_KEY, FORMAT_VERSION, describe_layer, product_header
from gcicorr.io.quiet import quiet

NOTICE = (
    "This is not an official product of the Carruthers mission. It was made by gcicorr, an independent "
    "implementation of the published calibration method."
)
BARE_NOTICE = "Written by gcicorr in the mission's layout. This is not an official product."

_RAYLEIGH = "1e6 photons/s/cm2"
_RADIANCE = "Radiance in Rayleigh (1e6 photons/s/cm2 over 4 pi sr); can be negative; NaN where unusable"
_TIME_UNITS = {1: "ms", 2: "nanoseconds since 2000-01-01T12:00:00"}
_UNITS = {"t_int": "s", "spacecraft_position": "km", "plate_scale": "degree"} | dict.fromkeys(
    ("cam_focal_length", "cam_ctr", "cam_skew", "earth_loc"), "pixel"
)
_ADDED = {
    mission.DQ_VARIABLE: "Data quality: the sum of the flag_masks that apply to the pixel",
    mission.HEADER_VARIABLE: "The image's FITS header, one card a line, with its WCS and provenance",
}
_VECTORS = {2: "xy", 3: "xyz", 4: "quat"}
_UNKNOWN_COUNT = np.int32(-1)
_SAME_PIXELS = 1e-3


def write_daily(frames: Iterable[Frame], path: Path, *, bare: bool = False, release: int = 2) -> None:
    """Write one channel's frames to a daily file, one at a time. An existing file is replaced, atomically.

    Radiance is written in Rayleigh, and any other unit as it is.

    Parameters
    ----------
    frames
        In time order, all of one channel, shape and unit, each with the L1B keywords and a celestial WCS.
    bare
        Write only the mission's own variables, without gcicorr's headers, flags, layers or format stamp.
    release
        2 for nanoseconds of TT and NaN outside the field; 1 for milliseconds of the day and ``mask_fov``.

    Raises
    ------
    OSError
        If the file cannot be written, as on a full disk.
    """
    if release not in _TIME_UNITS:
        raise ValueError(f"release must be 1 or 2, not {release!r}")
    with atomic_path(Path(path)) as partial:
        with _writing(partial):
            daily = _Daily(partial, mission.parse_name(path, exact=False), bare=bare, release=release)
        try:
            for frame in frames:
                with _writing(partial), quiet():
                    daily.append(frame)
            with _writing(partial):
                daily.finish()
        except BaseException:
            daily.abandon()
            raise


class _Daily:
    """A daily file that is being written. Variables are made when they first get a value."""

    def __init__(self, path: Path, name: mission.MissionName | None, *, bare: bool, release: int) -> None:
        import netCDF4

        self.dataset = netCDF4.Dataset(path.absolute(), "w", format="NETCDF4")
        self.path, self.name, self.bare, self.release = path, name, bare, release
        self.starts: list[datetime] = []
        self.kind: tuple[str, tuple[int, ...], str] | None = None
        self.field: np.ndarray | bool = False
        self.simulated = False

    def append(self, frame: Frame) -> None:
        """Add one frame."""
        header = product_header(frame)
        self._admit(frame, header)
        self.starts.append(keywords.start_time(header))
        self.simulated |= keywords.is_set(header.get("SIMULATE"))
        self._put_time()
        self._put_planes(frame)
        for name, value in (_exposure(header) | _geometry(frame, header)).items():
            self._put(name, value, units=_UNITS.get(name, "1"))
        if not self.bare:
            text = "\n".join(line.rstrip() for line in cards.lines(cards.to_text(header.cards)))
            self._put(mission.HEADER_VARIABLE, text, units="1")

    def finish(self) -> None:
        """Write what is known only after the last frame, and close the file."""
        if self.kind is None:
            raise InputError("there is no frame to write")
        if self.release == 1:
            self._create("mask_fov", np.dtype("i1"), ("row", "col"), {"units": "1"})[:] = self.field
        first, last = (self._on_file_clock(time) for time in (min(self.starts), max(self.starts)))
        attributes = {
            "Date_Start": dates.to_text(first),
            "Date_End": dates.to_text(last),
            "Data_version": ".".join(map(str, self.name.version if self.name else (1, 0))),
            "TEXT": "Simulated, not flight data. " * self.simulated + (BARE_NOTICE if self.bare else NOTICE),
        }
        added = {
            "Channel": self.kind[0],
            "Software": f"gcicorr {__version__}",
            FORMAT_KEY: np.int32(FORMAT_VERSION),
        }
        self.dataset.setncatts(attributes if self.bare else attributes | added)
        self.dataset.close()

    def abandon(self) -> None:
        """Close the file after a failure. If the library cannot let go of it, at least free its space."""
        with LOCK, suppress(RuntimeError, OSError):
            self.dataset.close()
        with suppress(OSError):
            os.truncate(self.path, 0)

    def _admit(self, frame: Frame, header: fits.Header) -> None:
        kind = (keywords.channel(header), frame.shape, unit_text(frame.unit))
        limits.check_count(len(self.starts) + 1, limits.MAX_FRAMES, "images")
        if self.kind is None:
            self.kind = kind
            sizes = {"time": None, "row": frame.shape[0], "col": frame.shape[1]}
            for name, size in (sizes | {name: size for size, name in _VECTORS.items()}).items():
                self.dataset.createDimension(name, size)
        if kind != self.kind:
            raise InputError(f"a daily file holds one channel, shape and unit, not {self.kind} and {kind}")

    def _on_file_clock(self, time: datetime) -> datetime:
        return time + timedelta(seconds=clock.tt_minus_utc(time)) if self.release == 2 else time

    def _put_time(self) -> None:
        reading, units = self._on_file_clock(self.starts[-1]), _TIME_UNITS[self.release]
        if self.release == 2:
            for name in ("time", "epoch"):
                count = np.int64((reading - dates.J2000) // timedelta(microseconds=1) * 1000)
                self._put(name, count, units=units, TIME_SCALE="TT")
        else:
            day = self.name.day if self.name else self.starts[0].date()
            midnight = datetime.combine(day, datetime.min.time(), UTC)
            self._put("time", (reading - midnight) / timedelta(milliseconds=1), units=units)

    def _put_planes(self, frame: Frame) -> None:
        radiance = frame.unit == RADIANCE_UNIT
        units = _RAYLEIGH if radiance else unit_text(frame.unit)
        scale = np.float32(PHOTONS_PER_RAYLEIGH if radiance else 1)
        image = frame.data.astype(np.float32, copy=False) / scale
        if frame.mask is not None:
            image[frame.mask] = np.nan
        if self.release == 1:
            outside = frame.has(DQ.OUTSIDE_FIELD)
            image[outside], self.field = 0, self.field | ~outside
        meaning = (
            _RADIANCE if radiance else "The image, summed over the exposure and not calibrated to radiance"
        )
        self._put("images", image, units=units, long_name=meaning)
        if radiance or not self.bare:
            self._put("mask_interpolation", frame.has(DQ.INTERPOLATED).astype(np.int8), units="1")
            sigma = np.full_like(image, np.nan) if frame.sigma is None else frame.sigma / scale
            self._put("image_uncertainty", sigma.astype(np.float32, copy=False), units=units)
        if not self.bare:
            bits = {
                "flag_masks": np.array(list(DQ), np.int16),
                "flag_meanings": " ".join(bit.name for bit in DQ),
            }
            self._put(mission.DQ_VARIABLE, frame.dq.astype(np.int16, copy=False), units="1", **bits)
            for name, layer in frame.layers.items():
                _check_layer(name, layer, frame)
                about = {"long_name": describe_layer(name), mission.LAYER_ATTRIBUTE: name}
                self._put(name, layer.astype(np.float32, copy=False) / scale, units=units, **about)

    def _put(self, name: str, value: Any, **attributes: Any) -> None:
        """Write the current frame's value of a variable."""
        if name not in self.dataset.variables:
            array = np.asarray(value)
            axes = ("row", "col") if array.ndim == 2 else tuple(_VECTORS[size] for size in array.shape)
            self._create(name, array.dtype, ("time", *axes), attributes)
        self.dataset.variables[name][len(self.starts) - 1] = value

    def _create(self, name: str, dtype: np.dtype, axes: tuple[str, ...], attributes: dict[str, Any]) -> Any:
        options: dict[str, Any] = {"fill_value": _UNKNOWN_COUNT} if name == "n_frames" else {}
        if len(axes) == 3 and self.kind:
            # Noise does not compress, but flags do. A small cache keeps memory flat over a day.
            options = {"chunksizes": (1, *self.kind[1]), "chunk_cache": 1}
            options |= (
                {"fill_value": np.nan} if dtype.kind == "f" else {"compression": "zlib", "complevel": 1}
            )
        variable = self.dataset.createVariable(name, str if dtype.kind == "U" else dtype, axes, **options)
        meaning = attributes.get("long_name") or (mission.VARIABLES | _ADDED)[name]
        variable.setncatts(
            {"long_name": meaning, "CATDESC": meaning, **attributes, "UNITS": attributes["units"]}
        )
        return variable


def _exposure(header: fits.Header) -> dict[str, Any]:
    count = np.int32(keywords.number(header, "NFRAMES")) if "NFRAMES" in header else _UNKNOWN_COUNT
    flags = {name: np.int8(keywords.is_set(header.get(key))) for name, key in mission.FLAG_KEYS.items()}
    return {
        "t_int": keywords.exposure(header),
        "n_frames": count,
        "filter": keywords.filter_name(header) if "FILTER" in header else "",
        **flags,
    }


def _geometry(frame: Frame, header: fits.Header) -> dict[str, Any]:
    view = View(Camera(frame.wcs, frame.shape), keywords.position(header))
    model = _pinhole(view.camera, header)
    return {
        "spacecraft_position": view.position,
        **{name: np.squeeze(getattr(model, name)) for name in pinhole.KEYS},
        "earth_loc": np.array(view.earth_pixel),
        "plate_scale": np.degrees(view.camera.scale),
    }


def _pinhole(camera: Camera, header: fits.Header) -> pinhole.Pinhole:
    """Return the model that the frame came with, while it still matches the WCS, or else one from the WCS."""
    with suppress(InputError):
        original = pinhole.Pinhole.from_header(header)
        if original.misfit(camera) < _SAME_PIXELS:
            return original
    model = pinhole.Pinhole.fit(camera)
    if (misfit := model.misfit(camera)) > _SAME_PIXELS:
        warn(
            InputWarning(
                f"the WCS is not a pinhole camera's: the quaternions are off by up to {misfit:.2g} pixels"
            )
        )
    return model


def _check_layer(name: str, layer: np.ndarray, frame: Frame) -> None:
    taken = {name.lower() for name in (*mission.VARIABLES, *_ADDED, *_VECTORS.values(), "row", "col")}
    if name.lower() in taken or not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"a layer cannot be named {name!r} in netCDF")
    if layer.shape != frame.shape:
        raise InputError(f"the {name} layer has shape {layer.shape}, and the image {frame.shape}")


@contextmanager
def _writing(partial: Path) -> Iterator[None]:
    """Hold the lock, and turn the library's errors, which give no cause, into the system's."""
    with LOCK:
        try:
            yield
        except (RuntimeError, OSError) as error:
            with partial.open("ab") as file:
                file.write(bytes(2**20))
            raise OSError(errno.EIO, f"the netCDF file could not be written ({error})") from error
