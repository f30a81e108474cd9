from datetime import UTC, datetime, timedelta, timezone

import pytest
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.geometry.clock import from_tt, iso, to_tt


@pytest.mark.parametrize("text", ["2000-01-01T11:58:55.816", "2016-12-31T23:59:30", "2026-11-21T07:12:00"])
def test_tt_is_astropys(text):
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        expected = (Time(text).tt - Time("J2000", scale="tt")).sec
    time = datetime.fromisoformat(text).replace(tzinfo=UTC)
    assert to_tt(time) == pytest.approx(expected, abs=1e-5)
    assert abs(from_tt(expected) - time) < timedelta(microseconds=10)


@given(st.datetimes(datetime(1990, 1, 1), datetime(2040, 1, 1), timezones=st.just(UTC)))
def test_round_trip(time):
    assert abs(from_tt(to_tt(time)) - time) < timedelta(microseconds=10)


def test_iso_rounds_and_converts_to_utc():
    time = datetime(2027, 1, 1, 0, 59, 59, 999600, timezone(timedelta(hours=1)))
    assert iso(time) == "2027-01-01T00:00:00.000"
