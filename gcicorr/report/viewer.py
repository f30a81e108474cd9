"""What the page's script is given: the frames that get pictures, and how to colour them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from matplotlib.colors import to_hex

from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.report import style
from gcicorr.report.nearby import Nearby
from gcicorr.report.pictures import BLANK_CODE, MOST_FRAMES, Picture, PictureTask, picture_size, scales_of
from gcicorr.report.ratios import RATIO_SIZE, RELIABLE_FROM
from gcicorr.report.streams import Stream, spread
from gcicorr.report.survey import Place, Summary, Survey

_MOST_WARNED = 20
"""The commonest kinds of warning, whose first frame is sure to get pictures."""


def frames_by_warning(frames: Sequence[Summary]) -> list[tuple[str, list[Summary]]]:
    """Return each warning with its frames, the commonest first. Those that differ only in numbers are one."""
    texts: dict[str, str] = {}
    found = defaultdict(list)
    for frame in frames:
        for kind, text in {re.sub(r"[-+]?\d[\d.]*", "#", text): text for text in frame.warnings}.items():
            texts.setdefault(kind, text)
            found[kind].append(frame)
    return sorted(((texts[kind], own) for kind, own in found.items()), key=lambda item: -len(item[1]))


@dataclass(frozen=True)
class Viewer:
    """The frames with pictures, in time order, each with the number of its stream."""

    streams: Sequence[Stream]
    shown: list[tuple[Summary, int, list[Picture]]]

    @classmethod
    def of(
        cls, survey: Survey, streams: Sequence[Stream], nearby: Nearby, workers: Workers, tally: Tally
    ) -> Self:
        """Choose the frames, and read them a second time to draw them."""
        chosen = _choose(survey, streams)
        tasks = (task for stream in streams for task in _tasks(stream, chosen, nearby))
        pictures = {}
        for task, outcome in tally.track("Drawing frames", workers.map(PictureTask.run, tasks), len(chosen)):
            if survey.accept(task.place, outcome, tally) and outcome.value:
                pictures[task.place] = outcome.value
        numbers = {frame.place: n for n, stream in enumerate(streams) for frame in stream.frames}
        drawn = [frame for frame in survey.frames if frame.place in pictures]
        return cls(streams, [(frame, numbers[frame.place], pictures[frame.place]) for frame in drawn])

    def position(self, frame: Summary) -> int | None:
        """Return a frame's place among those shown, if it has one."""
        return next((index for index, (each, *_) in enumerate(self.shown) if each is frame), None)

    def settings(self) -> dict[str, Any]:
        """Return what all frames share: the streams with their colour scales, and the colours."""
        shades = np.linspace(0, 1, 256)
        return {
            "streams": [self._describe(number, stream) for number, stream in enumerate(self.streams)],
            "colours": {name: list(map(to_hex, colours(shades))) for name, colours in style.COLOURS.items()},
            "classes": [(name, colour) for name, (_, colour) in style.FLAG_COLOURS.items()],
            "percents": style.PERCENTS,
            "blank": {"code": BLANK_CODE, "colour": style.BLANK},
        }

    def frames(self) -> Iterator[dict[str, Any]]:
        """Yield what the script needs of each frame."""
        for frame, stream, pictures in self.shown:
            observation = frame.observation
            yield {
                "title": f"{observation.configuration}, {observation.start:%Y-%m-%d %H:%M:%S} UTC",
                "time": observation.middle.timestamp(),
                "stream": stream,
                "file": str(frame.place),
                "facts": frame.findings.described(),
                "references": sorted(label for _, label in frame.references),
                "warnings": frame.warnings,
                "pictures": [
                    {name: value for name, value in asdict(each).items() if name not in ("low", "high")}
                    for each in pictures
                ],
            }

    def _describe(self, number: int, stream: Stream) -> dict[str, Any]:
        scales = scales_of(each for _, own, pictures in self.shown if own == number for each in pictures)
        flux = "Both are divided by the solar flux." if stream.has_flux else "The Sun's changes remain."
        return {
            "name": stream.name,
            "reliableFrom": RELIABLE_FROM[stream.channel],
            "quiet": f"The quiet day is {stream.quiet_day}. {flux}",
            "scales": {key: scale._asdict() for key, scale in scales.items()},
        }


def _choose(survey: Survey, streams: Sequence[Stream]) -> set[Place]:
    """Return every frame; or, of too many, the first with each warning and others evenly spread."""
    if len(survey.frames) <= MOST_FRAMES:
        return {frame.place for frame in survey.frames}
    chosen = {frames[0].place for _, frames in frames_by_warning(survey.frames)[:_MOST_WARNED]}
    for done, stream in enumerate(sorted(streams, key=lambda stream: len(stream.frames))):
        share = (MOST_FRAMES - len(chosen)) // (len(streams) - done)
        chosen |= {frame.place for frame in spread(stream.frames, share)}
    return chosen


def _tasks(stream: Stream, chosen: set[Place], nearby: Nearby) -> Iterator[PictureTask]:
    reach, size = stream.reach, picture_size(len(chosen), max(frame.pixels for frame in stream.frames))
    quiet = stream.quiet_image(reach, min(size, RATIO_SIZE)) if len(stream.frames) > 1 else None
    for index, frame in enumerate(stream.frames):
        if frame.place in chosen:
            own = None if quiet is None else quiet * stream.sunlight(index)
            yield PictureTask(frame.place, stream.channel, reach, size, own, nearby)
