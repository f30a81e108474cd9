"""The L1B keywords, read from any header however they are spelt. Each raises `InputError` with the cause."""

import math
import re
from contextlib import suppress

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.core.header import comment_unit, is_set, number, required, stated
from gcicorr.core.units import ORIGINAL_UNIT_KEY, parse_unit
from gcicorr.core.verdict import SPOILED_KEYS
from gcicorr.geometry.view import EARTH_RADIUS_KM
from gcicorr.instrument.names import CHANNELS, FILTERS
from gcicorr.instrument.timing import exposure, normalise_exposure, normalise_times, start_time

__all__ = [
    "POSITION_KEYS",
    "SPOILED_KEYS",
    "channel",
    "exposure",
    "filter_name",
    "is_set",
    "level",
    "noise_model",
    "normalise",
    "number",
    "position",
    "spelt_as",
    "spoiled",
    "start_time",
    "to_dn",
]

POSITION_KEYS = ("GCRSX_SC", "GCRSY_SC", "GCRSZ_SC")

MAX_DISTANCE_KM = 5e6
"""Over three times as far as L1. Any position in metres exceeds it."""

_COUNTS = (u.DN, u.adu, u.ct)


def channel(header: fits.Header) -> str:
    """Return NFI or WFI."""
    return spelt_as(required(header, "CHANNEL")[1], CHANNELS, "CHANNEL")


def filter_name(header: fits.Header) -> str:
    """Return the filter, spelt as in `FILTERS`.

    The official L1C states none. It is Lyman-alpha radiance whichever filter took it, and counts as LyaN.
    """
    if stated(header, "FILTER") is None and level(header) == "L1C":
        return "LyaN"
    return spelt_as(required(header, "FILTER")[1], FILTERS, "FILTER")


def position(header: fits.Header) -> np.ndarray:
    """Return the spacecraft's geocentric position (x, y, z) in km."""
    vector = [_kilometres(header, key) for key in POSITION_KEYS]
    distance = math.hypot(*vector)
    if EARTH_RADIUS_KM < distance <= MAX_DISTANCE_KM:
        return np.array(vector)
    if distance <= EARTH_RADIUS_KM:
        cause = "is inside Earth"
    else:
        cause = "looks like metres" if distance <= 1000 * MAX_DISTANCE_KM else "is far beyond L1"
    raise InputError(
        f"the spacecraft position, at a distance of {distance:.4g}, {cause}; "
        f"{', '.join(POSITION_KEYS)} must be geocentric and in km"
    )


def noise_model(header: fits.Header) -> tuple[float, float] | None:
    """Return DNVAR and RDNOISE, or None if the header does not state the noise."""
    if stated(header, "DNVAR") is None:
        return None
    gain = number(header, "DNVAR")
    floor = 0.0 if stated(header, "RDNOISE") is None else number(header, "RDNOISE")
    if min(gain, floor) < 0 or gain == floor == 0:
        raise InputError(f"DNVAR = {gain:g} and RDNOISE = {floor:g} do not give a positive variance")
    return gain, floor


def spoiled(header: fits.Header) -> str | None:
    """Return why the mission flagged the image as spoiled, if it did."""
    return ", ".join(reason for key, reason in SPOILED_KEYS.items() if is_set(stated(header, key))) or None


def level(header: fits.Header) -> str | None:
    """Return the processing level (L1A, L1B, L1C, ...) in upper case, if it is stated."""
    value = stated(header, "LEVEL")
    text = "" if value is None else str(value).upper()
    match = re.fullmatch(r"(?:LEVEL|L)?[-_ ]?(\d[A-Z]?)(?:-[A-Z]+)?", text)
    return f"L{match[1]}" if match else text or None


def to_dn(unit: u.UnitBase, header: fits.Header) -> float:
    """Return the factor that turns `unit` (DN, adu, counts or their rates) into DN over the exposure.

    An image that states no unit at all is in DN, as L1B is by definition.
    """
    if unit == u.dimensionless_unscaled and ORIGINAL_UNIT_KEY not in header:
        return 1.0
    for counts in (*_COUNTS, *(counts / u.pix for counts in _COUNTS)):
        if unit.is_equivalent(counts):
            return float(unit.to(counts))
        if unit.is_equivalent(counts / u.s):
            return float(unit.to(counts / u.s)) * exposure(header)
    name = str(unit) or header[ORIGINAL_UNIT_KEY]
    raise InputError(f"the image is in '{name}', not in DN, adu or counts, or one of them per second")


def spelt_as(value: object, choices: tuple[str, ...], what: str) -> str:
    """Return the choice that `value` means, whatever its case, spaces and hyphens."""
    word = re.sub(r"[-_\s]", "", str(value)).casefold()
    for choice in choices:
        if word == choice.casefold():
            return choice
    raise InputError(f"unknown {what} {str(value)!r}; it must be one of {', '.join(choices)}")


def normalise(header: fits.Header) -> None:
    """Respell the L1B keywords in place. One that is missing or wrong is left for the step that needs it."""
    for key, read in (("CHANNEL", channel), ("FILTER", filter_name), ("LEVEL", level)):
        with suppress(InputError):
            if stated(header, key) is not None and header[key] != read(header):
                header[key] = read(header)
    for key in (*POSITION_KEYS, "DNVAR", "RDNOISE", "SATURATE"):
        with suppress(InputError):
            if key in POSITION_KEYS and (km := _kilometres(header, key)) != number(header, key):
                header[key] = km, "[km]"
            elif header.get(key) != number(header, key):
                header[key] = number(header, key)
    for normaliser in (normalise_exposure, normalise_times):
        with suppress(InputError):
            normaliser(header)


def _kilometres(header: fits.Header, key: str) -> float:
    """Return a length, which is in km unless its comment gives another unit, as in ``[m]``."""
    value, text = number(header, key), comment_unit(header, key)
    unit = None if text in (None, "km") else parse_unit(text)
    return float(unit.to(u.km, value)) if unit is not None and unit.is_equivalent(u.km) else value
