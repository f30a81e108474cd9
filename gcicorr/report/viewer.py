"""What the page's script is given: every image with its pictures, and how to colour them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from matplotlib.colors import to_hex

from gcicorr.core.frame import DQ
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers, attempt
from gcicorr.report import style, wording
from gcicorr.report.measured import KEYWORDS
from gcicorr.report.nearby import Nearby
from gcicorr.report.pictures import (
    BLANK_CODE,
    MAX_DETAILED,
    Picture,
    PictureTask,
    picture_size,
    scales_of,
    thumbnail_size,
)
from gcicorr.report.quality import budget_line, finding_remarks, warning_remarks
from gcicorr.report.ratios import RATIO_SIZE, RELIABLE_FROM
from gcicorr.report.recorded import RecordedReferences
from gcicorr.report.streams import Stream, spread
from gcicorr.report.survey import Summary, Survey

_MAX_REMARKS = 10
"""The kinds of finding, and of warning, whose first image is sure to get every view."""

_FLAG_WORDS = {
    DQ.INTERPOLATED: "filled in from its neighbours, not measured",
    DQ.STAR: "star",
    DQ.MOON: "Moon",
    DQ.PLANET: "planet",
    DQ.OUTLIER: "hot pixel or track",
    DQ.SATURATED: "saturated",
    DQ.EARTH_DISK: "Earth's disk",
    DQ.UNRELIABLE: "unreliable",
    DQ.IPH_EXTRAPOLATED: "interplanetary hydrogen poorly known",
    DQ.OOB_CORRECTED: "airglow removed",
    DQ.OUTSIDE_FIELD: "outside the field",
}
"""What the readout says of each flag."""


@dataclass(frozen=True)
class Viewer:
    """A survey's images, as the page shows them.

    Attributes
    ----------
    pictures
        The views of each image, by its number. One that could not be read again has none.
    detailed
        The numbers of the images that have every view. The others have a few small ones.
    """

    survey: Survey
    streams: Sequence[Stream]
    pictures: dict[int, list[Picture]]
    detailed: set[int]

    @classmethod
    def of(
        cls,
        survey: Survey,
        streams: Sequence[Stream],
        nearby: Nearby,
        references: RecordedReferences,
        workers: Workers,
        tally: Tally,
    ) -> Self:
        """Return the viewer of a survey. The images are read a second time, to draw them."""
        detailed, pictures = _choose(survey.frames, streams), {}
        tasks = (task for stream in streams for task in _tasks(stream, survey, detailed, nearby, references))
        for task, outcome in tally.track(
            "Drawing images", workers.map(PictureTask.run, tasks), len(survey.frames)
        ):
            if tally.accept(task.place.name, outcome) and outcome.value:
                pictures[task.number] = outcome.value
        return cls(survey, streams, pictures, detailed)

    def settings(self) -> dict[str, Any]:
        """Return what all images share: the streams with their colour scales, the colours, and the words."""
        shades = np.linspace(0, 1, 256)
        return {
            "streams": [self._describe(stream) for stream in self.streams],
            "colours": {name: list(map(to_hex, colours(shades))) for name, colours in style.COLOURS.items()},
            "classes": [
                {"name": name, "bits": int(bits), "colour": colour}
                for name, (bits, colour) in style.FLAG_COLOURS.items()
            ],
            "flags": [(int(bit), words) for bit, words in _FLAG_WORDS.items()],
            "percents": style.PERCENTS,
            "blank": {"code": BLANK_CODE, "colour": style.BLANK},
            "keywords": [(group, each.label) for group, each in KEYWORDS],
            "texts": list(self._texts),
        }

    def frames(self) -> Iterator[dict[str, Any]]:
        """Yield what the script needs of each image. Texts that recur are places in a shared list."""
        streams = {frame.number: n for n, stream in enumerate(self.streams) for frame in stream.frames}
        keys = Counter(frame.observation.key for frame in self.survey.frames)
        for frame in self.survey.frames:
            observation, verdict = frame.observation, frame.verdict
            yield {
                "id": observation.key + f"_{frame.recipe.origin}" * (keys[observation.key] > 1),
                "title": f"{observation.configuration}, {observation.start:%Y-%m-%d %H:%M:%S} UTC",
                "start": f"{observation.start:%Y-%m-%d %H:%M}",
                "time": round(observation.middle.timestamp() * 1000),
                "stream": streams[frame.number],
                "configuration": observation.configuration,
                "pixels": frame.pixels,
                "exposure": observation.exposure,
                "file": str(frame.place),
                "radiance": round(frame.tracked, 1) if frame.tracked > 0 else None,
                "filled": round(100 * frame.filled, 2),
                "settings": self.survey.recipes.index(frame.recipe) + 1,
                "quality": verdict.quality,
                "usable": verdict.usable_text,
                "detailed": frame.number in self.detailed,
                **{name: [self._texts[text] for text in texts] for name, texts in _texts_of(frame).items()},
                "sizes": [budget_line([term]).size for term in frame.errors],
                "measured": frame.measured.texts(),
                "pictures": [
                    {name: value for name, value in asdict(each).items() if name not in ("low", "high")}
                    for each in self.pictures.get(frame.number, ())
                ],
            }

    @cached_property
    def _texts(self) -> dict[str, int]:
        texts = (text for frame in self.survey.frames for own in _texts_of(frame).values() for text in own)
        return {text: place for place, text in enumerate(dict.fromkeys(texts))}

    def _describe(self, stream: Stream) -> dict[str, Any]:
        def scales(frames: Sequence[Summary]) -> dict[str, style.Scale]:
            return scales_of(each for frame in frames for each in self.pictures.get(frame.number, ()))

        flux = "Both are divided by the solar flux." if stream.has_flux else "The Sun's changes remain."
        fitted = scales(stream.frames) | scales([stream.frames[index] for index in stream.trusted])
        return {
            "name": stream.name,
            "channel": stream.channel,
            "reliableFrom": RELIABLE_FROM[stream.channel],
            "quiet": f"The quiet day is {stream.quiet_day}. {flux}",
            "scales": {key: scale._asdict() for key, scale in fitted.items()},
        }


def _texts_of(frame: Summary) -> dict[str, list[str]]:
    findings, lines = frame.verdict.findings, [budget_line([term]) for term in frame.errors]
    odd = ["It was made with other settings than most of this camera's images."] * frame.is_odd
    return {
        "reasons": [wording.sentence(each.reason) for each in findings if each.quality != "good"],
        "notes": [*odd, *(wording.sentence(each.reason) for each in findings if each.quality == "good")],
        "warnings": list(frame.warnings),
        "errors": [f"{line.source} ({line.standing}, {line.sharing})" for line in lines],
        "references": sorted(label for _, label in frame.references),
    }


def _choose(frames: Sequence[Summary], streams: Sequence[Stream]) -> set[int]:
    """Return the images that get every view.

    Of too many, they are the first with each finding or warning, each stream's largest change, and others
    evenly spread. They are then half as many as otherwise, which leaves room for the small pictures.
    """
    if len(frames) <= MAX_DETAILED:
        return {frame.number for frame in frames}
    remarks = [*finding_remarks(frames)[:_MAX_REMARKS], *warning_remarks(frames)[:_MAX_REMARKS]]
    chosen = {remark.images[0] for remark in remarks} | {stream.most_changed.number for stream in streams}
    for done, stream in enumerate(sorted(streams, key=lambda stream: len(stream.frames))):
        count = max(MAX_DETAILED // 2 - len(chosen), 0) // (len(streams) - done)
        chosen |= {frame.number for frame in spread(stream.frames, count)}
    return chosen


def _tasks(
    stream: Stream, survey: Survey, detailed: set[int], nearby: Nearby, references: RecordedReferences
) -> Iterator[PictureTask]:
    count, pixels = len(survey.frames), max(frame.pixels for frame in stream.frames)
    sizes = {True: picture_size(count, pixels), False: thumbnail_size(count, pixels)}
    quiet_days: dict[bool, np.ndarray] = {}
    for index, frame in enumerate(stream.frames):
        size, quiet = sizes[whole := frame.number in detailed], None
        if len(stream.frames) > 1:
            if whole not in quiet_days:
                quiet_days[whole] = stream.quiet_image(stream.reach, min(size, RATIO_SIZE))
            quiet = quiet_days[whole] * stream.sunlight(index)
        task = PictureTask(frame.number, frame.place, stream.channel, stream.reach, size, quiet)
        if whole:
            psf, flat = (_used(kind, frame, references) for kind in ("psf", "flat"))
            task = replace(task, nearby=nearby, psf=psf, flat=flat)
        yield task


def _used(kind: str, frame: Summary, references: RecordedReferences) -> Any:
    """Return the one reference of a kind that an image records, if the database has it; else None."""
    entries = [references.entry(label) for own, label in frame.references if own == kind]
    return attempt(references.read, entries[0]).value if len(entries) == 1 and entries[0] else None
