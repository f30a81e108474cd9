"""When an exposure started and how long it lasted, by the time keywords of FITS (standard 4.0, section 9)."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

from astropy.io import fits

from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.header import comment, comment_unit, number, required, stated
from gcicorr.geometry import dates

MAX_EXPOSURE = 86400.0
"""In seconds. The mission's longest exposures take an hour."""

MOMENTS = ("OBS", "BEG", "AVG", "END")
"""The endings of the DATE- and MJD- keywords."""

_ELAPSED = {"AVG": 0.5, "END": 1.0}
_PLACE_WORDS = {0.0: "start|begin", 0.5: r"\bmid(dle|point)?\b|\bcent(re|er) of", 1.0: r"\bend\b"}
_SAME_TIME = timedelta(seconds=1)  # An MJD with five decimals, or a date with whole seconds, is this coarse.
_DAY = timedelta(days=1)
_FAR_FROM_EARTH = ("BAR", "HEL", "GAL", "MER", "VEN", "MAR", "JUP", "SAT", "URA", "NEP")


def exposure(header: fits.Header) -> float:
    """Return the exposure in seconds, from EXPTIME, XPOSURE or EXPOSURE."""
    key, _ = required(header, "EXPTIME", "XPOSURE", "EXPOSURE")
    seconds = _duration(header, key)
    if not 0 < seconds <= MAX_EXPOSURE:
        raise InputError(f"the exposure ({key}) is {seconds:g} s; it must be above zero and at most a day")
    return seconds


def start_time(header: fits.Header) -> datetime:
    """Return the start of the exposure, in UTC.

    DATE-BEG comes first, since only it is defined as the start. Then come DATE-OBS, DATE-AVG and DATE-END.
    An MJD- keyword stands in for a DATE- one that is missing or has no time of day.
    """
    if str(place := stated(header, "TREFPOS")).upper().startswith(_FAR_FROM_EARTH):
        raise InputError(f"TREFPOS = {place!r}: the times must be those at the spacecraft or at Earth")
    return dates.to_utc(_start_reading(header), str(stated(header, "TIMESYS") or "UTC"))


def commented_fraction(header: fits.Header) -> float | None:
    """Return how far into the exposure its comment puts DATE-OBS: 0, 0.5 or 1; None if it does not say."""
    words = comment(header, "DATE-OBS").lower()
    return next((fraction for fraction, pattern in _PLACE_WORDS.items() if re.search(pattern, words)), None)


def normalise_exposure(header: fits.Header) -> None:
    """Make EXPTIME the exposure in seconds, in place. Warn if the header can be read another way."""
    seconds, unit = exposure(header), stated(header, "TIMEUNIT")
    other_unit = unit is not None and dates.seconds_in(str(unit)) != 1
    if stated(header, "EXPTIME") is not None:
        if stated(header, "XPOSURE") is not None:
            with suppress(InputError):
                if abs((other := _duration(header, "XPOSURE")) / seconds - 1) > 1e-3:
                    warn(
                        InputWarning(f"XPOSURE gives {other:g} s and EXPTIME {seconds:g} s; EXPTIME was used")
                    )
        elif other_unit and comment_unit(header, "EXPTIME") is None:
            warn(InputWarning(f"EXPTIME was taken as seconds; TIMEUNIT = {unit!r} applies to XPOSURE only"))
    if other_unit or header.get("EXPTIME") != seconds:
        header["EXPTIME"] = seconds, "[s] Exposure"


def normalise_times(header: fits.Header) -> None:
    """Make DATE-OBS the whole start in UTC, and move the other dates to UTC with it, in place."""
    start = start_time(header)
    scale = str(stated(header, "TIMESYS") or "UTC")
    for moment in MOMENTS:
        _check_twins(header, moment)
    _check_later_dates(header)
    if dates.to_utc(start, scale) != start:
        for moment in MOMENTS:
            with suppress(InputError):
                if (reading := _reading(header, moment)) is not None:
                    _restate(header, moment, dates.to_utc(reading, scale))
        header["TIMESYS"] = "UTC"
    if header.get("DATE-OBS") != dates.to_text(start) or _elapsed(header):
        header["DATE-OBS"] = dates.to_text(start), "Start of the exposure"
        _restate(header, "OBS", start)


def _duration(header: fits.Header, key: str) -> float:
    """Return a length of time in seconds. TIMEUNIT does not govern EXPTIME, which is not in the standard."""
    unit = None if key == "EXPTIME" else stated(header, "TIMEUNIT")
    if unit is None:
        return number(header, key) * (dates.seconds_in(comment_unit(header, key) or "s") or 1.0)
    if (step := dates.seconds_in(str(unit))) is None:
        raise InputError(f"TIMEUNIT = {unit!r} is not supported; use s, min, h or d")
    return number(header, key) * step


def _start_reading(header: fits.Header) -> datetime:
    """Return the start on the header's own clock."""
    if (begin := _if_readable(header, "BEG")) is not None:
        with suppress(InputError):
            observed, length = _reading(header, "OBS") or begin, timedelta(seconds=exposure(header))
            if not begin - _SAME_TIME <= observed <= begin + length + _SAME_TIME:
                warn(InputWarning("DATE-OBS is outside the exposure that starts at DATE-BEG, which was used"))
        return begin
    for moment in MOMENTS:
        if (reading := _reading(header, moment)) is not None:
            fraction = _elapsed(header) if moment == "OBS" else _ELAPSED[moment]
            return reading - timedelta(seconds=fraction and fraction * exposure(header))
    if any(stated(header, key) is not None for key in ("DATE-OBS", "DATE_OBS", "DATE-BEG")):
        raise InputError("DATE-OBS has no time of day, and there is no TIME-OBS")
    raise InputError("the keyword DATE-OBS is missing")


def _elapsed(header: fits.Header) -> float:
    """Return how far into the exposure DATE-OBS lies, which the standard leaves open.

    It is the start, unless DATE-AVG, DATE-END or its own comment puts it at the middle or the end.
    """
    for moment in _ELAPSED:
        if (start := _start_implied_by(header, moment)) and (observed := _if_readable(header, "OBS")):
            length = timedelta(seconds=exposure(header))
            fraction = min((0.0, 0.5, 1.0), key=lambda fraction: abs(start + fraction * length - observed))
            if abs(start + fraction * length - observed) <= _SAME_TIME:
                return fraction
    return commented_fraction(header) or 0.0


def _start_implied_by(header: fits.Header, moment: str) -> datetime | None:
    """Return the start of an unbroken exposure that has the header's DATE-AVG or DATE-END."""
    with suppress(InputError):
        if (reading := _reading(header, moment)) is not None:
            return reading - timedelta(seconds=_ELAPSED[moment] * exposure(header))
    return None


def _check_later_dates(header: fits.Header) -> None:
    """Warn if DATE-AVG or DATE-END cannot belong to the exposure. Pauses may make it last twice EXPTIME."""
    for moment in _ELAPSED:
        if (implied := _start_implied_by(header, moment)) is not None:
            pauses = implied - _start_reading(header)
            if not -_SAME_TIME <= pauses <= timedelta(seconds=exposure(header)) + _SAME_TIME:
                warn(
                    InputWarning(
                        f"DATE-{moment} does not fit the exposure's start and length, which were used"
                    )
                )


def _reading(header: fits.Header, moment: str) -> datetime | None:
    """Return what the header's clock shows at one of `MOMENTS`, or None if no time of day is stated."""
    midnight, since = _date(header, moment)
    if midnight is not None and since is not None:
        return midnight + since
    if stated(header, key := f"MJD-{moment}") is None:
        return None
    # A whole MJD beside a bare date was derived from it, and says nothing of the hour.
    return _from_mjd(header, key) if midnight is None or number(header, key) % 1 else None


def _if_readable(header: fits.Header, moment: str) -> datetime | None:
    with suppress(InputError):
        return _reading(header, moment)
    return None


def _date(header: fits.Header, moment: str) -> tuple[datetime | None, timedelta | None]:
    """Return the day of a DATE- keyword, and the time of day from it or from its TIME- keyword."""
    midnight = since = None
    for key in (f"DATE-{moment}", f"DATE_{moment}"):
        if since is None and (text := stated(header, key)) is not None:
            with _about(key):
                midnight, since = dates.split(str(text))
    for key in (f"TIME-{moment}", f"TIME_{moment}") if midnight else ():
        if since is None and (text := stated(header, key)) is not None:
            with _about(key):
                since = dates.time_of_day(str(text))
    return midnight, since


def _from_mjd(header: fits.Header, key: str) -> datetime:
    """Return a modified Julian date, to the millisecond."""
    return dates.after(dates.MJD_ZERO, round(number(header, key) * 86400e3), 1e-3)


def _check_twins(header: fits.Header, moment: str) -> None:
    """Warn if a date and its MJD disagree.

    The standard lets the MJD win. But it is nearly always derived, and goes stale when the date is edited.
    """
    with suppress(InputError):
        mjd, reading = _from_mjd(header, f"MJD-{moment}"), _reading(header, moment)
        if reading is None or mjd == _date(header, moment)[0]:  # A whole MJD gives only the day.
            return
        if abs(off := mjd - reading) > _SAME_TIME:
            by = f"{abs(off.total_seconds()):,.0f} s"
            warn(InputWarning(f"MJD-{moment} differs from DATE-{moment} by {by}; DATE-{moment} was used"))


def _restate(header: fits.Header, moment: str, time: datetime) -> None:
    """Give a new value to whichever keywords state a moment."""
    text = dates.to_text(time)
    values = {"DATE": text, "TIME": text.partition("T")[2], "MJD": (time - dates.MJD_ZERO) / _DAY}
    for stem, value in values.items():
        for key in (f"{stem}-{moment}", f"{stem}_{moment}"):
            if key in header:
                header[key] = value


@contextmanager
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key} = {error}") from None
