"""The header of each image in a daily file: built from the mission's variables, or as gcicorr stored it."""

from contextlib import suppress
from datetime import UTC, datetime, time
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.core.frame import header_text
from gcicorr.core.units import parse_unit
from gcicorr.geometry import dates
from gcicorr.instrument import keywords
from gcicorr.io import cards
from gcicorr.io.netcdf import mission, pinhole
from gcicorr.io.netcdf.day import Day
from gcicorr.io.netcdf.file import attribute
from gcicorr.io.product import FORMAT_KEY, check_format

_KEYS = {"t_int": ("EXPTIME",), "spacecraft_position": keywords.POSITION_KEYS}


class Headers:
    """A day's headers. A fault of the whole file is raised at once, and that of one image by `get`."""

    def __init__(self, day: Day) -> None:
        self._size = {"NAXIS": 2, "NAXIS1": day.shape[1], "NAXIS2": day.shape[0], "BUNIT": day.unit}
        self._source = _Stored(day) if day.is_product else _Mission(day)
        self._flags = {key: day.rows(name) for name, key in mission.FLAG_KEYS.items() if _has(day, name)}

    def get(self, index: int) -> fits.Header:
        """Return the keywords and WCS of one image."""
        header = cards.assemble([*_cards(self._size), *self._source.cards(index)])
        for key, flags in self._flags.items():
            flagged = bool(np.nan_to_num(flags[index, 0]))
            if flagged != keywords.is_set(header.get(key)):
                header[key] = (int(flagged), f"Spoiled by {keywords.SPOILED_KEYS[key]}")
        keywords.normalise(header)
        return header


class _Stored:
    """The headers that gcicorr wrote."""

    def __init__(self, day: Day) -> None:
        self._texts = day.texts(mission.HEADER_VARIABLE)

    def cards(self, index: int) -> list[fits.Card]:
        if not self._texts[index].strip():
            raise InputError(f"{mission.HEADER_VARIABLE} has no value")
        header = fits.Header.fromstring("".join(line.ljust(80) for line in self._texts[index].split("\n")))
        check_format(header.get(FORMAT_KEY))
        return cards.mended(header.cards)


class _Mission:
    """The mission's variables. An L1A file is only inspected or refused, so it may lack any but the time."""

    def __init__(self, day: Day) -> None:
        optional = {"cam_skew", "n_frames"}
        optional |= {"L1A": {*_KEYS, *pinhole.KEYS, "filter"}, "L1C": {"filter"}}.get(day.level or "", set())
        widths = {"time": 1, "n_frames": 1} | {
            name: len(keys) for name, keys in (_KEYS | pinhole.KEYS).items()
        }
        wanted = [name for name in (*widths, "filter") if name not in optional or _has(day, name)]
        self._rows = {name: day.rows(name, width) for name, width in widths.items() if name in wanted}
        self._rows.setdefault("cam_skew", np.zeros((day.count, 1)))
        for name in _KEYS.keys() & self._rows.keys():
            self._rows[name] = self._rows[name] * _to_seconds_or_km(day.require(name))
        self._filters = day.texts("filter") if "filter" in wanted else [""] * day.count
        self._step, self._epoch, self._scale = _clock(day)
        self._common: dict[str, Any] = {"INSTRUME": "GCI", "CHANNEL": day.channel, "LEVEL": day.level}
        if str(attribute(day.dataset, "TEXT")).startswith("Simulated"):
            self._common["SIMULATE"] = True

    def cards(self, index: int) -> list[fits.Card]:
        row = {name: rows[index] for name, rows in self._rows.items()}
        for name in ("time", *_KEYS):
            if not np.isfinite(row.get(name, 0)).all():
                raise InputError(f"{name} has no value")
        start = dates.to_utc(dates.after(self._epoch, row["time"][0], self._step), self._scale)
        found: dict[str, Any] = {"FILTER": header_text(self._filters[index].strip()) or None}
        found["DATE-OBS"] = dates.to_text(start)
        for name in filter(row.__contains__, _KEYS):
            found.update(zip(_KEYS[name], row[name].tolist(), strict=True))
        if "n_frames" in row and np.isfinite(row["n_frames"][0]):
            found["NFRAMES"] = int(row["n_frames"][0])
        if not row.keys() >= pinhole.KEYS.keys():
            return _cards(self._common | found)
        camera = pinhole.Pinhole(**{name: row[name] for name in pinhole.KEYS})
        return [*camera.wcs_cards(), *_cards(self._common | found), *camera.cards()]


def _has(day: Day, name: str) -> bool:
    return day.find(name) is not None


def _cards(values: dict[str, Any]) -> list[fits.Card]:
    return [fits.Card(key, value) for key, value in values.items() if value is not None]


def _clock(day: Day) -> tuple[float, datetime, str]:
    """Return the step in seconds, the epoch and the time scale of the time variable."""
    variable = day.require("time")
    units, scale = str(attribute(variable, "units") or ""), str(attribute(variable, "TIME_SCALE") or "")
    if counted := dates.counted_from(units):
        return *counted, scale or ("TT" if counted == (1e-9, dates.J2000) else "UTC")
    if (step := dates.seconds_in(units)) is None:
        raise InputError(f"the units of time, {units!r}, are neither 'ms' nor 'nanoseconds since ...'")
    if day.name:
        return step, datetime.combine(day.name.day, time(), UTC), scale
    with suppress(InputError):
        return step, dates.split(str(attribute(day.dataset, "Date_Start")))[0], scale
    raise InputError("its times count from the day in the file's name; give it back its mission name")


def _to_seconds_or_km(variable: Any) -> float:
    """Return the factor for the unit of time or length that a variable states, or 1 if it states none."""
    text = str(attribute(variable, "units") or "")
    unit = parse_unit(text)
    if unit is not None and unit.is_equivalent(u.km):
        return float(unit.to(u.km))
    return dates.seconds_in(text) or 1.0
