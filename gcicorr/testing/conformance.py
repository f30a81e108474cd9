"""The rules that every step must keep, checked by running it."""

import copy
import pickle
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gcicorr.core.errors import ConfigError, GcicorrError, collect_warnings
from gcicorr.core.frame import DQ, Frame
from gcicorr.engine.files import read, write
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import OVERRIDE, RESERVED
from gcicorr.engine.step import Step
from gcicorr.instrument.observation import Selector
from gcicorr.references.base import Reference
from gcicorr.testing.assessment import EARLIER_FINDING, assessment_faults, other_keywords
from gcicorr.testing.samples import sample_image, sample_references
from gcicorr.toolkit import ensure_uncertainty

_OPTIONS = (
    "caldb",
    "steps",
    "output_dir",
    "output_file",
    "suffix",
    "format",
    "overwrite",
    "jobs",
    "scheduler",
)
_HOLE = np.s_[60:66, 170:176]


def check_step(step: type[Step], image: Frame | None = None, /, **settings: Any) -> None:
    """Check that a step keeps the rules that pipelines rely on. It does not check the step's science.

    Parameters
    ----------
    image
        What to run it on. The default is `sample_image` with a masked hole, after the slots of the default
        pipeline up to the last that the step `requires`, or after all of them if it takes L1C.
    **settings
        Parameters, and ``override_<kind>`` for a reference that `sample_references` lacks.

    Raises
    ------
    AssertionError
        With one line for each rule that is broken.
    """
    if not (isinstance(step, type) and issubclass(step, Step)):
        raise AssertionError(f"{step!r} is not a subclass of gcicorr.Step; pass the class itself")
    with collect_warnings():
        faults = list(_declaration(step)) or list(_behaviour(step, image, settings))
    if faults:
        raise AssertionError("\n- ".join([f"{step.__name__} does not conform:", *faults]))


def _declaration(step: type[Step]) -> Iterator[str]:
    if not str(getattr(step, "name", "")).replace("-", "_").isidentifier():
        yield "it needs a `name` of letters, digits and underscores"
        return
    if not step.summary():
        yield "it needs a docstring, whose first line 'gcicorr list' shows"
    for name in step.model_fields:
        if name in (*RESERVED, *_OPTIONS) or name.startswith(OVERRIDE):
            yield f"the parameter name '{name}' is reserved for a setting of the slot or the command"
    for name in ("references", "optional_references", "requires", "precedes", "channels"):
        if isinstance(getattr(step, name), str):
            yield f"`{name}` must be a tuple of names, not one string: add a comma"
    try:
        step(no_such_parameter=0)  # type: ignore[call-arg]
    except ConfigError:
        return
    yield "it accepts an unknown parameter, so a misspelt one would go unnoticed"


def _behaviour(step: type[Step], image: Frame | None, settings: Mapping[str, Any]) -> Iterator[str]:
    channel = (image is not None and image.meta.get("CHANNEL")) or (*step.channels, "NFI")[0]
    given = _prepared(step, channel) if image is None else image.copy()
    keywords = {**sample_references(step, channel), **settings}
    passed, used = given.copy(), copy.deepcopy(keywords)
    before = _state(used)
    result = step.call(passed, **used)
    if changed := _differences(passed, given):
        yield f"it changes the caller's image ({changed}); leave `call` to the base class"
    for name in (name for name, state in _state(used).items() if state != before[name]):
        yield f"it changes its {name.removeprefix(OVERRIDE)} reference, which other images share"
    case = _Case(step, keywords, given, result)
    if result.shape != given.shape:
        yield f"it changes the image's shape from {given.shape} to {result.shape}"
        return
    for check in (case.repeats, case.keeps_header, case.keeps_flags, case.handles_gaps, case.survives_fits):
        yield from check()
    yield from assessment_faults(given, result)


def _prepared(step: type[Step], channel: str) -> Frame:
    pipeline, frame = Pipeline.load(), sample_image(channel)
    count = max((pipeline.count_through(name) for name in step.requires if name in pipeline.steps), default=0)
    if step.input_level == "L1C":
        count = len(pipeline.slots)
    pipeline = pipeline.with_settings(**sample_references(pipeline, channel))
    frame = pipeline.apply(frame, pipeline.library(Library()), stop=count)
    ensure_uncertainty(frame)
    frame.add_finding(EARLIER_FINDING)
    frame.dq[_HOLE] |= DQ.PLANET | DQ.DO_NOT_USE
    return frame.copy()


@dataclass(frozen=True)
class _Case:
    """One run of a step. Each method yields the faults of one kind."""

    step: type[Step]
    keywords: Mapping[str, Any]
    given: Frame
    result: Frame

    def repeats(self) -> Iterator[str]:
        other = self.given.copy()
        other.data *= 1.5
        self._run(other)
        if changed := _differences(self._run(self.given.copy()), self.result):
            yield f"a second run gives another result ({changed}): it is random, or keeps state"

    def keeps_header(self) -> Iterator[str]:
        if lost := sorted(other_keywords(self.given) - other_keywords(self.result)):
            yield f"it drops the keywords {', '.join(lost)}"
        may_move = "pointing" in (self.step.name, self.step.correction)
        if not may_move and _wcs_text(self.result) != _wcs_text(self.given):
            yield 'it changes the WCS; a step that is meant to must set correction = "pointing"'

    def keeps_flags(self) -> Iterator[str]:
        given, result = self.given, self.result
        reasons = given.dq & ~result.dq & ~int(DQ.DO_NOT_USE)
        if cleared := [str(bit.name) for bit in DQ if (reasons & bit).any()]:
            yield f"it clears the DQ bits {', '.join(cleared)}"
        if count := np.count_nonzero(given.mask & ~result.mask & ~result.has(DQ.INTERPOLATED)):
            yield f"it unmasks {count} pixels without flagging them INTERPOLATED"
        if given.sigma is not None and (result.sigma is None or not (result.sigma[~result.mask] > 0).all()):
            yield "it leaves usable pixels without a positive uncertainty"

    def handles_gaps(self) -> Iterator[str]:
        """Look at what `process` itself returns: the runner would mask any NaN that has spread."""
        pipeline = Pipeline.of(self.step).with_settings(**copy.deepcopy(self.keywords))
        wanted = (self.step.references, self.step.optional_references, Selector.from_header(self.given.meta))
        refs = pipeline.library(Library()).load(*wanted)
        raw = pipeline.slots[0].action.process(self.given.copy(), refs.matched_to(self.given))
        masked = self.given.mask | (False if raw.mask is None else raw.mask)
        if isinstance(raw, Frame):
            masked |= raw.has(DQ.DO_NOT_USE)
        if count := np.count_nonzero(~np.isfinite(raw.data) & ~masked):
            yield f"{count} pixels become NaN without being masked: do the input's NaN pixels spread?"

    def survives_fits(self) -> Iterator[str]:
        with tempfile.TemporaryDirectory() as folder:
            try:
                write(self.result, path := Path(folder) / "result.fits")
                changed = _differences(read(path), self.result, header=False)
            except (GcicorrError, ValueError) as error:
                changed = str(error)
        if changed:
            yield f"its result does not survive being written to FITS and read again ({changed})"

    def _run(self, image: Frame) -> Frame:
        return self.step.call(image, **copy.deepcopy(self.keywords))


def _differences(first: Frame, second: Frame, *, header: bool = True) -> str:
    """Name the parts in which two frames differ."""

    def parts(frame: Frame) -> dict[str, Any]:
        arrays = {"data": frame.data, "mask": frame.mask, "DQ": frame.dq, "uncertainty": frame.sigma}
        arrays |= {f"layer {name}": layer for name, layer in frame.layers.items()}
        found = {name: _pixels(array) for name, array in arrays.items() if array is not None}
        texts = {"header": frame.meta.tostring(), "WCS": _wcs_text(frame)} if header else {}
        return {**found, "unit": frame.unit, **texts}

    ours, theirs = parts(first), parts(second)
    return ", ".join(name for name in ours | theirs if ours.get(name) != theirs.get(name))


def _pixels(array: np.ndarray) -> bytes:
    """Return an array's values in single precision, in a form in which any two NaN are equal."""
    return np.where(np.isnan(array), np.nan, array).astype(np.float32).tobytes()


def _wcs_text(frame: Frame) -> str | None:
    return None if frame.wcs is None else frame.wcs.to_header_string(relax=True)


def _state(keywords: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the contents of each reference object, apart from its private caches."""
    references = {name: vars(value) for name, value in keywords.items() if isinstance(value, Reference)}
    return {
        name: b"".join(pickle.dumps(value) for key, value in contents.items() if not key.startswith("_"))
        for name, contents in references.items()
    }
