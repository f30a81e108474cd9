"""The rule that chooses a reference."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.caldb.catalog import SUPERSEDED, WITHDRAWN, Catalog, Coverage, Entry
from gcicorr.engine.library import Library
from gcicorr.instrument.observation import Selector


def day(number):
    return None if number is None else datetime(2027, 1, 1, tzinfo=UTC) + timedelta(days=number)


def best(*entries, on=10, producer=None):
    """Return the place, from 1, of the entry that an NFI/LyaN image gets."""
    catalog = Catalog(tuple(Entry(n, "oob", str(n), "", Path(), **own) for n, own in enumerate(entries, 1)))
    library = Library(catalog, producers=producer and {"oob": producer})
    chosen = library.labels((), ["oob"], Selector("NFI", "LyaN", day(on)))
    return int(chosen["oob"][0].partition("@")[0]) if chosen else None


def test_channel_and_filter_must_match_where_they_are_stated():
    assert best({"channel": "WFI"}, {"channel": "NFI", "filter": "Open"}) is None
    assert best({"channel": "NFI"}, {"channel": "WFI"}) == 1
    assert best({}, {"filter": "LyaX"}) == 1


@given(st.lists(st.integers(0, 20), min_size=1, unique=True))
def test_the_latest_that_is_not_later_wins_or_else_the_earliest(days):
    wanted = max((number for number in days if number <= 10), default=min(days))
    assert best(*({"time": day(number)} for number in days)) == days.index(wanted) + 1


def test_an_undated_file_serves_until_a_dated_one_begins():
    assert best({"time": day(12)}, {}) == 2
    assert best({"time": day(8)}, {}) == 1


def test_of_equals_the_users_own_wins_and_then_the_last_added():
    assert best({}, {}) == 2
    assert best({}, {"producer": "fit"}, producer="fit") == 1


def test_a_pipeline_prefers_its_own_calibrations_result():
    assert best({"producer": "ours"}, {"producer": "theirs"}, producer="ours") == 1
    assert best({"producer": "theirs"}, producer="ours") == 1


def test_a_stand_in_serves_only_when_nothing_measured_does():
    assert best({}, {"standin": True, "time": day(9)}) == 1
    assert best({"channel": "WFI"}, {"standin": True}) == 2


def test_withdrawn_and_superseded_files_are_never_chosen():
    assert best({}, {"status": WITHDRAWN}, {"status": SUPERSEDED}) == 1


def chosen_psf(*entries, on):
    catalog = Catalog(tuple(Entry(n, "psf", str(n), "", Path(), **own) for n, own in enumerate(entries, 1)))
    return int(Library(catalog).labels(["psf"], (), Selector("NFI", "LyaN", day(on)))["psf"][0][0])


def test_a_fitted_psf_wins_over_every_supplied_one_that_it_can_have_refined():
    fit = {"producer": "psf_fit", "time": day(0), "coverage": Coverage(6, day(1), day(3))}
    assert chosen_psf(fit, {}, {"time": day(2)}, on=10) == chosen_psf(fit, {}, on=-50) == 1
    assert (chosen_psf(fit, {"time": day(15)}, on=10), chosen_psf(fit, {"time": day(15)}, on=20)) == (1, 2)


@pytest.mark.parametrize(
    ("on", "alone", "with_a_fit"), [(-5, 1, 3), (5, 1, 1), (12, 1, 3), (18, 2, 3), (25, 2, 2), (99, 2, 3)]
)
def test_a_file_that_has_ended_yields_to_one_that_holds_or_is_nearer(monkeypatch, on, alone, with_a_fit):
    monkeypatch.setattr(
        "gcicorr.engine.library.read_entries", lambda _, files: Mock(until=files[0].time + timedelta(10))
    )
    maps = ({"time": day(0)}, {"time": day(20)})
    assert (best(*maps, on=on), best(*maps, {"producer": "fit"}, on=on, producer="fit")) == (
        alone,
        with_a_fit,
    )
