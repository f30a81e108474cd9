"""Whole commands: more processes, and more frames."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.data import Data
from benchmarks.timing import Figure, Usage, command


def measure_jobs(data: Data) -> Iterator[Figure]:
    day = data.frames("NFI", 42, 42) + data.frames("WFI", 22, 22)
    turns = [[_process(data, day, jobs) for jobs in (1, 2)] for _ in range(2)]
    one, two = (min(usages) for usages in zip(*turns, strict=True))
    yield Figure(
        "process, one day of 64 frames: --jobs 1 / --jobs 2", one.seconds, two.seconds, 1.7, at_least=True
    )
    yield Figure("peak memory of any process with --jobs 2", two.megabytes, None, 500, "MB")


def measure_scaling(data: Data) -> Iterator[Figure]:
    narrow, wide = data.frames("NFI", 42, 42), data.frames("WFI", 300, 22)
    yield from _compare(
        "process, 42 NFI frames / 4", _process(data, narrow, 1), _process(data, narrow[:4], 1)
    )
    yield from _compare("iph_map, 300 WFI frames / 30", _map(data, wide), _map(data, wide[:30]))


def _compare(name: str, many: Usage, few: Usage) -> Iterator[Figure]:
    yield Figure(f"{name}: time", many.seconds, few.seconds, 11)
    yield Figure(f"{name}: memory", many.megabytes, few.megabytes, 1.2, "MB")


def _process(data: Data, frames: list[Path], jobs: int) -> Usage:
    caldb = data.fresh(data.caldb("l1b_to_l1c"))
    return command("process", *frames, "--caldb", caldb, "--output-dir", data.fresh(), "--jobs", jobs)


def _map(data: Data, frames: list[Path]) -> Usage:
    return command("run", "iph_map", *frames, "--caldb", data.fresh(data.caldb()), "--jobs", 1)
