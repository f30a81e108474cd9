"""What a batch did, and how it tells of its progress."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from gcicorr.core.errors import GcicorrError
from gcicorr.engine.batch.workers import Outcome

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the tasks finished and their total."""

_REPEATS = 3

log = logging.getLogger("gcicorr")


@dataclass
class Tally:
    """The result of a batch.

    Attributes
    ----------
    done, skipped
        The products that were written, and those already up to date, once for each image.
    failed
        The cause for each input, or group of inputs, that failed.
    references
        The files that calibrations added to the database.
    """

    done: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    references: list[Path] = field(default_factory=list)
    progress: Progress | None = field(default=None, repr=False)
    _warnings: Counter[str] = field(default_factory=Counter, repr=False)
    _told: set[tuple[str, str]] = field(default_factory=set, repr=False)

    def fail(self, name: object, cause: str, traceback: str = "") -> None:
        """Record and log a failure, once for each input."""
        if str(name) not in self.failed:
            file = re.sub(r"\[\d+\]$", "", str(name))
            cause = cause.removeprefix(f"{name}: ").removeprefix(f"{file}: ")
            self.failed[str(name)] = cause
            log.error("%s: %s", name, cause, extra={"task_traceback": traceback})

    def warn(self, name: object, message: str) -> None:
        """Log a warning. One that many inputs share is shown for the first few, and then at debug level."""
        if (str(name), message) in self._told:
            return
        self._told.add((str(name), message))
        self._warnings[message] += 1
        count = self._warnings[message]
        tail = " (not shown for further inputs)" if count == _REPEATS else ""
        text = message.removeprefix(f"{name}: ")
        log.log(logging.WARNING if count <= _REPEATS else logging.DEBUG, "%s: %s%s", name, text, tail)

    def accept(self, name: object, outcome: Outcome) -> bool:
        """Log a task's warnings and failure, and say whether it succeeded. A full disk ends the batch."""
        if outcome.disk_is_full:
            raise GcicorrError(f"{outcome.error}; make room, and give the same command again")
        for message in outcome.warnings:
            self.warn(name, message)
        if outcome.error is not None:
            self.fail(name, outcome.error, outcome.traceback)
        return outcome.error is None

    def track(self, stage: str, items: Iterable[T], total: int, start: int = 0) -> Iterator[T]:
        """Yield items, and report each to `progress`."""
        report = self.progress if self.progress and total else lambda *_: None
        report(stage, start, total)
        for count, item in enumerate(items, start + 1):
            yield item
            report(stage, count, total)

    def __str__(self) -> str:
        made = f"; {len(self.references)} references made" if self.references else ""
        skipped = f"{len(self.skipped)} skipped (up to date)"
        return f"{len(self.done)} done, {skipped}, {len(self.failed)} failed{made}"
