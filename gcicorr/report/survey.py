"""One pass over a folder of products, which keeps a few kilobytes of each frame."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, PHOTONS_PER_RAYLEIGH, RADIANCE_UNIT, Frame
from gcicorr.core.units import parse_unit
from gcicorr.engine import files
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Outcome, attempt
from gcicorr.engine.plugins.registry import registry
from gcicorr.engine.provenance import StepRecord, read_records
from gcicorr.geometry.view import View
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Observation, if_stated, view_of
from gcicorr.report.nearby import Nearby
from gcicorr.report.pictures import Picture, picture_size, pictures_of

TRACKED_RADIUS = 4.0
"""The radius, inside both fields, at which the radiance of every frame is listed."""

_NUMBERS = ("NSTARS", "XCAL", "XCALDIFF", "RESPONS", "SOLFLUX", "SYSIPH", "SYSOOB", "SYSRESP", "OOBDRIFT")


@dataclass(frozen=True, slots=True)
class Place:
    """One image in one file."""

    path: Path
    index: int = 0
    daily: bool = False

    def read(self) -> Frame:
        """Read the image."""
        return files.read(self.path, self.index)

    def __str__(self) -> str:
        return f"{self.path.name}[{self.index}]" if self.daily else self.path.name


@dataclass(frozen=True)
class Recipe:
    """The software and the settings that made some of the frames. It has no steps if gcicorr did not."""

    pipeline: str
    version: str
    steps: list[StepRecord]


@dataclass(frozen=True, slots=True)
class Summary:
    """What the page says of one frame.

    Attributes
    ----------
    recipe
        Its place in `Survey.recipes`.
    references
        The kind and the ``name@checksum`` of each file used.
    radiance
        The mean at `TRACKED_RADIUS`, in Rayleigh.
    filled
        The share of the field that was interpolated.
    numbers
        Header values, by keyword.
    """

    place: Place
    seen: Observation
    recipe: int
    references: frozenset[tuple[str, str]]
    warnings: list[str]
    simulated: bool
    standins: list[str]
    radiance: float
    filled: float
    numbers: dict[str, float]
    pictures: list[Picture]


@dataclass
class Survey:
    """A folder of products.

    Attributes
    ----------
    frames
        In order of time.
    unreadable
        The name and the cause for each file or image that could not be shown.
    others
        The files that hold images which are not L1C.
    """

    folder: Path
    frames: list[Summary] = field(default_factory=list)
    recipes: list[Recipe] = field(default_factory=list)
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    others: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, folder: Path, nearby: Nearby, tally: Tally) -> "Survey":
        """Read every L1C image of a folder, one at a time."""
        survey, paths = cls(folder), _image_files(folder)
        listed = tally.track("Reading headers", paths, len(paths))
        places = [place for path in listed for place in survey._places(path, tally)]
        summarize = partial(survey._summarize, nearby, picture_size(len(places)))
        for place in tally.track("Drawing frames", places, len(places)):
            outcome = attempt(summarize, place)
            if survey._accept(place, outcome, tally) and outcome.value:
                survey.frames.append(outcome.value)
        survey.frames.sort(key=lambda summary: summary.seen)
        return survey

    def _places(self, path: Path, tally: Tally) -> Iterator[Place]:
        outcome = attempt(lambda file: files.reader_for(file).headers(file), path)
        self._accept(Place(path), outcome, tally)
        headers = outcome.value or []
        for index, header in enumerate(headers):
            if isinstance(header, Exception) or _is_radiance(str(header.get("BUNIT", ""))):
                yield Place(path, index, len(headers) > 1)
            elif path.name not in self.others[-1:]:
                self.others.append(path.name)

    def _accept(self, place: Place, outcome: Outcome, tally: Tally) -> bool:
        if outcome.error is not None:
            cause = outcome.error.removeprefix(str(place.path)).removeprefix(f"[{place.index}]")
            self.unreadable.append((str(place), cause.removeprefix(": ")))
            tally.fail(*self.unreadable[-1], outcome.traceback)
        return outcome.error is None

    def _summarize(self, nearby: Nearby, size: int, place: Place) -> Summary:
        frame = place.read()
        header, view, seen = frame.meta, view_of(frame), Observation.of(frame)
        if not seen.nadir:
            raise InputError(
                f"it points {view.off_nadir:.1f} degrees from Earth; only nadir images are shown"
            )
        records, spoiled = read_records(header), keywords.spoiled(header)
        pictures = pictures_of(frame, view, nearby.original(frame), size)
        numbers = {key: if_stated(partial(keywords.number, header), key) for key in _NUMBERS}
        return Summary(
            place=place,
            seen=seen,
            recipe=self._recipe(frame, records),
            references=frozenset(
                (kind, label) for step in records for kind, used in step.references.items() for label in used
            ),
            warnings=[f"{step.slot}: {text}" for step in records for text in step.warnings]
            + ([f"flagged as spoiled: {spoiled}"] if spoiled else []),
            simulated=keywords.is_set(header.get("SIMULATE")),
            standins=str(header.get("STANDIN", "")).split(),
            radiance=_tracked_radiance(frame, view),
            filled=float(frame.has(DQ.INTERPOLATED).sum() / max((~frame.has(DQ.OUTSIDE_FIELD)).sum(), 1)),
            numbers={key: value for key, value in numbers.items() if value is not None},
            pictures=pictures,
        )

    def _recipe(self, frame: Frame, records: list[StepRecord]) -> int:
        steps = [replace(record, references={}, warnings=[]) for record in records]
        recipe = Recipe(str(frame.meta.get("GCIPIPE", "")), str(frame.meta.get("GCIVERS", "")), steps)
        if recipe not in self.recipes:
            self.recipes.append(recipe)
        return self.recipes.index(recipe)


def _image_files(folder: Path) -> list[Path]:
    suffixes = tuple(suffix for offer in registry().all("reader") for suffix in offer.value.suffixes)
    paths = [path for path in sorted(folder.iterdir()) if path.name.lower().endswith(suffixes)]
    return [path for path in paths if not path.name.startswith(".") and not path.is_dir()]


def _is_radiance(stated: str) -> bool:
    unit = parse_unit(stated)
    return unit is not None and unit.is_equivalent(RADIANCE_UNIT)


def _tracked_radiance(frame: Frame, view: View) -> float:
    """Return the value at the tracked radius of a power law through the pixels near it."""
    box = view.cutout(1.2 * TRACKED_RADIUS)
    ratio, values = view.radius[box] / TRACKED_RADIUS, frame.data[box]
    ring = (np.abs(ratio - 1) < 0.1) & (values > 0)
    if ring.sum() < 3:
        return np.nan
    x, y = np.log(ratio[ring]), np.log(values[ring])
    slope = np.cov(x, y)[0, 1] / x.var(ddof=1)
    return float(np.mean(values[ring] * np.exp(-slope * x), dtype=float)) / PHOTONS_PER_RAYLEIGH
