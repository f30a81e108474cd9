"""The header of each image in a daily file: built from the mission's variables, or as gcicorr stored it."""

import re
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.core.extensions import FORMAT_KEY
from gcicorr.core.header import header_text
from gcicorr.core.units import RADIANCE_UNIT, parse_unit, radiance_factor, unit_text
from gcicorr.geometry import dates
from gcicorr.instrument import keywords
from gcicorr.io import cards
from gcicorr.io.netcdf import mission, pinhole
from gcicorr.io.netcdf.assessment import Marks
from gcicorr.io.netcdf.carried import carried_cards
from gcicorr.io.netcdf.credit import CREDIT_KEY, credit_text
from gcicorr.io.netcdf.day import Day
from gcicorr.io.netcdf.packing import attribute
from gcicorr.io.netcdf.times import Times
from gcicorr.io.product import check_format

_KEYS = {"t_int": ("EXPTIME",), "spacecraft_position": keywords.POSITION_KEYS}
_PIXEL_KEYS = re.compile(r"(?P<x>CRPIX1[A-Z]?|CAMCTRX)|CRPIX2[A-Z]?|CAMCTRY")
_NO_UNIT = ("", "1", "none", "unitless", "dimensionless", "n/a", "na", "-")
_ICRS_AXES = re.compile(r"GCR[SF]|ICR[SF]|J2000|J2K|EME2000|GCI|ECI", re.I)


class Headers:
    """A day's headers. A fault of the whole file is raised at once, and that of one image by `get`.

    Attributes
    ----------
    factor
        What takes the file's images to the BUNIT of these headers. A product's header is that of the frame
        which was written, in photons/cm2/s.
    """

    def __init__(self, day: Day) -> None:
        to_radiance = radiance_factor(parse_unit(day.unit)) if day.is_product else None
        self.factor, unit = (to_radiance, unit_text(RADIANCE_UNIT)) if to_radiance else (1.0, day.unit)
        self._size = {"NAXIS": 2, "NAXIS1": day.shape[1], "NAXIS2": day.shape[0], "BUNIT": unit}
        self._day, self._origin = day, day.origin
        self._source = _Stored(day) if day.is_product else Variables(day)
        self._marks, self._credit = Marks(day), credit_text(day.dataset)

    def get(self, index: int) -> fits.Header:
        """Return the keywords and WCS of one image. Call it while the file is open."""
        carried = [] if self._day.is_product else carried_cards(self._day, index)
        header = cards.assemble([*_cards(self._size), *self._source.cards(index), *carried])
        if self._credit:
            header[CREDIT_KEY] = self._credit
        self._marks.apply(header, index)
        for match in filter(None, map(_PIXEL_KEYS.fullmatch, list(header))) if any(self._origin) else ():
            header[match.string] = (
                keywords.number(header, match.string) - self._origin[0 if match["x"] else 1]
            )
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


class Variables:
    """The mission's variables for time and geometry.

    L1C has no filter. L1A is only inspected or refused, so it may lack any variable but the time.
    """

    def __init__(self, day: Day) -> None:
        optional = {"cam_skew", "n_frames"}
        optional |= {"L1A": {*_KEYS, *pinhole.KEYS, "filter"}, "L1C": {"filter"}}.get(day.level or "", set())
        widths = {"n_frames": 1} | {name: len(keys) for name, keys in (_KEYS | pinhole.KEYS).items()}
        wanted = [name for name in (*widths, "filter") if name not in optional or _has(day, name)]
        self._times = Times(day)
        self._rows = {
            name: day.rows(name, width) * _to_usual_unit(name, day.require(name))
            for name, width in widths.items()
            if name in wanted
        }
        self._rows.setdefault("cam_skew", np.zeros((day.count, 1)))
        self._filters = day.texts("filter") if "filter" in wanted else [""] * day.count
        self._common: dict[str, Any] = {"INSTRUME": "GCI", "CHANNEL": day.channel, "LEVEL": day.level}
        notice = str(attribute(day.dataset, "TEXT"))
        self._common["SIMULATE"] = notice.startswith("Simulated") or None
        self._common["REFINED"] = mission.REFINED_NOTICE in notice or None

    def camera(self, index: int) -> pinhole.Pinhole | None:
        """Return an image's camera model, or None if the file has none."""
        if not self._rows.keys() >= pinhole.KEYS.keys():
            return None
        return pinhole.Pinhole(**{name: self._rows[name][index] for name in pinhole.KEYS})

    def exposure(self, index: int) -> dict[str, Any]:
        """Return the keywords for an image's start, length, position and filter."""
        row = {name: rows[index] for name, rows in self._rows.items()}
        for name in _KEYS:
            if not np.isfinite(row.get(name, 0)).all():
                raise InputError(f"{name} has no value")
        found: dict[str, Any] = {"FILTER": header_text(self._filters[index].strip()) or None}
        found["DATE-OBS"] = dates.to_text(self._times.start(index, row.get("t_int", [0.0])[0]))
        for name in filter(row.__contains__, _KEYS):
            found.update(zip(_KEYS[name], row[name].tolist(), strict=True))
        if "n_frames" in row and np.isfinite(row["n_frames"][0]):
            found["NFRAMES"] = int(row["n_frames"][0])
        return found

    def cards(self, index: int) -> list[fits.Card]:
        """Return an image's WCS and keywords."""
        own, camera = _cards(self._common | self.exposure(index)), self.camera(index)
        return own if camera is None else [*camera.wcs_cards(), *own, *camera.cards()]


def _has(day: Day, name: str) -> bool:
    return day.find(name) is not None


def _cards(values: dict[str, Any]) -> list[fits.Card]:
    return [fits.Card(key, value) for key, value in values.items() if value is not None]


def _to_usual_unit(name: str, variable: Any) -> float:
    """Return the factor from the unit that a variable states to seconds, km or pixels."""
    system = attribute(variable, "COORDINATE_SYSTEM")
    if name == "spacecraft_position" and system and not _ICRS_AXES.search(str(system)):
        raise InputError(f"'{variable.name}' has COORDINATE_SYSTEM = {system!r}; it must be GCRS")
    text = str(attribute(variable, "units") or "").strip()
    if text.lower() in _NO_UNIT:
        return 1.0
    unit = parse_unit(re.sub(r"^(kilo)?met(er|re)s?$", lambda m: "km" if m[1] else "m", text.lower()))
    is_length = unit is not None and unit.is_equivalent(u.km)
    if name == "t_int":
        factor, usual = dates.seconds_in(text), "seconds"
    elif name == "spacecraft_position":
        factor, usual = float(unit.to(u.km)) if unit is not None and is_length else None, "km"
    else:
        factor, usual = None if is_length else 1.0, "pixels"
    if factor is None:
        raise InputError(f"'{variable.name}' is in {text!r}, which cannot be converted to {usual}")
    return factor
