"""Frames to a daily netCDF file in the mission's layout."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import Table

from gcicorr.core.assessed import verdict_of
from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.extensions import FORMAT_KEY, PLAIN_FORMAT, describe_layer, has_tables, layer_extensions
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH, RADIANCE_UNIT, RAYLEIGH, radiance_factor, unit_text
from gcicorr.geometry import clock, dates
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.view import View
from gcicorr.instrument import keywords
from gcicorr.io import cards, limits, rounding
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf import mission, pinhole
from gcicorr.io.netcdf.assessment import budget_values, flag_values, verdict_values
from gcicorr.io.netcdf.carried import Carried, to_carry
from gcicorr.io.netcdf.conventions import add_bounds, describe, describe_file, with_origin, writing
from gcicorr.io.netcdf.credit import CREDIT_KEY, RENAMED_PREFIX, Attributes, header_credit, merge_credit
from gcicorr.io.netcdf.file import LOCK
from gcicorr.io.netcdf.tables import write_tables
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

_MISSION_RAYLEIGH = dict.fromkeys(("units", "UNITS"), "1e6 photons/s/cm2")
"""The mission's spelling. UDUNITS cannot read it, but programs for the official files look for it."""

_RADIANCE = "Radiance in Rayleigh (1e6 photons/s/cm2 over 4 pi sr); can be negative; NaN where unusable"
_TIME_UNITS = {1: "ms", 2: "nanoseconds since 2000-01-01T12:00:00"}
_UNITS = {"t_int": u.s, "spacecraft_position": u.km, "plate_scale": u.deg} | dict.fromkeys(
    ("cam_focal_length", "cam_ctr", "cam_skew", "earth_loc"), u.pix
)
_CREDIT_CARD = re.compile(CREDIT_KEY)
_UNKNOWN_COUNT = np.int32(-1)
_PIXEL_CHUNK = 64  # Reading takes only the first row and column of the pixel numbers.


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
        with writing(partial):
            daily = _Daily(partial, Path(path), bare=bare, release=release, compress=compress)
        try:
            for frame in frames:
                with writing(partial), quiet():
                    daily.append(frame)
            with writing(partial):
                daily.finish(version)
        except BaseException:
            daily.abandon()
            raise


class _Daily:
    """A daily file that is being written. Variables are made when they first get a value."""

    def __init__(self, path: Path, target: Path, *, bare: bool, release: int, compress: bool) -> None:
        import netCDF4

        self.dataset = netCDF4.Dataset(path.absolute(), "w", format="NETCDF4")
        self.path, self.target, self.bare, self.release = path, target, bare, release
        self.name = mission.parse_name(target, exact=False)
        self.starts: list[datetime] = []
        self.exposures: list[float] = []
        self.tables: list[dict[str, Table]] = []
        self.credit: Attributes = {}
        self.kind: tuple[str, tuple[int, ...], str] | None = None
        self.field: np.ndarray | bool = False
        self.compress, self.refined, self.level = compress, False, ""

    def append(self, frame: Frame) -> None:
        """Add one frame."""
        if frame.unit != RADIANCE_UNIT and radiance_factor(frame.unit):
            frame = frame.convert_unit_to(RADIANCE_UNIT)
        header = product_header(frame)
        self._admit(frame, header)
        self.starts.append(keywords.start_time(header))
        self.exposures.append(keywords.exposure(header))
        self.credit = merge_credit([self.credit, header_credit(header)])
        self.level = keywords.level(header) or ("L1C" if frame.unit == RADIANCE_UNIT else "L1B")
        self.refined |= keywords.is_set(header.get("REFINED"))
        self._put_time()
        self._put_planes(frame)
        view = View(Camera(frame.wcs, frame.shape), keywords.position(header))
        model = pinhole.closest_model(view.camera, header)
        verdict = verdict_of(header)
        for name, value in (
            _exposure(header) | flag_values(header, verdict) | _geometry(view, model)
        ).items():
            self._put(name, value, unit=_UNITS.get(name), VAR_TYPE="support_data")
        for variable in to_carry(frame, header):
            self._put_carried(variable)
        if self.bare:
            return
        self.tables.append(frame.tables)
        unit, scale = _stored_unit(frame)
        judged = verdict_values(verdict) if self.level == "L1C" or verdict.findings else ()
        for name, value, attributes in (*judged, *budget_values(header, unit, scale)):
            self._put(name, value, **attributes)
        kept = cards.without(header.cards, _CREDIT_CARD)  # The file's own attributes hold it.
        if has_tables(frame.wcs):  # A header alone cannot hold them.
            kept = [*model.wcs_cards(), *cards.without(kept, PRIMARY_WCS)]
        text = "\n".join(line.rstrip() for line in cards.lines(cards.to_text(kept)))
        self._put(mission.HEADER_VARIABLE, text)

    def finish(self, version: tuple[int, ...] | None) -> None:
        """Write what is known only after the last frame, and close the file."""
        if self.kind is None:
            raise InputError("there is no frame to write")
        channel, shape, _ = self.kind
        if self.release == 1:
            self._create("mask_fov", np.dtype("i1"), ("row", "col"), {})[:] = self.field
        first, last = (self._on_file_clock(time) for time in (min(self.starts), max(self.starts)))
        attributes = {
            "Date_Start": dates.to_text(first),
            "Date_End": dates.to_text(last),
            "Data_version": ".".join(map(str, version or (self.name.version if self.name else (1, 0)))),
        }
        if self.bare:
            notice = REFINED_NOTICE if self.refined else BARE_NOTICE
            self.dataset.setncatts(attributes | {"TEXT": with_origin(notice, self.credit)})
        else:
            self._put_axes(shape)
            write_tables(self.dataset, self.tables)
            self._describe(channel, attributes)
        self.dataset.close()

    def abandon(self) -> None:
        """Close the file after a failure. If the library cannot let go of it, at least free its space."""
        with LOCK, suppress(RuntimeError, OSError):
            self.dataset.close()
        with suppress(OSError):
            os.truncate(self.path, 0)

    def _put_axes(self, shape: tuple[int, ...]) -> None:
        """Write the pixels' numbers, and the start and end of each exposure."""
        rows, cols = np.indices(shape, np.int32, sparse=True)
        numbers = self._create(
            mission.PIXEL_VARIABLE, rows.dtype, ("row", "col"), {"VAR_TYPE": "support_data"}
        )
        numbers[:] = rows * mission.ROW_STRIDE + cols
        starts = np.asarray(self.dataset["time"][:])
        lengths = np.multiply(self.exposures, 1e9 if self.release == 2 else 1e3)
        add_bounds(self.dataset, "time", starts, starts + lengths.astype(starts.dtype))

    def _describe(self, channel: str, attributes: dict[str, Any]) -> None:
        attributes |= {
            "Channel": channel,
            "Descriptor": f"GCI-{channel}>GeoCoronal Imager, {channel}",
            "Logical_source": f"carruthers_gci-{channel}_{self.level}-gcicorr".lower(),
            FORMAT_KEY: np.int32(PLAIN_FORMAT),
        }
        title = f"{self.level} images of {channel}" + ", refined" * self.refined
        notice = REFINED_NOTICE if self.refined else NOTICE
        describe_file(self.dataset, self.target, self.level, title, self.credit, notice=notice, **attributes)

    def _admit(self, frame: Frame, header: fits.Header) -> None:
        kind = (keywords.channel(header), frame.shape, unit_text(frame.unit))
        limits.check_count(len(self.starts) + 1, limits.MAX_FRAMES, "images")
        if self.kind is None:
            self.kind = kind
            sizes = {"time": None, "row": frame.shape[0], "col": frame.shape[1]}
            for name, size in (sizes | {name: size for size, name in mission.VECTORS.items()}).items():
                self.dataset.createDimension(name, size)
        if kind != self.kind:
            raise InputError(f"a daily file holds one channel, shape and unit, not {self.kind} and {kind}")

    def _on_file_clock(self, time: datetime) -> datetime:
        return clock.tt_reading(time) if self.release == 2 else time

    def _put_time(self) -> None:
        reading, units = self._on_file_clock(self.starts[-1]), _TIME_UNITS[self.release]
        about = {"units": units, "UNITS": units, "VAR_TYPE": "support_data", "BIN_LOCATION": 0.0}
        if self.release == 2:
            for name in ("time", "epoch"):
                count = np.int64((reading - clock.J2000) // timedelta(microseconds=1) * 1000)
                self._put(name, count, TIME_SCALE="TT", **about)
        else:
            day = self.name.day if self.name else self.starts[0].date()
            midnight = datetime.combine(day, datetime.min.time(), UTC)
            self._put("time", (reading - midnight) / timedelta(milliseconds=1), **about)

    def _put_planes(self, frame: Frame) -> None:
        radiance, (unit, scale) = frame.unit == RADIANCE_UNIT, _stored_unit(frame)
        spelling = _MISSION_RAYLEIGH if radiance else {}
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
        self._put("images", image, description=meaning, unit=unit, **spelling)
        if radiance or not self.bare:
            self._put("mask_interpolation", frame.has(DQ.INTERPOLATED).astype(np.int8))
            self._put("image_uncertainty", sigma.astype(np.float32, copy=False), unit=unit, **spelling)
        if not self.bare:
            bits = {
                "flag_masks": np.array(list(DQ), np.int16),
                "flag_meanings": " ".join(str(bit.name) for bit in DQ),
            }
            self._put(mission.DQ_VARIABLE, frame.dq.astype(np.int16, copy=False), **bits)
            for name, variable in _layer_variables(frame).items():
                about = {"description": describe_layer(name), mission.LAYER_ATTRIBUTE: name}
                values = frame.layers[name].astype(np.float32, copy=False) / scale
                values = rounding.round_bits(values, layer_step) if layer_step else values
                self._put(variable, values, unit=unit, **about)

    def _put_carried(self, carried: Carried) -> None:
        """Write the current frame's value of a variable of the input, with that variable's attributes."""
        name, value, axes, attributes = carried
        rival = self.dataset.variables.get(name)
        if mission.is_reserved(name) or (rival is not None and mission.LAYER_ATTRIBUTE in rival.ncattrs()):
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
            axes = ("row", "col") if array.ndim == 2 else tuple(mission.VECTORS[size] for size in array.shape)
            self._create(name, array.dtype, ("time", *axes), attributes)
        self.dataset.variables[name][len(self.starts) - 1] = value

    def _create(self, name: str, dtype: np.dtype, axes: tuple[str, ...], attributes: dict[str, Any]) -> Any:
        options: dict[str, Any] = {}
        if name == "n_frames":
            options, attributes = {"fill_value": _UNKNOWN_COUNT}, attributes | {"FILLVAL": _UNKNOWN_COUNT}
        elif name.startswith(mission.SYSTEMATIC_PREFIX):
            options = {"fill_value": np.nan}
        elif len(axes) == 3:
            options = self._storage(dtype) | ({"fill_value": np.nan} if dtype.kind == "f" else {})
        elif name == mission.PIXEL_VARIABLE:
            chunks = [min(len(self.dataset.dimensions[axis]), _PIXEL_CHUNK) for axis in axes]
            options = {"chunksizes": chunks, "compression": "zlib", "complevel": 1}
        variable = self.dataset.createVariable(name, str if dtype.kind == "U" else dtype, axes, **options)
        usual = (mission.VARIABLES | mission.ADDED_VARIABLES).get(name)
        attributes = {"description": usual} | attributes
        describe(variable, **attributes)
        return variable


def _exposure(header: fits.Header) -> dict[str, Any]:
    count = np.int32(keywords.number(header, "NFRAMES")) if "NFRAMES" in header else _UNKNOWN_COUNT
    found: dict[str, Any] = {"t_int": keywords.exposure(header), "n_frames": count}
    if "FILTER" in header or keywords.level(header) != "L1C":
        found["filter"] = keywords.filter_name(header)
    return found


def _stored_unit(frame: Frame) -> tuple[u.UnitBase, float]:
    """Return the unit in which a frame is written, and what its values are divided by."""
    return (RAYLEIGH, PHOTONS_PER_RAYLEIGH) if frame.unit == RADIANCE_UNIT else (frame.unit, 1.0)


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
        plain = mission.legal_name(name)
        variables[name] = f"layer_{plain}" if mission.is_reserved(plain) or not name[0].isalnum() else plain
    return variables
