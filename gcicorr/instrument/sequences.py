"""Which frames belong together: cross-calibration pairs and OOB sequences."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

from gcicorr.geometry.clock import stamp
from gcicorr.instrument.names import CHANNELS, LONG_PASS_FILTERS, OOB_SEQUENCE, SCIENCE_FILTERS
from gcicorr.instrument.observation import Observation

Pair = tuple[Observation, Observation]


def gap(first: Observation, second: Observation) -> float:
    """Return the seconds between two exposures; negative if they overlap."""
    return (max(first.start, second.start) - min(first.end, second.end)).total_seconds()


def find_pairs(observations: Sequence[Observation], max_gap: float) -> dict[str, list[Pair]]:
    """Return, for each day, the frames of two configurations that are each other's nearest in time.

    No frame is in two pairs of one kind, so their errors are independent.
    """
    kinds = defaultdict(list)
    for frame in sorted(observations):
        kinds[frame.configuration].append(frame)
    pairs = [
        (first, second)
        for ours, theirs in combinations([kinds[name] for name in sorted(kinds)], 2)
        for first, second in _mutual(ours, theirs)
        if gap(first, second) <= max_gap
    ]
    days = defaultdict(list)
    for pair in sorted(pairs):
        days[f"{pair[0].start:%Y%m%d}"].append(pair)
    return dict(days)


def unpaired_channels(
    observations: Sequence[Observation], max_gap: float
) -> Iterator[tuple[Observation, float]]:
    """If both channels observed within a day and yet never together, yield the NFI frame that came nearest.

    It comes with the hours between it and its WFI partner.
    """
    narrow, wide = ([frame for frame in observations if frame.channel == name] for name in CHANNELS)
    nearest = min(_mutual(narrow, wide), key=lambda pair: gap(*pair), default=None)
    if nearest and max_gap < gap(*nearest) < 86400:
        yield nearest[0], abs((nearest[0].middle - nearest[1].middle).total_seconds()) / 3600


def find_sequences(
    observations: Sequence[Observation], max_gap: float
) -> tuple[dict[str, list[Observation]], list[tuple[Observation, str]]]:
    """Return the whole OOB sequences by their start, and a frame and the cause for each incomplete one.

    The three middle filters may come in any order.
    """
    frames = sorted(frame for frame in observations if frame.channel == "NFI" and frame.nadir)
    whole, broken = {}, []
    for run in _runs(frames, max_gap):
        middle = {frames[index].filter: frames[index] for index in run}
        if not middle.keys() & LONG_PASS_FILTERS:
            continue
        before, after = (_bracket(frames, edge, side, max_gap) for edge, side in ((run[0], -1), (run[-1], 1)))
        members = [before, *(middle.get(name) for name in OOB_SEQUENCE[1:-1]), after]
        labels = ("the first LyaN", *OOB_SEQUENCE[1:-1], "the last LyaN")
        if missing := [label for label, member in zip(labels, members, strict=True) if member is None]:
            cause = f"incomplete OOB sequence: it lacks {' and '.join(missing)}; give all five together"
            broken.append((frames[run[-1]], cause))
        else:
            found = sorted(member for member in members if member)
            whole[stamp(found[0].start)] = found
    return whole, broken


def _mutual(ours: Sequence[Observation], theirs: Sequence[Observation]) -> Iterator[Pair]:
    for first in ours if theirs else ():
        if _nearest(ours, second := _nearest(theirs, first)) is first:
            yield first, second


def _nearest(frames: Sequence[Observation], other: Observation) -> Observation:
    index = bisect_left(frames, other.middle, key=lambda frame: frame.middle)
    return min(frames[max(index - 1, 0) : index + 1], key=lambda frame: abs(frame.middle - other.middle))


def _runs(frames: Sequence[Observation], max_gap: float) -> list[list[int]]:
    """Return the indices of each unbroken run of frames that are not in a science filter."""
    runs: list[list[int]] = []
    for index, frame in enumerate(frames):
        if frame.filter in SCIENCE_FILTERS:
            continue
        if runs and runs[-1][-1] == index - 1 and gap(frames[index - 1], frame) <= max_gap:
            runs[-1].append(index)
        else:
            runs.append([index])
    return runs


def _bracket(frames: Sequence[Observation], edge: int, side: int, max_gap: float) -> Observation | None:
    beside = frames[edge + side] if 0 <= edge + side < len(frames) else None
    return beside if beside and beside.filter == "LyaN" and gap(beside, frames[edge]) <= max_gap else None
