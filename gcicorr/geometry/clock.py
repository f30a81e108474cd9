"""UTC and TT, through ERFA's own leap seconds: `astropy.time` may try to download newer ones."""

from datetime import UTC, datetime, timedelta

import erfa

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


def tt_minus_utc(time: datetime) -> float:
    """Return TT - UTC in seconds."""
    leap_seconds, _ = erfa.ufunc.dat(time.year, time.month, time.day, 0.0)
    return float(leap_seconds) + erfa.TTMTAI


def tt_reading(time: datetime) -> datetime:
    """Return what a clock that keeps TT shows at a UTC time."""
    return time + timedelta(seconds=tt_minus_utc(time))


def to_tt(time: datetime) -> float:
    """Return seconds since 2000-01-01T12:00:00 TT."""
    return (time - J2000).total_seconds() + tt_minus_utc(time)


def from_tt(seconds: float) -> datetime:
    """Return the UTC time for seconds since 2000-01-01T12:00:00 TT."""
    clock = J2000 + timedelta(seconds=seconds)
    guess = clock - timedelta(seconds=tt_minus_utc(clock))
    return clock - timedelta(seconds=tt_minus_utc(guess))


def iso(time: datetime) -> str:
    """Return a UTC time as FITS writes it, to the nearest millisecond."""
    rounded = time.astimezone(UTC) + timedelta(microseconds=500)
    return rounded.replace(tzinfo=None).isoformat(timespec="milliseconds")


def stamp(time: datetime) -> str:
    """Return a UTC time as part of a name, to the nearest second."""
    return f"{time + timedelta(seconds=0.5):%Y%m%dT%H%M%S}"
