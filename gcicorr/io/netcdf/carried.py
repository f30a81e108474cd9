"""Per-image variables that gcicorr does not use, carried from an input to its product unchanged.

They travel in the header, so they also pass through FITS. ``NCVARn`` describes one in JSON: its name, type,
dimensions and attributes. Its value is in ``NCVALn``, in a keyword of its own, or in `Frame.ancillary`.
"""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.core.header import header_text
from gcicorr.io import limits
from gcicorr.io.netcdf import mission
from gcicorr.io.netcdf.credit import RENAMED_PREFIX
from gcicorr.io.netcdf.day import Day
from gcicorr.io.netcdf.packing import attribute, holds_text, strings

_KEYS = {"cam_id": "CAM_ID", "activity_block": "ACTBLOCK"}
_DESCRIPTION = re.compile(r"NCVAR\d+")
_TEXT = "str"


class Carried(NamedTuple):
    """One image's value of a variable, as it was stored. `axes` are its dimensions other than time."""

    name: str
    value: np.ndarray
    axes: tuple[str, ...]
    attributes: dict[str, Any]


def carried_cards(day: Day, index: int) -> list[fits.Card]:
    """Return the cards that describe an image's other variables, and hold the values of all but planes."""
    found = []
    for number, variable in enumerate(_others(day), start=1):
        about: dict[str, Any] = {"name": variable.name, "type": _type(variable), "axes": ["row", "col"]}
        if not _is_plane(day, variable):
            about["axes"], value = _small_value(day, variable, index)
            about["key"] = _KEYS.get(variable.name, f"NCVAL{number}")
            if not _fits_a_card(value):
                about["json"], value = True, json.dumps(value)
            found.append(fits.Card(about["key"], value, header_text(variable.name)[:40]))
        about["attributes"] = {name: _plain(variable.getncattr(name)) for name in variable.ncattrs()}
        found.append(fits.Card(f"NCVAR{number}", json.dumps(about, separators=(",", ":"))))
    return found


def carried_planes(day: Day, index: int) -> dict[str, np.ndarray]:
    """Return an image's planes of the other variables, by name."""
    planes = (variable for variable in _others(day, warn_of_others=True) if _is_plane(day, variable))
    return {header_text(variable.name): day.plane(variable, index, raw=True) for variable in planes}


def to_carry(frame: Frame, header: fits.Header) -> Iterator[Carried]:
    """Yield the variables that a frame carries. One whose record was damaged is left out, with a warning."""
    for key in filter(_DESCRIPTION.fullmatch, header):
        try:
            about = json.loads(header[key])
            if "key" in about:
                value = json.loads(header[about["key"]]) if about.get("json") else header[about["key"]]
            else:
                name = header_text(about["name"])
                value = frame.ancillary.get(name, frame.ancillary.get(RENAMED_PREFIX + name))
                if value is None or value.shape != frame.shape:
                    raise ValueError("the frame has no such plane of the image's shape")
            attributes = {name: _typed(item) for name, item in about["attributes"].items()}
            yield Carried(
                about["name"], np.asarray(value).astype(about["type"]), tuple(about["axes"]), attributes
            )
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            warn(InputWarning(f"the input's variable in {key} cannot be carried over ({error!r})"))


def _others(day: Day, *, warn_of_others: bool = False) -> list[Any]:
    """Return the variables of single images that have no other use, and that can be carried."""
    used = [day.find(name) for name in mission.VARIABLES]
    if (time := day.find("time")) is not None:
        used.append(day.find(str(attribute(time, "bounds"))))
    kept: list[Any] = []
    one_image = day.time_axis(day.images) is None
    for variable in day.dataset.variables.values():
        if any(variable is other for other in used) or (day.is_ours and mission.is_reserved(variable.name)):
            continue
        if attribute(variable, mission.LAYER_ATTRIBUTE, mission.TABLE_ATTRIBUTE):
            continue
        is_scalar = variable.ndim == (variable.dtype == "S1")
        if variable.name in day.roles or not (day.time_axis(variable) is not None or is_scalar or one_image):
            continue
        if _can_carry(day, variable) and len(kept) < limits.MAX_CARRIED:
            kept.append(variable)
        elif warn_of_others:
            warn(InputWarning(f"the variable '{variable.name}' is not carried over, for its type or size"))
    return kept


def _can_carry(day: Day, variable: Any) -> bool:
    if holds_text(variable):
        return math.prod(variable.shape[:-1] if variable.dtype == "S1" else variable.shape) in (1, day.count)
    numeric = variable.dtype.kind in "fiu" and type(variable.datatype).__name__ != "VLType"
    return numeric and (_is_plane(day, variable) or variable.size <= day.count * limits.MAX_CARRIED_VALUES)


def _is_plane(day: Day, variable: Any) -> bool:
    roles = sorted(str(day.roles.get(name)) for name in variable.dimensions)
    return not holds_text(variable) and roles in (["col", "row"], ["col", "row", "time"])


def _type(variable: Any) -> str:
    return _TEXT if holds_text(variable) else variable.dtype.str[1:]


def _small_value(day: Day, variable: Any, index: int) -> tuple[list[str], Any]:
    """Return the dimensions other than time, and one image's value as plain Python."""
    if holds_text(variable):
        texts = strings(variable)
        return [], texts[index % len(texts)]
    place, stored = day.time_axis(variable), np.asarray(variable[...])
    axes = [day.roles.get(name) or name for at, name in enumerate(variable.dimensions) if at != place]
    return axes, (stored if place is None else stored.take(index, place)).tolist()


def _fits_a_card(value: object) -> bool:
    if isinstance(value, str):
        return value == header_text(value).rstrip()
    return isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))


def _plain(value: Any) -> Any:
    """Return an attribute as JSON can hold it: text as it is, and numbers with their type."""
    array = np.asarray(value)
    if array.dtype.kind in "fiu":
        return {"type": array.dtype.str[1:], "value": array.tolist()}
    return array.astype(str).tolist() if array.dtype.kind == "U" else repr(value)


def _typed(plain: Any) -> Any:
    return np.array(plain["value"], plain["type"]) if isinstance(plain, dict) else plain
