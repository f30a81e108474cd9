"""A simulated campaign as files."""

from collections import defaultdict
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Literal

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.core.frame import Frame
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf.mission import daily_name
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.manifest import claim
from gcicorr.simulate.references import FILE_NAMES
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.simulator import Simulator

FORMATS = ("fits", "netcdf")


def write_campaign(
    campaign: Campaign,
    directory: str | Path,
    *,
    format: Literal["fits", "netcdf"] = "fits",
    release: Literal[1, 2] = 2,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write ``l1b/``, ``reference/``, ``truth/`` and ``campaign.yaml``, in place of an earlier campaign's.

    Parameters
    ----------
    format
        One FITS file for each frame, or one netCDF file for each channel and day. Truth is always FITS.
    release
        The mission release whose netCDF encoding to use.
    overwrite
        Replace files of the same names even if the simulator did not write them.
    progress
        Called after each frame with the number done and the total.
    """
    if format not in FORMATS:
        raise ConfigError(f"unknown format '{format}'. {did_you_mean(format, FORMATS)}")
    simulator, folder, done = Simulator(campaign), Path(directory), count(1)
    schedule = simulator.schedule
    images = _by_file(schedule, format)
    truths = {exposure: f"truth/{exposure.stem}_truth.fits" for exposure in schedule if exposure.scored}

    def render(exposure: Exposure) -> Frame:
        frame, truth = simulator.render(exposure)
        if exposure.scored:
            _save(truth.to_hdus(), folder / truths[exposure])
        if progress:
            progress(next(done), len(schedule))
        return frame

    references = [f"reference/{name}" for name in FILE_NAMES.values()]
    claim(folder, [*images, *truths.values(), *references, "campaign.yaml"], overwrite=overwrite)
    for name in ("l1b", "truth"):
        (folder / name).mkdir(exist_ok=True)
    simulator.references().write(folder / "reference")
    for name, exposures in images.items():
        if format == "fits":
            write_l1b(render(*exposures), folder / name)
        else:
            write_daily(map(render, exposures), folder / name, bare=True, release=release)
    with atomic_path(folder / "campaign.yaml") as partial:
        partial.write_text(campaign.to_yaml(), encoding="utf-8")


def write_l1b(frame: Frame, path: Path) -> None:
    """Write a bare FITS image with zeros outside the field, as L1B has."""
    header = frame.wcs.to_header() + frame.meta
    header.remove("MJDREF", ignore_missing=True)
    header["BUNIT"] = "DN"
    _save(fits.PrimaryHDU(np.nan_to_num(frame.data), header), path)


def _by_file(schedule: list[Exposure], format: str) -> dict[str, list[Exposure]]:
    files = defaultdict(list)
    for exposure in schedule:
        daily = daily_name(exposure.channel, exposure.start.date(), level="L1B-SCI")
        files[f"l1b/{exposure.stem}_l1b.fits" if format == "fits" else f"l1b/{daily}"].append(exposure)
    return files


def _save(hdus: fits.HDUList | fits.PrimaryHDU, path: Path) -> None:
    with atomic_path(path) as partial:
        hdus.writeto(partial)
