"""Adding a day to the IPH map of a year, and of a month.

Both histories have the mission's 22 WFI frames a day, and an off-nadir frame every other day. They are
rendered at 64 x 64 pixels, one for each cell that the map's fit takes from a full-size frame, so what a
day leaves in the database has the same size. The added day is full size.
"""

import shutil
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from multiprocessing import get_context
from pathlib import Path

from benchmarks.data import CAMPAIGN, Data, write_frames
from benchmarks.timing import Figure, command
from gcicorr.simulate import Exposure, Simulator

_SCHEDULE = {"wfi_every_hours": None, "off_nadir_wfi": 182, "oob_sequences": 0, "scored_pairs": 0}
YEAR = CAMPAIGN.changed(days=366, schedule=_SCHEDULE, stars={"count": 10_000})
COARSE = YEAR.changed(wfi={"size": 64, "psf_radius": 6})


def measure(data: Data) -> Iterator[Figure]:
    history, today = data.made("history", _write_history), data.made("today", _write_today)
    days = sorted(history.glob("day*"))
    usage = []
    for name, known in (("year", days), ("month", days[-30:])):
        caldb = data.scratch / name
        command("caldb", "add", "--caldb", caldb, today / "reference")
        command(
            "run",
            "iph_map",
            *known,
            "--caldb",
            caldb,
            "--override_psf",
            history / "reference" / "psf_wfi.fits",
        )
        usage.append(command("run", "iph_map", today / "l1b", "--caldb", caldb, "--jobs", 1))
        shutil.rmtree(caldb)
    year, month = usage
    yield Figure("iph_map, one more day: after a year / a month, CPU", year.cpu_seconds, month.cpu_seconds, 2)
    yield Figure("peak memory of the year's update", year.megabytes, None, 1000, "MB")


def _write_history(folder: Path) -> None:
    Simulator(COARSE).references().write(folder / "reference")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        list(pool.map(_write_day, [folder / f"day{day:03d}" for day in range(365)], range(365), chunksize=8))


def _write_day(folder: Path, day: int) -> None:
    world = Simulator(COARSE)
    slews = [exposure for exposure in world.schedule if (exposure.start - YEAR.start).days == day]
    write_frames(world, [*_nadir(day), *slews], folder)


def _write_today(folder: Path) -> None:
    world = Simulator(YEAR)
    world.references().write(folder / "reference")
    # The simulator gives a coarser camera the same DN in each pixel, and so a lower responsivity.
    gain = Simulator(COARSE).responsivity("WFI", "LyaN") / world.responsivity("WFI", "LyaN")
    write_frames(world, _nadir(365), folder / "l1b", gain)


def _nadir(day: int) -> list[Exposure]:
    return [
        Exposure("WFI", "LyaN", YEAR.start + timedelta(days=day + n / 22, seconds=7), 3600) for n in range(22)
    ]
