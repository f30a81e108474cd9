"""From public files to a storm's figures, for a tenth of the public set and for a third of that."""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path

from benchmarks.data import Data
from benchmarks.timing import Figure, Usage, command
from gcicorr.io.netcdf.mission import daily_name
from gcicorr.simulate import PRESETS, Campaign, Exposure, Simulator, dst, imitate_official
from gcicorr.simulate.official import write_official

PUBLIC_IMAGES = 3639
_A_DAY = {"NFI": (40, 1800), "WFI": (21, 3600)}
"""Each camera's images in a day, and their exposure in seconds."""

_FEW_DAYS, _DAYS = 2, 6
_MAX_GROWTH = 1.15
"""Of the CPU time for each image. Runs differ by about this much."""

_MAX_MEMORY_GROWTH = 1.5


def measure(data: Data, size: int = 1024) -> Iterator[Figure]:
    """Yield each command's costs and their growth, with NFI of `size` pixels a side and WFI of half that."""
    campaign = _campaign(size)
    downloads = data.made(f"storm-{size}", partial(_write_days, campaign))
    few, many = (days * sum(count for count, _ in _A_DAY.values()) for days in (_FEW_DAYS, _DAYS))
    yield Figure(f"storm, NFI {size} and WFI {size // 2} pixels", many, None, None, "images")
    runs = (_commands(campaign, downloads, days, data.fresh()) for days in (_FEW_DAYS, _DAYS))
    for (name, small), (_, large) in zip(*runs, strict=True):
        each = large.cpu_seconds / many
        yield Figure(
            f"{name}: CPU an image, {many} / {few} images", each, small.cpu_seconds / few, _MAX_GROWTH
        )
        yield Figure(f"{name}: peak memory", large.megabytes, small.megabytes, _MAX_MEMORY_GROWTH, "MB")
        yield Figure(
            f"{name}: CPU at that rate for {PUBLIC_IMAGES}", each * PUBLIC_IMAGES / 60, None, None, "min"
        )


def _commands(campaign: Campaign, downloads: Path, days: int, folder: Path) -> Iterator[tuple[str, Usage]]:
    """Run the tutorial's commands on the first days, and yield what each one took."""
    inputs, refined = sorted(downloads.glob("day*"))[:days], folder / "refined"
    common = "--caldb", folder / "cal", "--jobs", 1
    command("caldb", "add", *common[:2], downloads / "solar_flux.csv")
    refine = "--pipeline", "l1c_refine", "--steps.channel_tie.to=NFI", "--output-dir", refined
    yield "refine", command("process", *inputs, *refine, *common)
    curves = "--edges", "4,6,12,25", "--sectors", "dawn-dusk", "--quiet", f"{campaign.start:%Y-%m-%d}"
    options = {
        "timeseries": (*curves, "--index", downloads / dst.FILE_NAME, "--figure", folder / "curves.png"),
        "profile": ("--figure", folder / "profile.png"),
        "sightlines": (),
    }
    for name, words in options.items():
        yield name, command(name, refined, *words, "--output-file", folder / f"{name}.nc", *common)


def _campaign(size: int) -> Campaign:
    base = PRESETS["flight" if size > PRESETS["storm"].nfi.size else "storm"]
    storm = {"storm_factor": 1.05, "storm_outer_factor": 1.25, "storm_days": (1.2, 3)}
    return base.changed(exosphere=storm, nfi={"size": size}, wfi={"size": size // 2})


def _write_days(campaign: Campaign, folder: Path) -> None:
    world = Simulator(campaign)
    world.references().write_solar_flux(folder)
    (folder / dst.FILE_NAME).write_text("".join(dst.dst_records(campaign)))
    midnight = campaign.start.replace(hour=0, minute=0, second=0)
    for day in range(_DAYS):
        date = midnight + timedelta(days=day)
        (folder / f"day{day}").mkdir()
        for channel, (count, seconds) in _A_DAY.items():
            exposures = (
                Exposure(channel, "LyaN", date + timedelta(days=n / count), seconds) for n in range(count)
            )
            frames = (imitate_official(world.scene(exposure))[0] for exposure in exposures)
            name = daily_name(channel, date.date(), version=(1, 3))
            write_official(frames, folder / f"day{day}" / name, release=2)
