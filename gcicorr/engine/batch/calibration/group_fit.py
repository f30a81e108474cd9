"""Fitting one group of a calibration. It reads summary files and writes nothing, so any worker can do it."""

import hashlib
import logging
import os
import tempfile
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Self

from numpy.typing import ArrayLike

from gcicorr.caldb.catalog import Coverage
from gcicorr.caldb.database import NewReference
from gcicorr.caldb.frames import StoredSummary
from gcicorr.core.checksums import fingerprint
from gcicorr.core.errors import ConfigError, InputError, MissingReferenceError, collect_warnings
from gcicorr.engine.calibration import Calibration, Summary, describe_fault, is_fault_of_data, pack, unpack
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.instrument.observation import Observation, Selector
from gcicorr.references.base import Reference

MEMO = "memo "
"""How the key of a memo begins, among those of the frames' summaries."""

log = logging.getLogger("gcicorr")


@dataclass
class Fit:
    """What a fit leaves for the database.

    Attributes
    ----------
    result, failure
        The reference, or why the frames cannot make one. Both are None if there is nothing to make yet.
    crashed
        Whether `failure` is an error of arithmetic, and not the calibration's own refusal.
    left_out
        By key, why each frame was not used.
    memos
        By key, the fingerprint and the packed arrays of each memo that it computed.
    log
        The level and text of what it logged on a worker.
    """

    result: NewReference | None = None
    failure: str | None = None
    crashed: bool = False
    left_out: dict[str, str] = field(default_factory=dict)
    memos: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    log: list[tuple[int, str]] = field(default_factory=list)


@dataclass
class StoredGroup:
    """A `Group` whose summaries are files in the database at `root`.

    Attributes
    ----------
    pipeline
        It has the calibration's slot alone. Unlike a slot, it can travel to a worker with a local plugin.
    """

    label: str
    observations: Sequence[Observation]
    pipeline: Pipeline
    library: Library
    root: Path
    stored: Mapping[str, StoredSummary]
    found: Fit = field(default_factory=Fit)
    command_pid: int = field(default_factory=os.getpid)

    def summary(self, observation: Observation) -> Summary:
        return unpack(self._read(observation.key))

    def leave_out(self, observation: Observation, cause: str) -> None:
        self.found.left_out.setdefault(observation.key, cause)

    def memo(
        self,
        name: str,
        members: Sequence[Observation],
        inputs: object,
        compute: Callable[[], Mapping[str, ArrayLike]],
    ) -> Summary:
        key, made_from = MEMO + name, self._fingerprint(members, inputs)
        if key in self.stored and self.stored[key].fingerprint == made_from:
            return unpack(self._read(key))
        if key not in self.found.memos or self.found.memos[key][0] != made_from:
            self.found.memos[key] = made_from, pack(compute())
        return unpack(self.found.memos[key][1])

    @property
    def slot(self) -> Slot[Calibration]:
        """The calibration, with its settings."""
        return self.pipeline.calibration_slots[0]

    def made_from(self) -> str:
        """Return a checksum of all that the group's reference depends on."""
        return self._fingerprint(self.observations, self.library.labels(*self._wanted()))

    def fit(self) -> Fit:
        """Return the fit to the summaries. If one frame alone makes it crash, that frame is left out."""
        with _log_kept(self.found.log, enabled=os.getpid() != self.command_pid):
            reference = self._combine()
            if self.found.crashed and (culprit := self._culprit()):
                rest = self._without([culprit])
                if (reference := rest._combine()) is not None:
                    cause = f"the fit fails with it ({self.found.failure}), and succeeds without it"
                    self.found = replace(rest.found, log=self.found.log)
                    self.leave_out(culprit, cause)
            if reference is not None:
                self.found.result = self._as_file(reference)
        return self.found

    def _combine(self) -> Reference | None:
        """Return the calibration's reference, or note in `found` why there is none."""
        try:
            refs = self.library.load(*self._wanted())
            reference = self.slot.action.combine(self, refs)
        except (InputError, MissingReferenceError) as error:
            self.found.failure = str(error)
            return None
        except Exception as error:
            if not is_fault_of_data(error):
                raise
            log.debug("%s", traceback.format_exc())
            self.found.failure, self.found.crashed = describe_fault(error), True
            return None
        if reference is not None:
            reference.standin = reference.standin or bool(refs.standins)
        return reference

    def _culprit(self) -> Observation | None:
        """Return the one frame without which the fit does not crash, if there is one. It bisects."""

        def is_among(suspects: Sequence[Observation]) -> bool:
            trial = self._without(suspects)
            with collect_warnings():
                if trial.observations:
                    trial._combine()
            return not trial.found.crashed

        suspects = self.observations
        while len(suspects) > 1:
            halves = (suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :])
            suspects = next(filter(is_among, halves), ())
        return suspects[0] if suspects and self._without(suspects).observations else None

    def _without(self, frames: Sequence[Observation]) -> Self:
        """Return the group that the other frames make."""
        others = sorted(set(self.observations).difference(frames))
        return replace(
            self, observations=sorted(self.slot.action.groups(others).get(self.label, ())), found=Fit()
        )

    def _as_file(self, reference: Reference) -> NewReference:
        name = self.slot.action.name
        with tempfile.TemporaryDirectory() as folder:
            reference.write(draft := Path(folder) / f"reference{reference.suffix}")
            content = draft.read_bytes()
        starts = [member.start for member in self.observations if member.key not in self.found.left_out]
        return NewReference.of(
            reference,
            content,
            f"{name}{'' if self.label == 'all' else f'_{self.label}'}{reference.suffix}",
            producer=name,
            label=self.label,
            fingerprint=self.made_from(),
            coverage=Coverage(len(starts), starts[0], reference.last_measured or starts[-1])
            if starts
            else None,
        )

    def _wanted(self) -> tuple[Sequence[str], Sequence[str], Selector]:
        """Return the kinds of reference that the fit needs, those that it may use, and what chooses them."""
        channels = {member.channel for member in self.observations}
        selector = Selector(channels.pop() if len(channels) == 1 else None, None, self.observations[-1].start)
        return self.slot.action.references, self.slot.action.optional_references, selector

    def _fingerprint(self, members: Sequence[Observation], inputs: object) -> str:
        """Return a checksum of the calibration's settings, some frames' summaries, and `inputs`."""
        summaries = [member.key + self.stored[member.key].sha256 for member in members]
        return fingerprint(self.slot.identity()[1:], summaries, inputs)

    def _read(self, key: str) -> bytes:
        path = self.root / self.stored[key].path
        packed = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(packed).hexdigest() != self.stored[key].sha256:
            raise ConfigError(f"{path}: missing or damaged; run 'gcicorr caldb verify --repair'")
        return packed


@contextmanager
def _log_kept(lines: list[tuple[int, str]], *, enabled: bool) -> Iterator[None]:
    """Keep what a fit reports, such as a PSF's width. A worker's own log goes nowhere."""
    if not enabled:
        yield
        return
    handler, level = BufferingHandler(capacity=10_000), log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.setLevel(level)
        log.removeHandler(handler)
        lines += [(record.levelno, record.getMessage()) for record in handler.buffer]
