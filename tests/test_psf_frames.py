from datetime import UTC, datetime, timedelta

from gcicorr import Observation
from gcicorr.instrument.psf_frames import choose_psf_frames

MARCH, APRIL = (datetime(2026, month, 1, tzinfo=UTC) for month in (3, 4))


def frames(hours, *, start=MARCH, nadir=True):
    return [Observation(start + timedelta(hours=hour), "NFI", "LyaN", 600, nadir) for hour in hours]


def chosen(observations):
    return {
        start: members for (_, start), members in choose_psf_frames(observations, months=1, frames=6).items()
    }


def test_day_by_day_is_as_all_at_once_and_settles_early():
    everything = sorted(frames(range(24 * 50)) + frames(range(100, 1200, 168), nadir=False))
    kept, history = set(), []
    for day in range(50):
        today = [frame for frame in everything if (frame.start - MARCH).days == day]
        groups = chosen([*kept, *today])
        kept.update(*groups.values())
        history.append(tuple(groups[MARCH]))
    assert groups == chosen(everything)
    assert [len(members) for members in groups.values()] == [9, 9]
    assert len(set(history)) == 6 and len(set(history[19:])) == 1


def test_a_short_period_borrows_from_its_neighbours_but_not_from_far_away():
    last_day, later = frames([-5], start=APRIL), frames(range(0, 240, 24), start=APRIL)
    long_ago = frames([0], start=MARCH - timedelta(days=200))
    groups = chosen(long_ago + last_day + later)
    assert groups[MARCH] == last_day + later[:5] and groups[APRIL] == later[:6]
    assert groups[min(groups)] == long_ago
