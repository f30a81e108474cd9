"""Counting each exposure once: which of its images stands for it."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gcicorr.engine.batch.inputs.source import Source
from gcicorr.engine.batch.inputs.versions import data_version, day_of, newer_versions
from gcicorr.engine.batch.tally import Tally, counted
from gcicorr.engine.batch.workers import Workers
from gcicorr.instrument.identity import group_by_exposure


def one_of_each(
    sources: Iterable[Source], tally: Tally, workers: Workers | None = None, *, as_input: bool = False
) -> list[Source]:
    """Return one image of each exposure and level, and tell `tally` what was set aside, and why.

    The highest data version wins, then the most processed image, and then the file that was written last.

    Parameters
    ----------
    workers
        If given, they read the images between which only the files' dates would decide. One that cannot be
        read fails, so that a broken download does not displace a sound one.
    as_input
        Whether the images are about to be processed. Then the least processed wins, and a FITS file wins
        over its netCDF twin, which states no noise.
    """
    sources = list(sources)
    ties = [_best(group, as_input) for group in _rivals(sources)]
    contents = _compare(ties, workers, tally) if workers else {}
    broken = {source for source, content in contents.items() if content is None}
    losers = displaced(
        [source for source in sources if source not in broken], as_input=as_input, contents=contents
    )
    _report(losers, tally)
    return [source for source in sources if source not in losers and source not in broken]


def displaced(
    sources: Iterable[Source], *, as_input: bool = False, contents: Mapping[Source, str | None] | None = None
) -> dict[Source, Source]:
    """Return each image that `one_of_each` sets aside, with the one that stands for it. No file is read."""
    losers = _retimed_days(sources := list(sources))
    for group in _rivals([source for source in sources if source not in losers]):
        winner = _newest(_best(group, as_input), contents or {}, as_input)
        losers |= {source: winner for source in group if source is not winner}
    return losers


def newest_days(paths: Sequence[Path], tally: Tally) -> list[Path]:
    """Return the paths without older versions of a daily file, even if the newest has fewer images."""
    newer = newer_versions(path.name for path in paths)
    for path in paths:
        if path.name in newer:
            tally.put_aside([path], f"left out, since {newer[path.name]} is a newer version of that day")
    return [path for path in paths if path.name not in newer]


def _rivals(sources: Sequence[Source]) -> list[list[Source]]:
    """Return the images of each exposure that has several. An L1B image is no rival of its L1C."""
    by_level = defaultdict(list)
    for source in sources:
        if source.observation:
            by_level[source.level == "L1C"].append(source)
    groups = (group for alike in by_level.values() for group in group_by_exposure(alike, Source.exposure))
    return [group for group in groups if len(group) > 1]


def _retimed_days(sources: Sequence[Source]) -> dict[Source, Source]:
    """Return the images of each daily file that a later file of that day and version repeats at other times.

    All its times are then moved by one amount, which may be more than an exposure.
    """
    days: dict[object, dict[Path, list[Source]]] = defaultdict(lambda: defaultdict(list))
    for source in sources:
        # One image of a product shows no pattern: it may just be another part of the day.
        if (
            source.observation
            and (day := day_of(source.path.name))
            and (source.count > 1 or not source.history)
        ):
            days[day, _version(source)][source.path].append(source)
    losers: dict[Source, Source] = {}
    for files in days.values():
        *earlier, latest = sorted(files.values(), key=lambda images: images[0].modified)
        for images in earlier:
            if len(images) == images[0].count == len(latest) == latest[0].count:
                shifts = [
                    (new.exposure().start - old.exposure().start).total_seconds()
                    for old, new in zip(images, latest, strict=True)
                ]
                if max(shifts) - min(shifts) < 1 <= abs(shifts[0]):
                    losers |= dict(zip(images, latest, strict=True))
    return losers


def _best(rivals: list[Source], as_input: bool) -> list[Source]:
    """Return the rivals that their names and headers rank first."""
    highest = max(_version(source) or () for source in rivals)
    best = [source for source in rivals if _version(source) in (None, highest)]
    return _highest(best, lambda source: -len(source.history) if as_input else _stage(source))


def _newest(rivals: list[Source], contents: Mapping[Source, str | None], as_input: bool) -> Source:
    """Return the image that was written last. Of its exact copies, that with the plainest name serves."""
    last = max(rivals, key=lambda source: (source.modified, source.index))
    if as_input:
        twins = [source for source in rivals if source.exposure().key == last.exposure().key]
        last = max(twins, key=lambda source: (source.format == "fits", source.modified, source.index))
    content = contents.get(last, "unknown")
    copies = [
        each for each in rivals if each is last or each.is_copy_of(last) or contents.get(each) == content
    ]
    return min(copies, key=lambda source: (source.format != "fits", len(source.path.name), str(source)))


def _compare(ties: Iterable[list[Source]], workers: Workers, tally: Tally) -> dict[Source, str | None]:
    """Read the tied images whose files differ. Return a checksum of each, or None if it fails."""
    differing = [
        source for tie in ties if len({(each.digest, each.size) for each in tie}) > 1 for source in tie
    ]
    contents = {}
    for source, outcome in workers.map(_content, differing):
        contents[source] = outcome.value
        if outcome.error:
            tally.accept(source, outcome)
    return contents


def _content(source: Source) -> str:
    frame = source.read()
    return hashlib.sha256(frame.meta.tostring().encode() + frame.data.tobytes()).hexdigest()


def _report(losers: dict[Source, Source], tally: Tally) -> None:
    """Say what was set aside, in one line for each pair of files."""
    by_files = defaultdict(list)
    for loser, winner in losers.items():
        by_files[loser.path, winner.path].append(loser)
    lost = Counter(loser.path for loser in losers)
    for (path, kept), images in by_files.items():
        first, winner = images[0], losers[images[0]]
        holder = winner if kept == path else kept if kept.name == path.name else kept.name
        shift = (winner.exposure().start - first.exposure().start).total_seconds()
        clock = f", with its clock moved by {shift:+.0f} s" if abs(shift) >= 1 else ""
        if len(images) == 1:
            reason = f"the same exposure is in {holder}{clock}; it counts once"
        else:
            reason = f"{counted(len(images), 'exposure')} of it are in {holder} too{clock}; each counts once"
        is_whole = len(images) > 1 or lost[path] == first.count
        tally.put_aside(images, f"set aside: {reason}", name=path if is_whole else first)


def _version(source: Source) -> tuple[int, ...] | None:
    return data_version(source.path.name) or data_version(source.input_name)


def _stage(source: Source) -> tuple[bool, bool]:
    return bool(source.state.refinement), bool(source.history)


def _highest(sources: list[Source], rank: Callable[[Source], Any]) -> list[Source]:
    top = max(map(rank, sources))
    return [source for source in sources if rank(source) == top]
