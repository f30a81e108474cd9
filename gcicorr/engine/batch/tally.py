"""What a batch did, and how it tells of its progress."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from gcicorr.core.errors import GcicorrError
from gcicorr.core.verdict import QUALITIES, Quality, Verdict
from gcicorr.engine.batch.workers import Outcome
from gcicorr.engine.library import NoReferenceError

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the tasks finished and their total."""

_REPEATS = 3
"""How many of the inputs that share a warning or a failure get a line of their own."""

_NAMED = 9
"""How many further inputs one line names."""

log = logging.getLogger("gcicorr")


@dataclass
class Tally:
    """The result of a batch.

    Attributes
    ----------
    done, skipped
        The products that were written, and those already up to date, once for each image.
    failed
        The cause for each input that failed, and for each calibration that did.
    set_aside
        The reason for each image or file that was left out as a copy or an older version.
    verdicts
        The `Verdict` on each image of `done` and `skipped` that has one, by its product's path. An image of a
        daily file is named ``PATH at TIME``.
    left_out
        For each given frame that a calibration does not use, by its key, the calibration and the cause.
    references
        The files that calibrations made.
    images
        The number of images given, or 0 if the batch makes no products. An unreadable input counts as one.
    """

    done: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    references: list[Path] = field(default_factory=list)
    progress: Progress | None = field(default=None, repr=False)
    images: int = 0
    set_aside: dict[str, str] = field(default_factory=dict)
    verdicts: dict[str, Verdict] = field(default_factory=dict, repr=False)
    left_out: dict[str, str] = field(default_factory=dict)
    _failed_fits: set[str] = field(default_factory=set, repr=False)
    _unmade: dict[str, str] = field(default_factory=dict, repr=False)
    _warnings: Counter[str] = field(default_factory=Counter, repr=False)
    _by_cause: dict[str, list[str]] | None = field(default=None, repr=False)
    _told: set[tuple[str, str]] = field(default_factory=set, repr=False)

    @property
    def quality(self) -> dict[Quality, int]:
        """How many of the `verdicts` are ``good``, ``caution`` and ``bad``."""
        counts = Counter(verdict.quality for verdict in self.verdicts.values())
        return {quality: counts[quality] for quality in QUALITIES}

    def judge(self, name: str, verdict: Verdict | None) -> None:
        """Record the verdict on a product's image, if it has one."""
        if verdict is not None:
            self.verdicts[name] = verdict

    def fail(self, name: object, cause: str, traceback: str = "") -> None:
        """Record and log a failure, once for each input.

        Within a stage, a cause that keeps coming gets one line at the end for all the further inputs.
        """
        if self._by_cause is not None and str(name) not in self.failed:
            self._by_cause.setdefault(cause, []).append(str(name))
            if len(self._by_cause[cause]) > _REPEATS:
                return
        self.fail_together([name], cause, traceback)

    def fail_together(self, inputs: Sequence[object], cause: str, traceback: str = "") -> None:
        """Record the failure of inputs that share a cause, and log the cause once."""
        if not (names := [name for name in map(str, inputs) if name not in self.failed]):
            return
        first, *others = names
        file = re.sub(r"\[\d+\]$", "", first)
        cause = cause.removeprefix(f"{first}: ").removeprefix(f"{file}: ")
        self.failed |= dict.fromkeys(names, cause)
        named, unnamed = others[:_NAMED], others[_NAMED:]
        more = f" and {len(unnamed)} more" if unnamed else ""
        likewise = f" (likewise {', '.join(Path(name).name for name in named)}{more})" if others else ""
        log.error("%s: %s%s", first, cause, likewise, extra={"task_traceback": traceback})
        for name in unnamed:
            log.debug("%s: failed likewise", name)

    def fail_fit(self, name: str, cause: str, traceback: str = "") -> None:
        """Record and log the failure of a calibration, which the last line counts apart from the images."""
        self._failed_fits.add(name)
        self.fail(name, cause, traceback)

    def explain_lack(self, kind: str, reason: str) -> None:
        """Note why no reference of a kind was made, for the images that will fail without one."""
        self._unmade.setdefault(kind, reason)

    def fail_each(self, errors: Mapping[Any, GcicorrError]) -> None:
        """Record each input's error. Those that lack one reference are logged once, with the cause."""
        lacking: dict[tuple[str, str | None], list[Any]] = {}
        for name, error in errors.items():
            if isinstance(error, NoReferenceError):
                lacking.setdefault((error.kind, error.selector.channel), []).append(name)
            else:
                self.fail(name, str(error))
        for (kind, _), names in lacking.items():
            error = errors[names[0]]
            assert isinstance(error, NoReferenceError)
            if kind in self._unmade:
                error = NoReferenceError(kind, error.selector, self._unmade[kind])
            self.fail_together(names, str(error))

    def put_aside(self, inputs: Sequence[object], reason: str, name: object = None) -> None:
        """Record why some images or files do not count, and warn of it once, under `name` or the first's."""
        self.set_aside |= dict.fromkeys(map(str, inputs), reason)
        self.warn(name or inputs[0], reason, topic="set aside")

    def warn(self, name: object, message: str, *, topic: str | None = None) -> None:
        """Log a warning. After a few of the same `topic`, by default the message, the rest are for debug."""
        if (str(name), message) in self._told:
            return
        self._told.add((str(name), message))
        self._warnings[topic or message] += 1
        count = self._warnings[topic or message]
        tail = " (not shown for further inputs; --verbose shows all)" if count == _REPEATS else ""
        text = message.removeprefix(f"{name}: ")
        log.log(logging.WARNING if count <= _REPEATS else logging.DEBUG, "%s: %s%s", name, text, tail)

    def accept(self, name: object, outcome: Outcome, fail: Callable[..., None] | None = None) -> bool:
        """Log a task's warnings and failure, and return whether it succeeded. A full disk ends the batch.

        `fail` records the failure; the default is the method of that name.
        """
        if outcome.disk_is_full:
            raise GcicorrError(f"{outcome.error}; make room, and give the same command again")
        for message in outcome.warnings:
            self.warn(name, message)
        if outcome.error is not None:
            (fail or self.fail)(name, outcome.error, outcome.traceback)
        return outcome.error is None

    def absorb(self, other: "Tally") -> None:
        """Add the results of another batch, which has logged them already."""
        # An image that both batches made or skipped counts once.
        again = Counter(other.done + other.skipped)
        was_done = Counter(self.done) & Counter(other.skipped)
        self.done = [*(Counter(self.done) - again + was_done).elements(), *other.done]
        self.skipped = [
            *(Counter(self.skipped) - again).elements(),
            *(Counter(other.skipped) - was_done).elements(),
        ]
        self.verdicts |= other.verdicts
        self.references += other.references
        self.failed |= other.failed
        self.set_aside |= other.set_aside
        self.left_out |= other.left_out
        self._failed_fits |= other._failed_fits

    def track(self, stage: str, items: Iterable[T], total: int, start: int = 0) -> Iterator[T]:
        """Yield the items of one stage of a batch, and report each to `progress`."""
        report = self.progress if self.progress and total else lambda *_: None
        report(stage, start, total)
        by_cause: dict[str, list[str]] = {}
        self._by_cause = by_cause
        try:
            for count, item in enumerate(items, start + 1):
                yield item
                report(stage, count, total)
        finally:
            self._by_cause = None
        for cause, names in by_cause.items():
            self.fail_together(names, cause)

    def __str__(self) -> str:
        failed = len(self.failed) - len(self._failed_fits)
        text = f"{len(self.done)} done, {len(self.skipped)} skipped (up to date), {failed} failed"
        # The others only calibrate, or are copies of an image that has its product.
        if (others := self.images - len(self.done) - len(self.skipped) - failed) > 0:
            text = f"{counted(self.images, 'image')}: {others} with no product due, {text}"
        if self.set_aside:
            text += f"; {len(self.set_aside)} set aside (copies or older versions)"
        if self.references:
            text += f"; {counted(len(self.references), 'reference')} made"
        if self.left_out:
            text += f"; {counted(len(self.left_out), 'frame')} left out of calibrations"
        if self._failed_fits:
            text += f"; {counted(len(self._failed_fits), 'calibration')} went wrong"
        return text


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in ``1 image`` and ``2 images``."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
