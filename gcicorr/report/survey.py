"""One pass over L1C files, which keeps about two kilobytes of each frame."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from gcicorr.analysis import to_rayleigh
from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, RADIANCE_UNIT, Frame
from gcicorr.core.provenance import StepRecord, read_records
from gcicorr.core.units import parse_unit
from gcicorr.engine import files
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Outcome, Workers
from gcicorr.engine.plugins.registry import registry
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Observation, view_of
from gcicorr.io.netcdf.conventions import result_kind
from gcicorr.io.netcdf.mission import newer_versions
from gcicorr.report.curves import Curves, measure_curves
from gcicorr.report.findings import Findings
from gcicorr.report.upright import field_reach


@dataclass(frozen=True, slots=True, order=True)
class Place:
    """One image in one file."""

    path: Path
    index: int = 0
    daily: bool = False

    def read(self) -> Frame:
        """Read the image, in Rayleigh."""
        return to_rayleigh(files.read(self.path, self.index))

    def __str__(self) -> str:
        return f"{self.path.name}[{self.index}]" if self.daily else self.path.name


@dataclass(frozen=True)
class Recipe:
    """The software and the settings that made some of the frames. It has no steps if gcicorr did not."""

    pipeline: str
    version: str
    steps: list[StepRecord]

    @property
    def origin(self) -> str:
        """``official``, ``refined`` or ``calibrated``."""
        if any(step.refining for step in self.steps):
            return "refined"
        return "calibrated" if self.steps else "official"


@dataclass(frozen=True, slots=True)
class Summary:
    """What is kept of one frame.

    Attributes
    ----------
    references
        The kind and the ``name@checksum`` of each file used.
    filled
        The share of the field that was interpolated.
    reach, pixels
        The Earth radii from the middle of the field to its side, and the pixels across it.
    """

    place: Place
    observation: Observation
    recipe: Recipe
    references: frozenset[tuple[str, str]]
    warnings: tuple[str, ...]
    spoiled: bool
    simulated: bool
    standins: tuple[str, ...]
    filled: float
    reach: float
    pixels: int
    curves: Curves
    findings: Findings


@dataclass
class Survey:
    """The L1C images of some files.

    Attributes
    ----------
    frames
        In order of time.
    unreadable
        The name and the cause for each file or image that could not be shown.
    others
        The name of each file that was left out, and why.
    results
        The netCDF files that other commands wrote, by their kind, such as ``density``.
    """

    frames: list[Summary] = field(default_factory=list)
    recipes: list[Recipe] = field(default_factory=list)
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    others: dict[str, str] = field(default_factory=dict)
    results: dict[str, list[Path]] = field(default_factory=dict)

    @classmethod
    def of(cls, inputs: Iterable[Path], workers: Workers, tally: Tally, *, rings: bool = True) -> "Survey":
        """Read every L1C image of some files and folders, one at a time. `rings` is for `measure_curves`."""
        survey = cls()
        places = sorted(survey._places(inputs, workers, tally))
        shared: dict[frozenset[tuple[str, str]], frozenset[tuple[str, str]]] = {}
        results = workers.map(partial(_summarize, rings=rings), places)
        for place, outcome in tally.track("Measuring frames", results, len(places)):
            if survey.accept(place, outcome, tally) and (frame := outcome.value):
                if frame.recipe not in survey.recipes:
                    survey.recipes.append(frame.recipe)
                # Most frames have the same recipe, references and warnings: keep one copy of each.
                frame = replace(
                    frame,
                    recipe=survey.recipes[survey.recipes.index(frame.recipe)],
                    references=shared.setdefault(frame.references, frame.references),
                    warnings=tuple(map(sys.intern, frame.warnings)),
                )
                survey.frames.append(frame)
        survey.frames.sort(key=lambda frame: (frame.observation, frame.place))
        survey.recipes = list({id(frame.recipe): frame.recipe for frame in survey.frames}.values())
        return survey

    def accept(self, place: Place, outcome: Outcome, tally: Tally) -> bool:
        """Note a failure, for the log and the page, and say whether there was none."""
        if outcome.error is not None:
            cause = outcome.error.removeprefix(str(place.path)).removeprefix(f"[{place.index}]")
            self.unreadable.append((str(place), cause.removeprefix(": ")))
            self.unreadable.sort()
            tally.fail(place, cause.removeprefix(": "), outcome.traceback)
        return outcome.error is None

    def _places(self, inputs: Iterable[Path], workers: Workers, tally: Tally) -> Iterator[Place]:
        paths = list(
            {file.resolve(): file.absolute() for path in inputs for file in _image_files(path)}.values()
        )
        kinds = {path: result_kind(path) for path in paths}
        for path, kind in kinds.items():
            if kind:
                self.results.setdefault(kind, []).append(path)
        paths = [path for path in paths if not kinds[path]]
        newer = newer_versions(path.name for path in paths)
        self.others |= {name: f"{newer[name]} is a newer version" for name in newer}
        paths = [path for path in paths if path.name not in newer]
        for path, outcome in tally.track("Reading headers", workers.map(_radiances, paths), len(paths)):
            if self.accept(Place(path), outcome, tally) and (wanted := outcome.value):
                yield from (Place(path, index, len(wanted) > 1) for index in np.flatnonzero(wanted).tolist())
                if not all(wanted):
                    self.others[path.name] = "not L1C"


def _image_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    suffixes = tuple(suffix for offer in registry().all("reader") for suffix in offer.value.suffixes)
    paths = [file for file in sorted(path.iterdir()) if file.name.lower().endswith(suffixes)]
    return [file for file in paths if not file.name.startswith(".") and not file.is_dir()]


def _radiances(path: Path) -> list[bool]:
    """Say of each image in a file whether it is a radiance. A faulty one counts, to fail later."""
    headers = files.reader_for(path).headers(path)
    return [isinstance(header, Exception) or _is_radiance(str(header.get("BUNIT", ""))) for header in headers]


def _is_radiance(stated: str) -> bool:
    unit = parse_unit(stated)
    return unit is not None and unit.is_equivalent(RADIANCE_UNIT)


def _summarize(place: Place, *, rings: bool) -> Summary:
    frame = place.read()
    header, view, observation = frame.meta, view_of(frame), Observation.of(frame)
    if not observation.nadir:
        raise InputError(f"it points {view.off_nadir:.1f} degrees from Earth; only nadir images are shown")
    records, spoiled = read_records(header), keywords.spoiled(header)
    steps = [replace(record, references={}, warnings=[]) for record in records]
    warnings = [f"{step.slot}: {text}" for step in records for text in step.warnings]
    return Summary(
        place=place,
        observation=observation,
        recipe=Recipe(str(header.get("GCIPIPE", "")), str(header.get("GCIVERS", "")), steps),
        references=frozenset(
            (kind, label) for step in records for kind, used in step.references.items() for label in used
        ),
        warnings=(*warnings, *([f"flagged as spoiled: {spoiled}"] if spoiled else [])),
        spoiled=bool(spoiled),
        simulated=keywords.is_set(header.get("SIMULATE")),
        standins=tuple(str(header.get("STANDIN", "")).split()),
        filled=float(frame.has(DQ.INTERPOLATED).sum() / max((~frame.has(DQ.OUTSIDE_FIELD)).sum(), 1)),
        reach=field_reach(view),
        pixels=max(frame.shape),
        curves=measure_curves(frame, view, observation.channel, rings=rings),
        findings=Findings.of(header),
    )
