"""The L1B keywords, read from any header however they are spelt. Each raises `InputError` with the cause."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.core.units import ORIGINAL_UNIT_KEY
from gcicorr.geometry import dates
from gcicorr.geometry.view import EARTH_RADIUS_KM
from gcicorr.instrument.names import CHANNELS, FILTERS

POSITION_KEYS = ("GCRSX_SC", "GCRSY_SC", "GCRSZ_SC")
SPOILED_KEYS = {"FLSTRAY": "stray light", "FLMOON": "Moon shadow", "FLSEP": "particle storm"}

MAX_DISTANCE_KM = 5e6
MAX_EXPOSURE = 86400.0

_COUNTS = (u.DN, u.adu, u.ct)


def channel(header: fits.Header) -> str:
    """Return NFI or WFI."""
    return spelt_as(_required(header, "CHANNEL")[1], CHANNELS, "CHANNEL")


def filter_name(header: fits.Header) -> str:
    """Return the filter, spelt as in `FILTERS`.

    The official L1C states none. It is Lyman-alpha radiance whichever filter took it, and counts as LyaN.
    """
    if _value(header, "FILTER") is None and level(header) == "L1C":
        return "LyaN"
    return spelt_as(_required(header, "FILTER")[1], FILTERS, "FILTER")


def start_time(header: fits.Header) -> datetime:
    """Return the start of the exposure, in UTC."""
    return dates.to_utc(_start_reading(header), str(_value(header, "TIMESYS") or "UTC"))


def exposure(header: fits.Header) -> float:
    """Return the exposure in seconds."""
    key, _ = _required(header, "EXPTIME", "XPOSURE", "EXPOSURE")
    seconds = number(header, key)
    if not 0 < seconds <= MAX_EXPOSURE:
        raise InputError(f"the exposure ({key}) is {seconds:g} s; it must be above zero and at most a day")
    return seconds


def position(header: fits.Header) -> np.ndarray:
    """Return the spacecraft's geocentric position in km."""
    vector = [number(header, key) for key in POSITION_KEYS]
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
    if _value(header, "DNVAR") is None:
        return None
    gain = number(header, "DNVAR")
    floor = 0.0 if _value(header, "RDNOISE") is None else number(header, "RDNOISE")
    if min(gain, floor) < 0 or gain == floor == 0:
        raise InputError(f"DNVAR = {gain:g} and RDNOISE = {floor:g} do not give a positive variance")
    return gain, floor


def spoiled(header: fits.Header) -> str | None:
    """Return why the mission flagged the image as spoiled, if it did."""
    return ", ".join(reason for key, reason in SPOILED_KEYS.items() if is_set(_value(header, key))) or None


def level(header: fits.Header) -> str | None:
    """Return the processing level (L1A, L1B, L1C, ...) in upper case, if it is stated."""
    value = _value(header, "LEVEL")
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
    stated = str(unit) or header[ORIGINAL_UNIT_KEY]
    raise InputError(f"the image is in '{stated}', not in DN, adu or counts, or one of them per second")


def number(header: fits.Header, key: str) -> float:
    """Return the value of a keyword as a finite number, also if it is written as text."""
    _, value = _required(header, key)
    with suppress(ValueError):
        result = float(str(value).upper().replace("D", "E"))
        if math.isfinite(result):
            return result
    raise InputError(f"{key} = {value!r} is not a number")


def spelt_as(value: object, choices: tuple[str, ...], what: str) -> str:
    """Return the choice that `value` means, whatever its case, spaces and hyphens."""
    word = re.sub(r"[-_\s]", "", str(value)).casefold()
    for choice in choices:
        if word == choice.casefold():
            return choice
    raise InputError(f"unknown {what} {str(value)!r}; it must be one of {', '.join(choices)}")


def is_set(value: object) -> bool:
    """Say whether a flag is on. It can be a logical, a number or a word."""
    return str(value).strip().lower() not in ("", "none", "nan", "0", "0.0", "f", "false", "n", "no")


def normalise(header: fits.Header) -> None:
    """Respell the L1B keywords in place. One that is missing or wrong is left for the step that needs it."""
    for key, read in (("CHANNEL", channel), ("FILTER", filter_name), ("EXPTIME", exposure), ("LEVEL", level)):
        if key != "FILTER" or key in header:
            with suppress(InputError):
                _update(header, key, read(header))
    for key in (*POSITION_KEYS, "DNVAR", "RDNOISE"):
        with suppress(InputError):
            _update(header, key, number(header, key))
    with suppress(InputError):
        _normalise_times(header)


def _normalise_times(header: fits.Header) -> None:
    """Make DATE-OBS the whole start in UTC, and move the other dates to UTC with it."""
    start = start_time(header)
    if shift := start - _start_reading(header):
        for part in ("BEG", "AVG", "END"):
            with suppress(InputError):
                header[f"DATE-{part}"] = dates.to_text(dates.parse(str(header.get(f"DATE-{part}"))) + shift)
        for key in [key for key in header if re.fullmatch("MJD-(OBS|BEG|AVG|END)", key)]:
            with suppress(InputError):
                header[key] = number(header, key) + shift / timedelta(days=1)
        header["TIMESYS"] = "UTC"
        header.remove("TIME-OBS", ignore_missing=True)
    _update(header, "DATE-OBS", dates.to_text(start))


def _start_reading(header: fits.Header) -> datetime:
    """Return the start on the header's own clock, from the first keywords that give a time of day."""
    midnight = None
    for key in ("DATE-OBS", "DATE_OBS", "DATE-BEG"):
        if (text := _value(header, key)) is not None:
            with _about(key):
                midnight, since = dates.split(str(text))
            if since is None:
                since = _time_of_day(header)
            if since is not None:
                return midnight + since
    for key in ("MJD-OBS", "MJD-BEG"):
        # A whole MJD beside a bare date was derived from it, and says nothing of the hour.
        if _value(header, key) is not None and (midnight is None or number(header, key) % 1):
            return dates.after(dates.MJD_ZERO, round(number(header, key) * 86400e3), 1e-3)
    if midnight is not None:
        raise InputError("DATE-OBS has no time of day, and there is no TIME-OBS")
    raise InputError("the keyword DATE-OBS is missing")


def _time_of_day(header: fits.Header) -> timedelta | None:
    for key in ("TIME-OBS", "TIME_OBS"):
        if (text := _value(header, key)) is not None:
            with _about(key):
                return dates.time_of_day(str(text))
    return None


@contextmanager
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key} = {error}") from None


def _value(header: fits.Header, key: str) -> object:
    """Return the value of a keyword, or None if it is absent or blank."""
    try:
        value = header.get(key)
    except fits.VerifyError:
        raise InputError(f"the {key} card is not valid FITS") from None
    return value.strip() or None if isinstance(value, str) else value


def _required(header: fits.Header, *keys: str) -> tuple[str, object]:
    for key in keys:
        if (value := _value(header, key)) is not None:
            return key, value
    raise InputError(f"the keyword {keys[0]} is missing")


def _update(header: fits.Header, key: str, value: object) -> None:
    if value is not None and header.get(key) != value:
        header[key] = value
