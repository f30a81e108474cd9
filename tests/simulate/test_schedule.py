from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.core.errors import ConfigError
from gcicorr.geometry.frames import from_ecliptic, separation
from gcicorr.simulate import PRESETS, Campaign, Exposure, Simulator
from gcicorr.simulate.solar_system import geocentric


@given(days=st.floats(1, 6), wfi=st.floats(1, 30), nfi=st.floats(0.5, 30), pairs=st.integers(0, 4))
def test_no_camera_takes_two_frames_at_once_or_looks_two_ways(days, wfi, nfi, pairs):
    wanted = {"wfi_every_hours": wfi, "nfi_every_hours": nfi, "scored_pairs": pairs, "off_nadir_nfi": 2}
    schedule = Simulator(Campaign().changed(days=days, schedule=wanted, stars={"count": 0})).schedule
    for channel in ("NFI", "WFI"):
        own = [exposure for exposure in schedule if exposure.channel == channel]
        assert all(first.end <= second.start for first, second in pairwise(own))
        assert sum(exposure.scored for exposure in own) == pairs
    for slew in (exposure for exposure in schedule if exposure.pointing):
        assert [other for other in schedule if other.start < slew.end and slew.start < other.end] == [slew]


def test_the_tiny_campaign_has_every_kind_of_frame(tiny_world):
    kinds = Counter((each.channel, each.filter, each.pointing is None) for each in tiny_world.schedule)
    assert kinds["WFI", "Open", False] == kinds["NFI", "LyaN", False] == kinds["WFI", "Open", True] == 1
    nfi = [
        each for each in tiny_world.schedule if each.channel == "NFI" and not (each.scored or each.pointing)
    ]
    assert [each.filter for each in nfi] == ["LyaN", "Open", "CaF2", "SrF2", "LyaN"]
    for each in nfi[:2]:
        assert Exposure("WFI", each.filter, each.start, each.seconds) in tiny_world.schedule


def test_lyax_science_is_tied_to_lyan_by_consecutive_frames():
    schedule = Simulator(Campaign().changed(schedule={"science_filter": "LyaX"})).schedule
    assert {each.filter for each in schedule if each.scored} == {"LyaX"}
    for channel in ("NFI", "WFI"):
        own = pairwise(each for each in schedule if each.channel == channel)
        gaps = [b.start - a.end for a, b in own if (a.filter, b.filter) == ("LyaN", "LyaX")]
        assert min(gaps) < timedelta(minutes=1)


@pytest.mark.parametrize("name", [name for name, each in PRESETS.items() if each.schedule.slews == "track"])
def test_off_nadir_frames_avoid_earth_and_see_sky_that_nadir_frames_cross(name):
    world = Simulator(PRESETS[name])
    track = -world.orbit.positions([each.middle for each in world.schedule if not each.pointing])
    for slew in (each for each in world.schedule if each.pointing):
        sight = from_ecliptic(*slew.pointing)
        assert np.degrees(separation(sight, -world.orbit.positions([slew.middle])[0])) > 20
        assert np.degrees(separation(sight, track)).min() < 9


def test_a_schedule_that_cannot_fit_is_refused():
    with pytest.raises(ConfigError, match="does not fit in 6 hours"):
        Simulator(Campaign().changed(days=0.25))


def test_an_exposure_is_checked_and_put_in_utc():
    assert Exposure("NFI", "LyaN", datetime(2026, 1, 1), 60).middle == datetime(
        2026, 1, 1, 0, 0, 30, tzinfo=UTC
    )
    with pytest.raises(ConfigError, match="Did you mean 'LyaN'"):
        Exposure("NFI", "LyaNN", datetime(2026, 1, 1), 60)
    with pytest.raises(ConfigError, match="longer than 0 s"):
        Exposure("NFI", "LyaN", datetime(2026, 1, 1), 0)


def test_weekly_slews_keep_near_the_anti_sun_direction_and_stop_for_five_weeks():
    world = Simulator(PRESETS["tiny_flight"].changed(days=365, schedule={"slews": "weekly"}))
    slews = [each for each in world.schedule if each.pointing and each.channel == "WFI"]
    times, targets = (
        [each.start for each in slews],
        from_ecliptic(*np.transpose([each.pointing for each in slews])),
    )
    assert {round(gap / timedelta(days=1)) for gap in np.diff(times)} == {7, 35}
    assert 38 < np.degrees(separation(targets, -geocentric(["sun"], times)["sun"])).max() <= 42
    assert np.degrees(separation(targets, -world.orbit.positions(times))).min() >= 15


def test_a_slew_has_a_bright_star_in_the_middle_of_both_channels():
    world = Simulator(PRESETS["tiny_flight"])
    with_nfi = [each.start for each in world.schedule if each.pointing and each.channel == "NFI"]
    assert len(with_nfi) == 2
    for exposure in (each for each in world.schedule if each.start == with_nfi[0]):
        truth = world.scene(exposure).truth
        central = np.hypot(*(truth.stars[axis] - len(truth.field) / 2 for axis in "xy")) < 3
        assert truth.stars["peak_snr"][central].max() > 20
