"""Counting each exposure once: which of its images stands for it."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gcicorr.engine.batch.inputs.source import Source
from gcicorr.engine.batch.inputs.versions import data_version, newer_versions
from gcicorr.engine.batch.tally import Tally, counted
from gcicorr.engine.batch.workers import Workers
from gcicorr.instrument.identity import group_by_exposure


def one_of_each(
    sources: Iterable[Source], tally: Tally, workers: Workers | None = None, *, as_input: bool = False
) -> list[Source]:
    """Keep one image of each exposure and level, and tell `tally` what was set aside, and why.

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
    groups = [_best(group, as_input) for group in _rivals(sources)]
    contents = _compare([best for best, _ in groups], workers, tally) if workers else {}
    broken = {source for source, content in contents.items() if content is None}
    losers: dict[Source, Source] = {}
    for best, others in groups:
        if sound := [source for source in best if source not in broken]:
            winner = _newest(sound, contents, as_input)
            losers |= {source: winner for source in (*sound, *others) if source is not winner}
    _report(losers, tally)
    return [source for source in sources if source not in losers and source not in broken]


def newest_days(paths: Sequence[Path], tally: Tally) -> list[Path]:
    """Of several versions of one daily file keep the newest, even if it lacks some of their images."""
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


def _best(rivals: list[Source], as_input: bool) -> tuple[list[Source], list[Source]]:
    """Split rivals into those that their names and headers rank first, and the others."""
    highest = max(_version(source) or () for source in rivals)
    best = [source for source in rivals if _version(source) in (None, highest)]
    best = _highest(best, lambda source: -len(source.history) if as_input else _stage(source))
    return best, [source for source in rivals if source not in best]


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
