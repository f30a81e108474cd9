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
from gcicorr.core.extensions import FORMAT_KEY, PLAIN_FORMAT, describe_layer, has_tables, layer_extensions
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH, RADIANCE_UNIT, radiance_factor, unit_text
from gcicorr.geometry import clock, dates
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.view import View
from gcicorr.instrument import keywords
from gcicorr.io import cards, limits, rounding
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf import mission, pinhole
from gcicorr.io.netcdf.carried import RENAMED_PREFIX, Carried, to_carry
from gcicorr.io.netcdf.file import LOCK
from gcicorr.io.product import product_header
from gcicorr.io.quiet import quiet
from gcicorr.io.wcs import PRIMARY_WCS

NOTICE = (
    "This is not an official product of the Carruthers mission. It was made by gcicorr, an independent "
    "implementation of the published calibration method."
)
REFINED_NOTICE = (
    f"This is not an official product of the Carruthers mission. It is L1C that was "
    f"{mission.REFINED_NOTICE}, an independent program."
)
BARE_NOTICE = "Written by gcicorr in the mission's layout. This is not an official product."

_RAYLEIGH = "1e6 photons/s/cm2"
_RADIANCE = "Radiance in Rayleigh (1e6 photons/s/cm2 over 4 pi sr); can be negative; NaN where unusable"
_TIME_UNITS = {1: "ms", 2: "nanoseconds since 2000-01-01T12:00:00"}
_UNITS = {"t_int": "s", "spacecraft_position": "km", "plate_scale": "degree"} | dict.fromkeys(
    ("cam_focal_length", "cam_ctr", "cam_skew", "earth_loc"), "pixel"
)
_VECTORS = {2: "xy", 3: "xyz", 4: "quat"}
_UNKNOWN_COUNT = np.int32(-1)
_PIXEL_CHUNK = 64  # Reading takes only the first row and column of the pixel numbers.
_TAKEN = {
    name.lower() for name in (*mission.VARIABLES, *mission.ADDED_VARIABLES, *_VECTORS.values(), "row", "col")
}


def write_daily(
    frames: Iterable[Frame],
    path: Path,
    *,
    bare: bool = False,
    release: int = 2,
    compress: bool = False,
    version: tuple[int, ...] | None = None,
) -> None:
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
    compress
        Round the values to far below the noise, and deflate them. Any netCDF reader still opens the file.
    version
        The data version to state. The default is that in the file's name, or else 1.0.

    Raises
    ------
    OSError
        If the file cannot be written, as on a full disk.
    """
    if release not in _TIME_UNITS:
        raise ValueError(f"release must be 1 or 2, not {release!r}")
    with atomic_path(Path(path)) as partial:
        with _writing(partial):
            daily = _Daily(
                partial, mission.parse_name(path, exact=False), bare=bare, release=release, compress=compress
            )
        try:
            for frame in frames:
                with _writing(partial), quiet():
                    daily.append(frame)
            with _writing(partial):
                daily.finish(version)
        except BaseException:
            daily.abandon()
            raise


class _Daily:
    """A daily file that is being written. Variables are made when they first get a value."""

    def __init__(
        self, path: Path, name: mission.MissionName | None, *, bare: bool, release: int, compress: bool
    ) -> None:
        import netCDF4

        self.dataset = netCDF4.Dataset(path.absolute(), "w", format="NETCDF4")
        self.path, self.name, self.bare, self.release = path, name, bare, release
        self.starts: list[datetime] = []
        self.kind: tuple[str, tuple[int, ...], str] | None = None
        self.field: np.ndarray | bool = False
        self.compress, self.simulated, self.refined = compress, False, False

    def append(self, frame: Frame) -> None:
        """Add one frame."""
        if frame.unit != RADIANCE_UNIT and radiance_factor(frame.unit):
            frame = frame.convert_unit_to(RADIANCE_UNIT)
        header = product_header(frame)
        self._admit(frame, header)
        self.starts.append(keywords.start_time(header))
        self.simulated |= keywords.is_set(header.get("SIMULATE"))
        self.refined |= keywords.is_set(header.get("REFINED"))
        self._put_time()
        self._put_planes(frame)
        view = View(Camera(frame.wcs, frame.shape), keywords.position(header))
        model = pinhole.closest_model(view.camera, header)
        for name, value in (_exposure(header) | _geometry(view, model)).items():
            self._put(name, value, units=_UNITS.get(name, "1"))
        for variable in to_carry(frame, header):
            self._put_carried(variable)
        if not self.bare:
            kept = list(header.cards)
            if has_tables(frame.wcs):  # A header alone cannot hold them.
                kept = [*model.wcs_cards(), *cards.without(kept, PRIMARY_WCS)]
            text = "\n".join(line.rstrip() for line in cards.lines(cards.to_text(kept)))
            self._put(mission.HEADER_VARIABLE, text, units="1")

    def finish(self, version: tuple[int, ...] | None) -> None:
        """Write what is known only after the last frame, and close the file."""
        if self.kind is None:
            raise InputError("there is no frame to write")
        if self.release == 1:
            self._create("mask_fov", np.dtype("i1"), ("row", "col"), {"units": "1"})[:] = self.field
        if not self.bare:
            rows, cols = np.indices(self.kind[1], np.int32, sparse=True)
            numbers = self._create(mission.PIXEL_VARIABLE, rows.dtype, ("row", "col"), {"units": "1"})
            numbers[:] = rows * mission.ROW_STRIDE + cols
        notice = REFINED_NOTICE if self.refined else BARE_NOTICE if self.bare else NOTICE
        first, last = (self._on_file_clock(time) for time in (min(self.starts), max(self.starts)))
        attributes = {
            "Date_Start": dates.to_text(first),
            "Date_End": dates.to_text(last),
            "Data_version": ".".join(map(str, version or (self.name.version if self.name else (1, 0)))),
            "TEXT": "Simulated, not flight data. " * self.simulated + notice,
        }
        added = {
            "Channel": self.kind[0],
            "Software": f"gcicorr {__version__}",
            FORMAT_KEY: np.int32(PLAIN_FORMAT),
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
        return clock.tt_reading(time) if self.release == 2 else time

    def _put_time(self) -> None:
        reading, units = self._on_file_clock(self.starts[-1]), _TIME_UNITS[self.release]
        if self.release == 2:
            for name in ("time", "epoch"):
                count = np.int64((reading - clock.J2000) // timedelta(microseconds=1) * 1000)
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
        sigma = np.full_like(image, np.nan) if frame.sigma is None else frame.sigma / scale
        layer_step = 0.0
        if self.compress:
            sigma = rounding.round_bits(sigma, sigma * rounding.SMOOTH_STEP)
            image = rounding.round_bits(image, sigma * rounding.IMAGE_STEP)
            layer_step = (rounding.noise_floor(sigma) or 0.0) * rounding.SMOOTH_STEP
        self._put("images", image, units=units, long_name=meaning)
        if radiance or not self.bare:
            self._put("mask_interpolation", frame.has(DQ.INTERPOLATED).astype(np.int8), units="1")
            self._put("image_uncertainty", sigma.astype(np.float32, copy=False), units=units)
        if not self.bare:
            bits = {
                "flag_masks": np.array(list(DQ), np.int16),
                "flag_meanings": " ".join(str(bit.name) for bit in DQ),
            }
            self._put(mission.DQ_VARIABLE, frame.dq.astype(np.int16, copy=False), units="1", **bits)
            for name, variable in _layer_variables(frame).items():
                about = {"long_name": describe_layer(name), mission.LAYER_ATTRIBUTE: name}
                values = frame.layers[name].astype(np.float32, copy=False) / scale
                values = rounding.round_bits(values, layer_step) if layer_step else values
                self._put(variable, values, units=units, **about)

    def _put_carried(self, carried: Carried) -> None:
        """Write the current frame's value of a variable of the input, with that variable's attributes."""
        name, value, axes, attributes = carried
        rival = self.dataset.variables.get(name)
        if name.lower() in _TAKEN or (rival is not None and mission.LAYER_ATTRIBUTE in rival.ncattrs()):
            name = RENAMED_PREFIX + name
        if name not in self.dataset.variables:
            axes = tuple(map(self._dimension, axes, value.shape))
            options = self._storage(value.dtype) if axes == ("row", "col") else {}
            is_text, fill = value.dtype.kind == "U", attributes.pop("_FillValue", None)
            options["fill_value"] = None if is_text else fill
            variable = self.dataset.createVariable(
                name, str if is_text else value.dtype, ("time", *axes), **options
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts({key: item for key, item in attributes.items() if key != "_Encoding"})
        variable = self.dataset.variables[name]
        if variable.shape[1:] == value.shape and (variable.dtype is str) == (value.dtype.kind == "U"):
            variable[len(self.starts) - 1] = value if value.ndim else value.item()
        else:
            warn(InputWarning(f"the variable '{name}' differs in form between images; one is left out"))

    def _dimension(self, name: str, size: int) -> str:
        """Return the name of a dimension of this size, which is made if need be."""
        if name in self.dataset.dimensions and (name == "time" or len(self.dataset.dimensions[name]) != size):
            return self._dimension(f"{name}_{size}", size)
        if name not in self.dataset.dimensions:
            self.dataset.createDimension(name, size)
        return name

    def _storage(self, dtype: np.dtype) -> dict[str, Any]:
        """Return how to store a plane for each image. A small cache keeps memory flat over a day."""
        shape = [len(self.dataset.dimensions[axis]) for axis in ("row", "col")]
        options: dict[str, Any] = {"chunksizes": (1, *shape), "chunk_cache": 1}
        if self.compress or dtype.kind != "f":  # Noise does not compress until it is rounded, but flags do.
            options |= {"compression": "zlib", "complevel": 4 if self.compress else 1}
        return options

    def _put(self, name: str, value: Any, **attributes: Any) -> None:
        """Write the current frame's value of a variable."""
        if name not in self.dataset.variables:
            array = np.asarray(value)
            axes = ("row", "col") if array.ndim == 2 else tuple(_VECTORS[size] for size in array.shape)
            self._create(name, array.dtype, ("time", *axes), attributes)
        self.dataset.variables[name][len(self.starts) - 1] = value

    def _create(self, name: str, dtype: np.dtype, axes: tuple[str, ...], attributes: dict[str, Any]) -> Any:
        options: dict[str, Any] = {"fill_value": _UNKNOWN_COUNT} if name == "n_frames" else {}
        if len(axes) == 3:
            options = self._storage(dtype) | ({"fill_value": np.nan} if dtype.kind == "f" else {})
        elif name == mission.PIXEL_VARIABLE:
            chunks = [min(len(self.dataset.dimensions[axis]), _PIXEL_CHUNK) for axis in axes]
            options = {"chunksizes": chunks, "compression": "zlib", "complevel": 1}
        variable = self.dataset.createVariable(name, str if dtype.kind == "U" else dtype, axes, **options)
        meaning = attributes.get("long_name") or (mission.VARIABLES | mission.ADDED_VARIABLES)[name]
        variable.setncatts(
            {"long_name": meaning, "CATDESC": meaning, **attributes, "UNITS": attributes["units"]}
        )
        return variable


def _exposure(header: fits.Header) -> dict[str, Any]:
    count = np.int32(keywords.number(header, "NFRAMES")) if "NFRAMES" in header else _UNKNOWN_COUNT
    found: dict[str, Any] = {"t_int": keywords.exposure(header), "n_frames": count}
    if "FILTER" in header or keywords.level(header) != "L1C":
        found["filter"] = keywords.filter_name(header)
    return found | {name: _flag(header.get(key)) for name, key in mission.FLAG_KEYS.items()}


def _flag(value: object) -> np.int8:
    """Return a flag's own number where a byte holds it, and otherwise 1 or 0."""
    return np.int8(value if isinstance(value, int) and abs(value) < 127 else keywords.is_set(value))


def _geometry(view: View, model: pinhole.Pinhole) -> dict[str, Any]:
    return {
        "spacecraft_position": view.position,
        **{name: np.squeeze(getattr(model, name)) for name in pinhole.KEYS},
        "earth_loc": np.array(view.earth_pixel),
        "plate_scale": np.degrees(view.camera.scale),
    }


def _layer_variables(frame: Frame) -> dict[str, str]:
    """Return the variable for each layer: its own name, where netCDF and the mission's layout allow that."""
    variables = {}
    for name, _, _ in layer_extensions(frame.layers, frame.shape, frame.unit):  # The rules of FITS hold too.
        plain = re.sub(r"[^\w.+-]", lambda match: f"_{ord(match[0]):x}_", name)
        variables[name] = plain if plain.lower() not in _TAKEN and plain[0].isalnum() else f"layer_{plain}"
    return variables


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
