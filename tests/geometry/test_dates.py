from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.core.errors import InputError
from gcicorr.geometry import dates


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-15T18:05:00",
        " 2026-03-15 18:05:00.000Z ",
        "2026-03-15t18:05",
        "2026/3/15 18:05:00 UTC",
        "2026-03-15T20:05:00+02:00",
        "2026-03-16T00:05:00+0600",
        "2026-03-15T13:05:00-05:00",
        "20260315T180500",
        "2026-074T18:05:00",
        "2026:074:18:05:00",
        "15-Mar-2026 18:05:00.00",
        "2026-MAR-15 18:05",
        "March 15, 2026, 6:05 PM",
        "Sun, 15 Mar 2026 18:05:00 GMT",
        "15.03.2026 18:05:00,0",
        "15/03/2026 18:05",
        "3/15/2026 6:05:00 pm",
    ],
)
def test_spellings(text):
    assert dates.parse(text) == datetime(2026, 3, 15, 18, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2026", "day/month or month/day"),
        ("15/03/26", "not a date"),
        ("2026-02-30", "not a day"),
        ("2026-366", "not a day"),
        ("2026-03-15T25:00", "not a time of day"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        dates.parse(text)


def test_a_leap_second_runs_into_the_next_day():
    assert dates.parse("2016-12-31T23:59:60") == datetime(2017, 1, 1, tzinfo=UTC)


@given(st.datetimes(datetime(1900, 1, 1), datetime(2150, 1, 1), timezones=st.just(UTC)))
def test_text_round_trips(time):
    assert dates.parse(dates.to_text(time)) == time
