"""A task's outcome, and running tasks in this process."""

import errno
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, Self, TypeVar

from gcicorr.core.errors import collect_warnings, describe

Task = TypeVar("Task")
Value = TypeVar("Value")

DIED_TWICE = "its worker process died twice (out of memory?)"


@dataclass
class Outcome(Generic[Value]):
    """What a task gave: a value, or the one-line cause of its failure."""

    value: Value | None = None
    error: str | None = None
    traceback: str = ""
    disk_is_full: bool = False
    warnings: list[str] = field(default_factory=list)


def attempt(function: Callable[[Task], Value], task: Task) -> Outcome[Value]:
    """Return the outcome of one task, and keep its failure and warnings from reaching the others."""
    outcome: Outcome[Value] = Outcome()
    with collect_warnings() as warnings:
        try:
            outcome.value = function(task)
        except Exception as error:
            outcome.error, outcome.traceback = describe(error), traceback.format_exc()
            outcome.disk_is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    outcome.warnings = list(dict.fromkeys(map(str, warnings)))
    return outcome


class Workers:
    """Runs tasks in this process, one by one. The subclasses run them elsewhere.

    Attributes
    ----------
    has_processes
        Whether the tasks run in other processes of this machine, where `start` puts them in the background.
    """

    has_processes = False

    def map(
        self, function: Callable[[Task], Value], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Outcome[Value]]]:
        """Yield each task with its outcome, in any order."""
        for task in tasks:
            yield task, attempt(function, task)

    def start(self, function: Callable[[Task], Value], task: Task) -> Callable[[], Outcome[Value]]:
        """Begin one task if a worker can, and return the function that waits for its outcome."""
        return partial(attempt, function, task)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass
