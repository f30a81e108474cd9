"""Logs, progress bars and tables. Users' text is never read as markup."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from gcicorr.core.errors import ConfigError, GcicorrWarning, describe

_SECONDS_BETWEEN_LINES = 10
_BYTES_WORTH_A_PROCESS = 20_000_000
"""Five NFI frames, which take about as long as it takes to start a process."""

log = logging.getLogger("gcicorr")


class _Terminal(logging.Handler):
    """Prints to the standard error of the moment, which a progress bar replaces while it is shown."""

    def __init__(self, debug: bool) -> None:
        super().__init__()
        self.debug = debug

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        trace = getattr(record, "task_traceback", "") if self.debug else ""
        try:
            print(f"{trace}{prefix}{printable(record.getMessage())}", file=sys.stderr)
        except OSError:  # A closed pipe or a full log must not stop the work.
            discard(sys.stderr)


class _Line(logging.Formatter):
    """Keeps each message of a log file to one line."""

    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


@contextmanager
def logging_to(level: str, file: Path | None, *, debug: bool) -> Iterator[None]:
    """Send the log, and every warning as one line of it, to the terminal and a file."""
    handlers: list[logging.Handler] = [_Terminal(debug)]
    if file:
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            handlers.append(logging.FileHandler(file, encoding="utf-8", errors="backslashreplace"))
        except OSError as error:
            raise ConfigError(f"{file}: cannot write the log: {error.strerror}") from error
        handlers[-1].setFormatter(_Line("%(asctime)s %(levelname)s %(message)s"))
    with ExitStack() as stack, warnings.catch_warnings():
        stack.callback(log.setLevel, log.level)
        log.setLevel(level.upper())
        for handler in handlers:
            log.addHandler(handler)
            stack.callback(handler.close)
            stack.callback(log.removeHandler, handler)
        warnings.simplefilter("default", GcicorrWarning)
        warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
        try:
            yield
        except Exception as error:
            log.removeHandler(handlers[0])  # The entry point tells the terminal.
            if file:
                log.error("%s", describe(error))
            raise


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function that shows progress with an estimate: as bars, or in a log as a line now and then."""
    if not sys.stderr.isatty() or not log.isEnabledFor(logging.INFO):
        yield _progress_lines()
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeRemainingColumn(),
    )
    bars = rich.Progress(*columns, console=Console(stderr=True, soft_wrap=True), transient=True)
    stages: dict[str, rich.TaskID] = {}

    def show(stage: str, finished: int, total: int) -> None:
        if stage not in stages:
            bars.start()  # Not sooner: its thread would keep the workers from being forked.
            stages[stage] = bars.add_task(stage, total=total)
        bars.update(stages[stage], completed=finished, total=total)

    try:
        yield show
    finally:
        bars.stop()


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. No cell is cut or folded, so the output suits grep."""
    cells = [
        list(headings),
        *([printable("-" if cell is None else str(cell)) for cell in row] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def printable(text: str) -> str:
    """Return text with its control characters escaped, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def discard(stream: TextIO) -> None:
    """Send to nowhere what is still written to a stream that has failed."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def default_jobs() -> int:
    """Return the number of processes to use when the user gives none."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def jobs_for(inputs: Sequence[Path]) -> int:
    """Return `default_jobs`, or fewer if these files and folders are done sooner than a process starts."""
    files = (file for path in inputs for file in (path.glob("*") if os.path.isdir(path) else [path]))
    size = sum(os.path.getsize(file) for file in files if os.path.isfile(file))
    return max(1, min(default_jobs(), size // _BYTES_WORTH_A_PROCESS))


def _progress_lines() -> Callable[[str, int, int], None]:
    started: dict[str, float] = {}
    last = time.monotonic()

    def show(stage: str, finished: int, total: int) -> None:
        nonlocal last
        now = time.monotonic()
        if finished == 0 or stage not in started:
            started[stage] = now
        elif now - last > _SECONDS_BETWEEN_LINES and finished < total:
            last, left = now, (now - started[stage]) * (total - finished) / finished
            log.info("%s: %d of %d, about %d:%02d left", stage, finished, total, *divmod(round(left), 60))

    return show
