"""A year on the flight schedule, from summaries that are made directly."""

from datetime import UTC, datetime

import numpy as np
import pytest
from algorithms.skies import World

from gcicorr import InputError, Observation, References
from gcicorr.algorithms.iph.parallax import elongation
from gcicorr.geometry.frames import from_ecliptic
from gcicorr.references.iph_map import FLUX_UNIT, IphMap, solar_history
from gcicorr.references.solar_flux import DAY, SolarFlux
from gcicorr.steps import IphMapFit

WORLD, FIT = World(flat=(0.006, 0, -0.015)), IphMapFit(resolution=1, knot_spacing=9)
GAP, SPOILED = (150, 185), (40.1, 200.1, 280.1)


class Frames:
    """A `Group` in memory, which notes what is read and what is computed."""

    def __init__(self):
        self.summaries, self.memos, self.left_out, self.read, self.computed = {}, {}, {}, [], []

    @property
    def observations(self):
        return sorted(self.summaries)

    def add(self, day, east=0, north=0, **flaws):
        cells, axis = WORLD.cells(day, east, north, **flaws)
        frame = Observation(when(day - 300 / DAY), "WFI", "LyaN", 600.0, not (east or north))
        footprint = np.unique(((cells.lat + 90) // 1 * 360 + cells.lon // 1).astype(int))
        self.summaries[frame] = {
            **vars(cells),
            "axis": axis,
            "cells": footprint,
            "resolution": 1,
            "version": 2,
        }
        return frame

    def summary(self, frame):
        self.read.append(frame)
        return self.summaries[frame]

    def memo(self, name, members, inputs, compute):
        if self.memos.get(name, [None])[0] != (list(members), inputs):
            self.computed.append(name)
            self.memos[name] = (list(members), inputs), {key: np.asarray(v) for key, v in compute().items()}
        return self.memos[name][1]

    def leave_out(self, frame, cause):
        self.left_out[frame] = cause


def when(day):
    return datetime.fromtimestamp(round((WORLD.start + day) * DAY), UTC)


def flux_until(day):
    days, flux = WORLD.table
    return SolarFlux(days[days < WORLD.start + day] * DAY, flux[days < WORLD.start + day] * FLUX_UNIT)


def combine(frames, day):
    return FIT.combine(frames, References({"solar_flux": flux_until(day)}, {}))


@pytest.fixture(scope="module")
def year():
    frames, rng = Frames(), np.random.default_rng(4)
    for day in np.arange(0, 365, 5) + 0.1:
        frames.add(day, stray=0.12 * (day in SPOILED))
    for day in np.arange(3.4, 365, 7):
        earth, east, north = elongation(WORLD.earth(WORLD.start + day), WORLD.start + day), 0, 0
        while np.hypot(east, north) < 15 or np.hypot(east + earth, north) > 42:
            east, north = rng.uniform(-42, 42, 2) - (earth, 0)
        if not GAP[0] < day < GAP[1]:
            frames.add(day, east, north)
    return frames, combine(frames, 365)


def test_the_stated_errors_hold_all_year_and_through_the_gap(year):
    sigmas = []
    for day in np.arange(6.1, 360, 10):
        frame = WORLD.frame(day)
        sky = year[1].sky_for(when(day), from_ecliptic(frame.lon, frame.lat))
        true = WORLD.iph(frame.lon, frame.lat, frame.day)
        error = sky.iph(frame.lon, frame.lat, solar_history(flux_until(365), frame.day, frame.day)) / true - 1
        stated = sky.mean(lambda model: model.level_error) * WORLD.flux(frame.day) / true.mean()
        assert sky.separated and stated < 0.015 and error.std() < 0.004
        sigmas.append(error.mean() / stated)
    assert 0.3 < np.sqrt(np.mean(np.square(sigmas))) < 1.5 and np.abs(sigmas).max() < 3


def test_only_the_frames_with_stray_light_are_left_out(year):
    frames, iph = year
    assert sorted(frame.middle for frame in frames.left_out) == [when(day) for day in SPOILED]
    assert (
        iph.frame_count == len(frames.summaries) - len(SPOILED)
        and iph.span[0] == frames.observations[0].start
    )


def test_one_more_day_reads_no_old_frame_and_fits_one_window(year):
    frames, before = year
    frames.read.clear(), frames.computed.clear()
    today = frames.add(366.1)
    after = combine(frames, 367)
    del frames.summaries[today]
    assert set(frames.read) == {today} and sum(name.startswith("window") for name in frames.computed) == 1
    np.testing.assert_array_equal(after.models[8].sky, before.models[8].sky)


@pytest.mark.parametrize("day", [20.3, 170.3, 300.3])
def test_the_map_of_any_date_comes_from_the_file(year, tmp_path, day):
    year[1].write(tmp_path / "year.fits")
    IphMap.read(tmp_path / "year.fits").at(when(day), flux_until(365)).write(tmp_path / "day.fits")
    fixed, frame = IphMap.read(tmp_path / "day.fits"), WORLD.frame(day)
    sky = fixed.grid.sample(fixed.sky, frame.lon, frame.lat) * flux_until(365).at(when(day)) / FLUX_UNIT
    np.testing.assert_allclose(sky, WORLD.iph(frame.lon, frame.lat, frame.day), rtol=0.02)
    assert fixed.date == when(day) and not fixed.models
    assert np.median(fixed.grid.sample(fixed.seconds, frame.lon, frame.lat)) >= 600


def test_summaries_of_format_1_count_like_new_ones():
    new, old = Frames(), Frames()
    for plan in [*((day + 0.1,) for day in range(0, 16, 2)), (0.4, 22, 1), (14.4, -22, 1)]:
        frame = new.add(*plan)
        old.summaries[frame] = {k: v for k, v in new.summaries[frame].items() if k not in ("axis", "version")}
    np.testing.assert_allclose(combine(old, 30).sky, combine(new, 30).sky, rtol=0.004)
    assert not old.left_out
    old.summaries[frame]["version"], old.memos = 4, {}
    with pytest.raises(InputError, match="format 4; upgrade"):
        combine(old, 30)
