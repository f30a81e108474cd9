"""Measuring, and the line that a figure prints."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple


@dataclass(frozen=True)
class Figure:
    """A measurement over its baseline, or by itself, and its maximum (or minimum), if any."""

    name: str
    value: float
    baseline: float | None
    limit: float | None
    unit: str = "s"
    at_least: bool = False

    @property
    def result(self) -> float:
        return self.value / (self.baseline or 1)

    @property
    def met(self) -> bool:
        if self.limit is None:
            return True
        return self.result >= self.limit if self.at_least else self.result <= self.limit

    def __str__(self) -> str:
        unit = "x" if self.baseline else f" {self.unit}"
        parts = f"{self.value:.3g} / {self.baseline:.3g} {self.unit}" if self.baseline else ""
        line = f"{self.name:56}{parts:>20}{f'{self.result:.3g}{unit}':>12}"
        if self.limit is None:
            return line
        target = f"{'>=' if self.at_least else '<='} {self.limit:g}{unit}"
        return f"{line}   target {target:12}{'met' if self.met else 'MISSED'}"


class Usage(NamedTuple):
    """The wall time of a command, the peak memory of its largest process, and the CPU time of all."""

    seconds: float
    megabytes: float
    cpu_seconds: float


def side_by_side(*works: Callable[[], object], repeats: int = 7) -> list[float]:
    """Return the median seconds of each work. They take turns, after a first turn that warms them up."""
    turns = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [median(times) for times in zip(*turns[1:], strict=True)]


def seconds(work: Callable[[], object]) -> float:
    """Return the wall time of one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def command(*words: object) -> Usage:
    """Run ``gcicorr`` in a new process. It must succeed."""
    # A child's peak memory starts from its parent's, so a small process stands between.
    start = time.perf_counter()
    line = [sys.executable, "-S", "-c", _GO_BETWEEN, sys.executable, "-m", "gcicorr", *map(str, words)]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"gcicorr {words[0]} failed:\n{done.stderr}")
    cpu_seconds, peak = map(float, done.stdout.split()[-2:])
    return Usage(time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3), cpu_seconds)


_GO_BETWEEN = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print("", usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(bool(status))
"""
