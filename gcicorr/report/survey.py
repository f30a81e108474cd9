"""One pass over L1C files, which keeps a few kilobytes of each image."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gcicorr.analysis import to_rayleigh
from gcicorr.analysis.binned.measurement import assess
from gcicorr.analysis.outputs import kind_of
from gcicorr.analysis.settings import Settings, SettingsGroups, origin_of, settings_of
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.errors import InputError, collect_warnings
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.provenance import StepRecord, read_records
from gcicorr.core.units import radiance_factor
from gcicorr.core.verdict import QUALITIES, Finding, Verdict
from gcicorr.engine import files
from gcicorr.engine.batch.inputs import gather
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Observation, view_of
from gcicorr.priors.budget import BudgetPriors
from gcicorr.references.priors import PriorTable
from gcicorr.report import wording
from gcicorr.report.curves import PROFILE_RADII, Rings, measure_profile, measure_rings
from gcicorr.report.measured import Measured
from gcicorr.report.upright import field_reach

_NOT_L1C = "it is not L1C"


@dataclass(frozen=True, slots=True, order=True)
class Place:
    """One image in one file."""

    path: Path
    index: int = 0
    daily: bool = False

    @property
    def name(self) -> str:
        """Its whole path, as the log gives it."""
        return f"{self.path}[{self.index}]" if self.daily else str(self.path)

    def read(self) -> Frame:
        """Return the image, in Rayleigh."""
        return to_rayleigh(files.read(self.path, self.index))

    def __str__(self) -> str:
        return f"{self.path.name}[{self.index}]" if self.daily else self.path.name


@dataclass(frozen=True)
class Recipe:
    """The software and the settings that made some of the images. It has no steps if gcicorr did not.

    Its `origin` is ``official``, ``refined`` or ``calibrated``.
    """

    pipeline: str
    version: str
    steps: list[StepRecord]
    origin: str


@dataclass(frozen=True, slots=True)
class Summary:
    """What is kept of one image.

    Attributes
    ----------
    references
        The kind and the ``name@checksum`` of each file used.
    errors
        The terms of its total systematic error. Those in the image's unit are in Rayleigh.
    filled
        The fraction of the field that was interpolated.
    reach, pixels
        The Earth radii from the middle of the field to its side, and the pixels across it.
    profile : (radii,) array
        The radiance at `PROFILE_RADII`, in Rayleigh.
    number
        Its place among the survey's images, from 0.
    settings, is_odd
        A number that is the same for a camera's images that were made in the same way, and whether more of
        them were made in another.
    """

    place: Place
    observation: Observation
    recipe: Recipe
    references: frozenset[tuple[str, str]]
    warnings: tuple[str, ...]
    verdict: Verdict
    errors: tuple[ErrorTerm, ...]
    simulated: bool
    standins: tuple[str, ...]
    filled: float
    reach: float
    pixels: int
    profile: np.ndarray
    rings: Rings | None
    measured: Measured
    number: int = 0
    settings: int = 1
    is_odd: bool = False

    @property
    def tracked(self) -> float:
        """The radiance at 4 Earth radii, which both fields hold."""
        return float(self.profile[np.searchsorted(PROFILE_RADII, 4.0)])

    @property
    def flaws(self) -> list[Finding]:
        """What was found wrong with it. That nobody checked it, or that an error is unknown, is no flaw."""
        doubts = (finding for finding in self.verdict.findings if finding.quality != "good")
        return [each for each in doubts if each.name != "unchecked" and not each.name.startswith("unknown_")]

    def doubt(self, inner: float = 1.0, outer: float = np.inf) -> int:
        """Return 2 if it is bad, 1 if a flaw or odd settings affect these radii, and otherwise 0."""
        if self.verdict.quality == "bad":
            return QUALITIES.index("bad")
        affected = (finding.radii for finding in self.flaws)
        return int(self.is_odd or any(radii and radii[0] < outer and inner < radii[1] for radii in affected))


@dataclass
class Survey:
    """The L1C images of some files. Each exposure counts once.

    Attributes
    ----------
    frames
        In order of time.
    others
        The name of each file or image that was left out, and why.
    mixed
        A sentence for each group of images that was not made like the rest of its camera's.
    results
        The netCDF files that other commands wrote, by their kind, such as ``density``.
    """

    frames: list[Summary] = field(default_factory=list)
    recipes: list[Recipe] = field(default_factory=list)
    others: dict[str, str] = field(default_factory=dict)
    mixed: list[str] = field(default_factory=list)
    results: dict[str, list[Path]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, inputs: Iterable[Path], workers: Workers, tally: Tally, priors: PriorTable, *, rings: bool = True
    ) -> "Survey":
        """Return the survey of some files and folders. The images that fail go to `tally`."""
        survey, found = cls(), []
        places = list(survey._places(inputs, workers, tally))
        shared = _Shared()
        results = workers.map(partial(_summarize, priors=priors, rings=rings), places)
        for place, outcome in tally.track("Measuring images", results, len(places)):
            if not tally.accept(place.name, outcome):
                continue
            if outcome.value is None:
                survey._leave_out(place.path, _NOT_L1C, tally)
            else:
                found.append(shared.within(*outcome.value))
        survey._number(sorted(found, key=lambda each: (each[0].observation, each[0].place)), tally)
        survey.recipes = list({id(frame.recipe): frame.recipe for frame in survey.frames}.values())
        return survey

    def _places(self, inputs: Iterable[Path], workers: Workers, tally: Tally) -> Iterator[Place]:
        def is_result(path: Path) -> bool:
            if kind := path.is_file() and kind_of(path):
                self.results.setdefault(kind, []).append(path)
            return bool(kind)

        named = [path for path in inputs if not is_result(path)]
        for source in gather(named, workers, tally, checksums=False, ignore=is_result):
            if source.unreadable:
                tally.fail(source, str(source.problem))
            elif source.level in ("L1A", "L1B"):
                self._leave_out(source.path, _NOT_L1C, tally)
            else:
                yield Place(source.path, source.index, source.count > 1)
        self.others |= {Path(name).name: reason for name, reason in tally.set_aside.items()}

    def _leave_out(self, path: Path, reason: str, tally: Tally) -> None:
        self.others[path.name] = reason
        tally.warn(path, f"left out, since {reason}")

    def _number(self, found: list[tuple[Summary, Settings]], tally: Tally) -> None:
        """Keep the images, each with its number and that of its settings."""
        groups = SettingsGroups()
        cameras = [f"{frame.observation.configuration}, {frame.recipe.origin}," for frame, _ in found]
        numbers = [
            groups.number(camera, own, str(frame.place))
            for camera, (frame, own) in zip(cameras, found, strict=True)
        ]
        usual: dict[str, int] = {}
        for (camera, number), _ in Counter(zip(cameras, numbers, strict=True)).most_common():
            usual.setdefault(camera, number)
        for (frame, _), camera, number in zip(found, cameras, numbers, strict=True):
            odd = number != usual[camera]
            self.frames.append(replace(frame, number=len(self.frames), settings=number, is_odd=odd))
        with collect_warnings() as warnings:
            groups.warn_if_mixed()
        self.mixed = list(map(str, warnings))
        for message in self.mixed:
            tally.warn(message.partition(": ")[0], message)


class _Shared:
    """One copy of the recipes, settings, references and warnings, which most images have in common."""

    def __init__(self) -> None:
        self._kept: dict[str, Any] = {}

    def within(self, frame: Summary, settings: Settings) -> tuple[Summary, Settings]:
        """Return an image's summary and settings, made of those copies."""
        parts = {name: self._copy_of(getattr(frame, name)) for name in ("recipe", "references")}
        warnings = tuple(map(sys.intern, frame.warnings))
        return replace(frame, **parts, warnings=warnings), self._copy_of(settings)

    def _copy_of(self, value: Any) -> Any:
        return self._kept.setdefault(repr(value), value)


def _summarize(place: Place, priors: PriorTable, *, rings: bool) -> tuple[Summary, Settings] | None:
    """Measure an image, with or without its `rings`. Return None for one that is not L1C."""
    frame = files.read(place.path, place.index)
    if not radiance_factor(frame.unit) and keywords.level(frame.meta) != "L1C":
        return None
    frame = to_rayleigh(frame)
    header, view, observation = frame.meta, view_of(frame), Observation.of(frame)
    if not observation.nadir:
        raise InputError(f"it points {view.off_nadir:.1f} degrees from Earth; only nadir images are shown")
    records, (budget, verdict) = read_records(header), assess(frame, priors.of(BudgetPriors))
    steps = [replace(record, references={}, warnings=[]) for record in records]
    origin = origin_of(header).replace("gcicorr", "calibrated")
    summary = Summary(
        place=place,
        observation=observation,
        recipe=Recipe(str(header.get("GCIPIPE", "")), str(header.get("GCIVERS", "")), steps, origin),
        references=frozenset(
            (kind, label) for step in records for kind, used in step.references.items() for label in used
        ),
        warnings=tuple(
            f"{wording.plain_name(step.slot)}: {wording.plain_text(text)}"
            for step in records
            for text in step.warnings
        ),
        verdict=verdict,
        errors=tuple(replace(term, profile=term.profile[:1]) for term in budget.counted()),
        simulated=keywords.is_set(header.get("SIMULATE")),
        standins=tuple(str(header.get("STANDIN", "")).split()),
        filled=float(frame.has(DQ.INTERPOLATED).sum() / max((~frame.has(DQ.OUTSIDE_FIELD)).sum(), 1)),
        reach=field_reach(view),
        pixels=max(frame.shape),
        profile=measure_profile(frame, view, observation.channel),
        rings=measure_rings(frame, observation.channel, priors) if rings else None,
        measured=Measured.of(header),
    )
    return summary, settings_of(header)
