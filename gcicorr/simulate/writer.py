"""A simulated campaign as files."""

from collections import defaultdict
from collections.abc import Callable
from datetime import date
from itertools import count
from pathlib import Path
from typing import Literal

import numpy as np
from astropy.io import fits

from gcicorr.errors import ConfigError, did_you_mean
from gcicorr.frame import Frame
from gcicorr.io.atomic import atomic_path
from gcicorr.io.mission import daily_name
from gcicorr.io.netcdf_writer import write_daily
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.simulator import Simulator

FORMATS = ("fits", "netcdf")


def write_campaign(
    campaign: Campaign,
    directory: str | Path,
    *,
    format: Literal["fits", "netcdf"] = "fits",
    release: Literal[1, 2] = 2,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write ``l1b/``, ``reference/``, ``truth/`` and ``campaign.yaml``, replacing files of the same names.

    Parameters
    ----------
    format
        One FITS file for each frame, or one netCDF file for each channel and day. Truth is always FITS.
    release
        The mission release whose netCDF encoding to use.
    progress
        Called after each frame with the number done and the total.
    """
    if format not in FORMATS:
        raise ConfigError(f"unknown format '{format}'. {did_you_mean(format, FORMATS)}")
    simulator, folder, done = Simulator(campaign), Path(directory), count(1)
    schedule = simulator.schedule

    def render(exposure: Exposure) -> Frame:
        frame, truth = simulator.render(exposure)
        if exposure.scored:
            _save(truth.to_hdus(), folder / "truth" / f"{exposure.stem}_truth.fits")
        if progress:
            progress(next(done), len(schedule))
        return frame

    for name in ("l1b", "truth"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    simulator.references().write(folder / "reference")
    if format == "fits":
        for exposure in schedule:
            _save(_l1b_hdu(render(exposure)), folder / "l1b" / f"{exposure.stem}_l1b.fits")
    else:
        for (channel, day), exposures in _by_day(schedule).items():
            path = folder / "l1b" / daily_name(channel, day, level="L1B-SCI")
            write_daily(map(render, exposures), path, bare=True, release=release)
    with atomic_path(folder / "campaign.yaml") as partial:
        partial.write_text(campaign.to_yaml(), encoding="utf-8")


def _by_day(schedule: list[Exposure]) -> dict[tuple[str, date], list[Exposure]]:
    days = defaultdict(list)
    for exposure in schedule:
        days[exposure.channel, exposure.start.date()].append(exposure)
    return days


def _l1b_hdu(frame: Frame) -> fits.PrimaryHDU:
    """Return a bare image with zeros outside the field, as L1B has."""
    header = frame.wcs.to_header() + frame.meta
    header.remove("MJDREF", ignore_missing=True)
    header["BUNIT"] = "DN"
    return fits.PrimaryHDU(np.nan_to_num(frame.data), header)


def _save(hdus: fits.HDUList | fits.PrimaryHDU, path: Path) -> None:
    with atomic_path(path) as partial:
        hdus.writeto(partial)
