"""A month of both channels at flight cadence, with every flaw: at once, and day by day.

Each day has up to 42 NFI and 22 WFI frames. There is an OOB sequence every other day, the first and the last
included, and a slew to a star every week.
"""

import shutil
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import gcicorr
from benchmarks.data import Data
from benchmarks.timing import Figure, Usage, command
from gcicorr.simulate import PRESETS, Campaign, Simulator

_SCHEDULE = {
    "nfi_every_hours": 24 / 42,
    "wfi_every_hours": 24 / 22,
    "slews": "weekly",
    "slew_gap_days": 7,
    "off_nadir_nfi": 2,
    "scored_pairs": 0,
}


def measure(data: Data, size: int = 1024, length: int = 31) -> Iterator[Figure]:
    """Yield the figures for `length` days, with NFI frames of `size` pixels a side and WFI of half that."""
    month = data.made(f"month-{size}-{length}", partial(_write_month, _campaign(size, length)))
    days = sorted(month.glob("day*"))
    yield Figure(
        f"month, NFI {size} and WFI {size // 2} pixels", len(list(month.glob("day*/*"))), None, None, "frames"
    )
    yield from _day_by_day(days, month / "reference", data.scratch / "daily")
    yield from _at_once(days, month / "reference", data.scratch / "whole")


def _day_by_day(days: list[Path], references: Path, folder: Path) -> Iterator[Figure]:
    caldb = folder / "cal"
    command("caldb", "add", "--caldb", caldb, references)
    before = _megabytes(caldb)
    usages = [_process([day], folder) for day in days]
    yield from _costs("day by day", usages, folder)
    first, last = usages[0], usages[-1]
    yield Figure("day by day: last day / first", last.seconds, first.seconds, 1.3)
    yield Figure("day by day: last day / first, CPU", last.cpu_seconds, first.cpu_seconds, 1.3)
    early, late = (sum(each.cpu_seconds for each in week) / 7 for week in (usages[:7], usages[-7:]))
    yield Figure("day by day: a day of the last week / of the first, CPU", late, early, 1.3)
    summaries = _megabytes(caldb / "summaries")
    yield Figure(
        "day by day: the database's growth, but for summaries",
        (_megabytes(caldb) - summaries - before) / len(days),
        None,
        2,
        "MB/d",
    )
    yield Figure("day by day: the summaries' growth", summaries / len(days), None, None, "MB/d")
    yield Figure(
        "caldb status", command("caldb", "status", "--caldb", caldb).cpu_seconds, None, None, "s CPU"
    )
    command("caldb", "prune", "--caldb", caldb)
    yield Figure("day by day: the database after prune", _megabytes(caldb), None, None, "MB")
    shutil.rmtree(folder)


def _at_once(days: list[Path], references: Path, folder: Path) -> Iterator[Figure]:
    command("caldb", "add", "--caldb", folder / "cal", references)
    yield from _costs("at once", [_process(days, folder)], folder)
    yield Figure(
        "at once: again, with nothing to do", _process(days, folder).cpu_seconds, None, None, "s CPU"
    )
    shutil.rmtree(folder)


def _costs(name: str, usages: list[Usage], folder: Path) -> Iterator[Figure]:
    yield Figure(f"{name}: time", sum(each.seconds for each in usages), None, None)
    yield Figure(f"{name}: CPU", sum(each.cpu_seconds for each in usages), None, None)
    yield Figure(
        f"{name}: peak memory of any process", max(each.megabytes for each in usages), None, 500, "MB"
    )
    yield Figure(f"{name}: products", _megabytes(folder / "out"), None, None, "MB")
    yield Figure(f"{name}: database", _megabytes(folder / "cal"), None, None, "MB")


def _process(days: list[Path], folder: Path) -> Usage:
    return command("process", *days, "--caldb", folder / "cal", "--output-dir", folder / "out", "--jobs", 2)


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def _campaign(size: int, length: int) -> Campaign:
    flight = PRESETS["flight" if size > PRESETS["tiny_flight"].nfi.size else "tiny_flight"]
    schedule = _SCHEDULE | {"oob_sequences": (length + 1) // 2}
    return flight.changed(days=length + 1, schedule=schedule, nfi={"size": size}, wfi={"size": size // 2})


def _write_month(campaign: Campaign, folder: Path) -> None:
    Simulator(campaign).references().write(folder / "reference")
    days = range(int(campaign.days) - 1)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(partial(_write_days, campaign, folder), [days[::2], days[1::2]]))


def _write_days(campaign: Campaign, folder: Path, days: range) -> None:
    world = Simulator(campaign)
    for exposure in world.schedule:
        if (day := (exposure.start - campaign.start).days) in days:
            gcicorr.write(
                world.scene(exposure).frame(0), folder / f"day{day:02d}" / f"{exposure.stem}_l1b.fits"
            )
