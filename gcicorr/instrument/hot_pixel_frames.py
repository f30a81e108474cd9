"""Which frames a month's hot pixels are found from.

A month takes its first frames, a few from each day, and borrows what it lacks from before it. So its list
settles within days, and later frames cost nothing.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta

from gcicorr.instrument.observation import Observation
from gcicorr.instrument.psf_frames import period_start

_MAX_IN_A_DAY = 6
"""The frames taken from one day, so that the stars have moved between most of them."""

_BORROWING = timedelta(days=45)
"""How long before a month's start its frames may be."""


def choose_hot_pixel_frames(
    observations: Sequence[Observation], frames: int
) -> dict[tuple[str, datetime], list[Observation]]:
    """Return up to so many frames for each channel and month's start."""
    own: dict[tuple[str, datetime], list[Observation]] = defaultdict(list)
    daily: Counter[tuple[str, object]] = Counter()
    for frame in sorted(observations):
        taken, day = own[frame.channel, period_start(frame.start, 1)], (frame.channel, frame.start.date())
        if len(taken) < frames and daily[day] < _MAX_IN_A_DAY:
            daily[day] += 1
            taken.append(frame)
    chosen = sorted(frame for taken in own.values() for frame in taken)
    groups = {}
    for (channel, start), taken in own.items():
        earlier = [
            each for each in chosen if each.channel == channel and start - _BORROWING < each.start < start
        ]
        groups[channel, start] = (earlier + taken)[-frames:]
    return groups
