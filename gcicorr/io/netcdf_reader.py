"""Images from the mission's daily netCDF files, and from gcicorr's own."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.errors import InputError, naming
from gcicorr.frame import DQ, RADIANCE_UNIT, Frame, header_text
from gcicorr.io import cards, dates, keywords, limits, mission, pinhole
from gcicorr.io.assemble import Planes, to_frame
from gcicorr.io.netcdf_file import attribute, is_netcdf, open_netcdf, strings, values
from gcicorr.io.product import FORMAT_KEY, check_format
from gcicorr.io.reader import Reader
from gcicorr.io.units import parse_unit


class NetcdfReader(Reader):
    """A day of images from one channel, of any level and either release."""

    name = "netcdf"
    suffixes = (".nc", ".nc4")

    def recognises(self, path: Path) -> bool:
        """Say whether the file starts as netCDF does, or is named as netCDF."""
        return is_netcdf(path) or super().recognises(path)

    def headers(self, path: Path) -> list[fits.Header | Exception]:
        """Return the header of each image in the file's order, or the error that the image has."""
        found: list[fits.Header | Exception] = []
        with open_netcdf(path) as dataset:
            day = _Day(dataset, Path(path))
            for index in range(day.count):
                try:
                    with naming(f"{path}[{index}]"):
                        found.append(day.header(index))
                except InputError as error:
                    found.append(error)
        return found

    def read(self, path: Path, index: int = 0) -> Frame:
        """Return one image. Rayleigh become photons/cm2/s."""
        with open_netcdf(path) as dataset:
            day = _Day(dataset, Path(path))
            if not -day.count <= index < day.count:
                raise InputError(f"there is no image {index}: the indices run from 0 to {day.count - 1}")
            index %= day.count
            with naming(f"{path}[{index}]"):
                header, planes = day.header(index), day.planes(index)
        with naming(f"{path}[{index}]"):
            return to_frame(planes, header)


class _Day:
    """An open daily file. A fault of the whole file is raised here, and one of an image by its methods."""

    def __init__(self, dataset: Any, path: Path) -> None:
        check_format(attribute(dataset, FORMAT_KEY))
        self.dataset, self.path = dataset, path
        self.name = mission.parse_name(path, exact=False)
        self.names = mission.variable_names()
        if self._find("images") is None and "irr_121" in dataset.variables:
            raise InputError("it is a solar_flux reference, not an image; add it with 'gcicorr caldb add'")
        self.images = self._require("images")
        if self.images.ndim != 3:
            raise InputError(
                f"'{self.images.name}' has {self.images.ndim} dimensions, not time, row and column"
            )
        self.count, self.shape = self.images.shape[0], self.images.shape[1:]
        limits.check_count(self.count, limits.MAX_FRAMES, "images")
        limits.check_shape(self.shape)
        if not self.images.size:
            raise InputError("the file holds no image")
        stored = dataset.variables.get(mission.HEADER_VARIABLE)
        self.stored = None if stored is None else self._texts(stored)
        self.series: dict[str, np.ndarray] = {}
        self._load({"n_frames": 1, **dict.fromkeys(mission.FLAG_KEYS, 1), "cam_skew": 1}, required=False)
        if self.stored is None:
            self._load_mission_variables()

    def header(self, index: int) -> fits.Header:
        """Return the keywords and WCS of one image."""
        size = {"NAXIS": 2, "NAXIS1": self.shape[1], "NAXIS2": self.shape[0], "BUNIT": self.unit}
        own = self._mission_cards(index) if self.stored is None else self._stored_cards(self.stored[index])
        header = cards.assemble([*(fits.Card(*item) for item in size.items()), *own])
        for name, key in mission.FLAG_KEYS.items():
            flag = self.series.get(name, np.zeros((self.count, 1)))[index, 0]
            if np.isfinite(flag) and (flag != 0) != keywords.is_set(header.get(key)):
                header[key] = (int(flag != 0), f"Spoiled by {keywords.SPOILED_KEYS[key]}")
        keywords.normalise(header)
        return header

    def planes(self, index: int) -> Planes:
        """Return the arrays of one image."""
        planes = Planes(values(self.images, index), sigma=self._plane(self._find("image_uncertainty"), index))
        if self.stored is not None and mission.DQ_VARIABLE in self.dataset.variables:
            planes.dq = self.dataset.variables[mission.DQ_VARIABLE][index]
        elif (filled := self._plane(self._find("mask_interpolation"), index)) is not None:
            planes.dq = np.where(filled > 0, DQ.INTERPOLATED, 0)
        if (inside := self._plane(self._find("mask_fov"), index)) is not None:
            planes.data[~(inside > 0)] = np.nan
        for variable in self.dataset.variables.values():
            name = attribute(variable, mission.LAYER_ATTRIBUTE)
            if name and (layer := self._plane(variable, index)) is not None:
                planes.layers[name] = layer
        return planes

    @cached_property
    def unit(self) -> str:
        """The unit of the images. If the file states none, it follows from the level."""
        usual = "Rayleigh" if self.name and self.name.level == "L1C" and self.stored is None else "DN"
        stated = attribute(self.images, "units")
        return header_text(usual if stated is None else stated)

    @cached_property
    def level(self) -> str | None:
        """L1C for radiance whatever the file is called, or else the level in its name."""
        unit = parse_unit(self.unit)
        if unit is not None and unit.is_equivalent(RADIANCE_UNIT):
            return "L1C"
        return self.name.level if self.name else None

    def _load_mission_variables(self) -> None:
        # L1A is only ever inspected or refused, and its dark frames may have no geometry.
        required = self.level != "L1A"
        widths = {name: len(keys) for name, keys in pinhole.KEYS.items() if name != "cam_skew"}
        self._load({"t_int": 1, "spacecraft_position": 3, **widths}, required=required)
        self._load({"time": 1}, required=True)
        self.series.setdefault("cam_skew", np.zeros((self.count, 1)))
        self.filters = self._texts(self._require("filter")) if required or self._find("filter") else None
        self.clock = self._clock(self._require("time"))
        for name, unit in (("t_int", u.s), ("spacecraft_position", u.km)):
            if name in self.series:
                self.series[name] = self.series[name] * _factor(self._require(name), unit)

    def _mission_cards(self, index: int) -> list[fits.Card]:
        row = {name: series[index] for name, series in self.series.items()}
        step, epoch, scale = self.clock
        if np.isnan(row["time"][0]):
            raise InputError("time has no value")
        start = dates.to_utc(dates.after(epoch, row["time"][0], step), scale)
        channel = re.search(
            r"(?<![A-Z])[NW]FI(?![A-Z])", f"{self.path.name} {attribute(self.dataset, 'Channel')}".upper()
        )
        found = {
            "INSTRUME": "GCI",
            "CHANNEL": self.name.channel if self.name else channel and channel[0],
            "FILTER": self.filters and header_text(self.filters[index].strip()),
            "LEVEL": self.level,
            "DATE-OBS": dates.to_text(start),
        }
        numbers = {
            "t_int": ("EXPTIME",),
            "n_frames": ("NFRAMES",),
            "spacecraft_position": keywords.POSITION_KEYS,
        }
        result = [fits.Card(key, value) for key, value in found.items() if value]
        for name in filter(row.__contains__, numbers):
            if np.isfinite(row[name]).all():
                kind = int if name == "n_frames" else float
                result += [fits.Card(key, kind(x)) for key, x in zip(numbers[name], row[name], strict=True)]
            elif name != "n_frames":
                raise InputError(f"{name} has no value")
        if row.keys() >= pinhole.KEYS.keys():
            camera = pinhole.Pinhole(**{name: row[name] for name in pinhole.KEYS})
            result = [*camera.wcs_cards(), *result, *camera.cards()]
        return result

    @staticmethod
    def _stored_cards(text: str) -> list[fits.Card]:
        if not text.strip():
            raise InputError(f"{mission.HEADER_VARIABLE} has no value")
        header = fits.Header.fromstring(text, sep="\n")
        check_format(header.get(FORMAT_KEY))
        return list(header.cards)

    def _clock(self, time: Any) -> tuple[float, datetime, str]:
        """Return the step in seconds, the epoch and the time scale of the time variable."""
        units, scale = str(attribute(time, "units") or ""), attribute(time, "TIME_SCALE")
        if counted := dates.counted_from(units):
            return *counted, str(scale or ("TT" if counted == (1e-9, dates.J2000) else "UTC"))
        if (step := dates.seconds_in(units)) is None:
            raise InputError(f"the units of time, {units!r}, are neither 'ms' nor 'nanoseconds since ...'")
        if self.name:
            return step, datetime.combine(self.name.day, datetime.min.time(), UTC), str(scale or "UTC")
        with suppress(InputError):
            return step, dates.split(str(attribute(self.dataset, "Date_Start")))[0], str(scale or "UTC")
        raise InputError("its times count from the day in the file's name; give it back its mission name")

    def _find(self, usual: str) -> Any:
        present = {name.lower(): variable for name, variable in self.dataset.variables.items()}
        return present.get(self.names[usual].lower(), present.get(usual))

    def _require(self, usual: str) -> Any:
        if (variable := self._find(usual)) is None:
            raise InputError(
                f"the variable '{self.names[usual]}' is missing; if it has another name, put "
                f"'{usual}: NAME' in a YAML file and set {mission.NAMES_VARIABLE} to its path"
            )
        return variable

    def _load(self, widths: dict[str, int], *, required: bool) -> None:
        """Read small variables as one row for each image. One row can serve the whole file."""
        for name, width in widths.items():
            variable = self._require(name) if required else self._find(name)
            if variable is None:
                continue
            shape = (self.count, width) if width > 1 else (self.count,)
            if variable.shape not in (shape, shape[1:], (self.count, width)):
                raise InputError(f"'{variable.name}' has shape {variable.shape}, not {shape}")
            self.series[name] = np.broadcast_to(
                values(variable).astype(float).reshape(-1, width), (self.count, width)
            )

    def _texts(self, variable: Any) -> list[str]:
        texts = strings(variable) if variable.size <= limits.MAX_TABLE_BYTES else []
        if len(texts) not in (1, self.count):
            raise InputError(f"'{variable.name}' has shape {variable.shape}, for {self.count} images")
        return texts * (self.count // len(texts))

    def _plane(self, variable: Any, index: int) -> np.ndarray | None:
        """Return one image's plane of a variable, or None if the variable or the plane is absent."""
        if variable is None:
            return None
        if variable.shape not in (self.shape, self.images.shape):
            raise InputError(
                f"'{variable.name}' has shape {variable.shape}, and the images {self.images.shape}"
            )
        plane = values(variable, index if variable.ndim == 3 else ...)
        return None if np.isnan(plane).all() else plane


def _factor(variable: Any, wanted: u.UnitBase) -> float:
    """Return the factor from a variable's stated unit to `wanted`, which is assumed if it states no other."""
    text = str(attribute(variable, "units") or "")
    if wanted == u.s:
        return dates.seconds_in(text) or 1.0
    unit = parse_unit(text)
    return float(unit.to(wanted)) if unit is not None and unit.is_equivalent(wanted) else 1.0
