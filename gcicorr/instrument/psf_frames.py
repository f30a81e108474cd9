"""Which frames a period's PSF is measured from.

A period takes the first few frames of each kind. So its PSF settles within days, later frames cost nothing,
and the choice is the same whether frames come day by day or all at once.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta

from gcicorr.instrument.names import SCIENCE_FILTERS
from gcicorr.instrument.observation import Observation

_HALF_DAY = 43200
"""One frame is taken from each such stretch of seconds, in which the stars move by half a degree."""

_BORROWING = timedelta(days=45)
"""How far from its start a period looks for the frames that it lacks."""

_SCIENCE, _OFF_NADIR, _OTHER_FILTER = range(3)


def period_start(time: datetime, months: int) -> datetime:
    """Return the start of the period that holds a time. Periods are `months` long, and begin in January."""
    year, month = divmod((12 * time.year + time.month - 1) // months * months, 12)
    return datetime(year, month + 1, 1, tzinfo=time.tzinfo)


def choose_psf_frames(
    observations: Sequence[Observation], *, months: int, frames: int
) -> dict[tuple[str, datetime], list[Observation]]:
    """Return the frames for each channel and period's start.

    Parameters
    ----------
    months
        The length of a period.
    frames
        The number of science frames to take. Half as many are taken off nadir, where the camera points at
        bright stars, and half as many in other filters, in which stars stand out more.
    """
    quotas = {_SCIENCE: frames, _OFF_NADIR: (frames + 1) // 2, _OTHER_FILTER: (frames + 1) // 2}
    own: dict[tuple[str, datetime], dict[int, list[Observation]]] = defaultdict(lambda: defaultdict(list))
    stretches = set()
    for frame in sorted(frame for frame in observations if frame.filter != "Blocked"):
        kind = _kind(frame)
        # The two science filters see the same stars, so one frame in either serves a half day.
        band = None if kind == _SCIENCE else frame.filter
        stretch = frame.channel, kind, band, frame.start.timestamp() // _HALF_DAY
        taken = own[frame.channel, period_start(frame.start, months)][kind]
        if stretch not in stretches and len(taken) < quotas[kind]:
            stretches.add(stretch)
            taken.append(frame)
    chosen = sorted(frame for kinds in own.values() for taken in kinds.values() for frame in taken)
    groups = {}
    for (channel, start), kinds in own.items():
        members = [frame for taken in kinds.values() for frame in taken]
        near = [
            frame
            for frame in chosen
            if frame.channel == channel and frame not in members and abs(frame.start - start) < _BORROWING * 2
        ]
        earlier = [frame for frame in reversed(near) if start - _BORROWING < frame.start < start]
        # Only a period that is short of science frames looks ahead, since that changes it after its end.
        later = [frame for frame in near if frame.start > start and len(kinds[_SCIENCE]) < frames]
        for kind, quota in quotas.items():
            spare = [frame for frame in earlier + later if _kind(frame) == kind]
            members += spare[: quota - len(kinds[kind])]
        groups[channel, start] = sorted(members)
    return groups


def _kind(frame: Observation) -> int:
    if not frame.nadir:
        return _OFF_NADIR
    return _SCIENCE if frame.filter in SCIENCE_FILTERS else _OTHER_FILTER
