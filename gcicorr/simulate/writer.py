"""A simulated campaign as files."""

from collections import defaultdict
from collections.abc import Callable
from datetime import timedelta
from itertools import count
from pathlib import Path
from typing import Literal

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.core.frame import Frame
from gcicorr.geometry.clock import tt_minus_utc
from gcicorr.instrument.names import SCIENCE_FILTERS
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf.mission import daily_name
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.simulate import dst
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.manifest import claim
from gcicorr.simulate.official import imitate_official, write_official
from gcicorr.simulate.references import FILE_NAMES
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.simulator import Simulator

FORMATS = ("fits", "netcdf", "official")
_OFFICIAL_VERSION = (1, 3)


def write_campaign(
    campaign: Campaign,
    directory: str | Path,
    *,
    format: Literal["fits", "netcdf", "official"] = "fits",
    release: Literal[1, 2] = 2,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    all_truth: bool = False,
) -> None:
    """Write ``l1b/``, ``reference/``, ``truth/`` and ``campaign.yaml``, in place of an earlier campaign's.

    Parameters
    ----------
    format
        One FITS file for each frame, or one netCDF file for each channel and day. Truth is always FITS.
        ``official`` writes an imitation of the public L1C into ``l1c/`` instead of L1B, and of the
        references only the solar flux. If there is a storm, it also writes a Dst index that drives it.
    release
        The mission release whose netCDF encoding to use.
    overwrite
        Replace files of the same names even if the simulator did not write them.
    progress
        Called after each frame with the number done and the total.
    all_truth
        Write a truth file for every frame, and not only for the scored ones.
    """
    if format not in FORMATS:
        raise ConfigError(f"unknown format '{format}'. {did_you_mean(format, FORMATS)}")
    if release not in (1, 2):
        raise ConfigError(f"release must be 1 or 2, not {release!r}")
    simulator, folder, done = Simulator(campaign), Path(directory), count(1)
    official = format == "official"
    exposures = [each for each in simulator.schedule if not official or _is_science(each)]
    images = _by_file(exposures, format, release)
    truths = {each: f"truth/{each.stem}_truth.fits" for each in exposures if each.scored or all_truth}

    def render(exposure: Exposure) -> Frame:
        frame, truth = imitate_official(simulator.scene(exposure)) if official else simulator.render(exposure)
        if exposure in truths:
            _save(truth.to_hdus(), folder / truths[exposure])
        if progress:
            progress(next(done), len(exposures))
        return frame

    references = [
        f"reference/{name}" for kind, name in FILE_NAMES.items() if not official or kind == "solar_flux"
    ]
    texts = {"campaign.yaml": campaign.to_yaml()}
    if official and dst.has_storm(campaign):
        texts[dst.FILE_NAME] = "".join(dst.dst_records(campaign))
    claim(folder, [*images, *truths.values(), *references, *texts], overwrite=overwrite)
    for name in ("l1c" if official else "l1b", "reference", "truth"):
        (folder / name).mkdir(exist_ok=True)
    supplied = simulator.references()
    (supplied.write_solar_flux if official else supplied.write)(folder / "reference")
    for name, members in images.items():
        if format == "fits":
            write_l1b(render(*members), folder / name)
        elif official:
            write_official(map(render, members), folder / name, release)
        else:
            write_daily(map(render, members), folder / name, bare=True, release=release)
    for name, text in texts.items():
        with atomic_path(folder / name) as partial:
            partial.write_text(text, encoding="utf-8")


def write_l1b(frame: Frame, path: Path) -> None:
    """Write a bare FITS image with zeros outside the field, as L1B has."""
    header = frame.wcs.to_header() + frame.meta
    header.remove("MJDREF", ignore_missing=True)
    header["BUNIT"] = "DN"
    _save(fits.PrimaryHDU(np.nan_to_num(frame.data), header), path)


def _is_science(exposure: Exposure) -> bool:
    return exposure.pointing is None and exposure.filter in SCIENCE_FILTERS


def _by_file(exposures: list[Exposure], format: str, release: int) -> dict[str, list[Exposure]]:
    files = defaultdict(list)
    for exposure in exposures:
        # The second release keeps its days on the TT clock.
        day = (exposure.start + timedelta(seconds=tt_minus_utc(exposure.start) * (release == 2))).date()
        if format == "fits":
            name = f"l1b/{exposure.stem}_l1b.fits"
        elif format == "netcdf":
            name = f"l1b/{daily_name(exposure.channel, day, level='L1B-SCI')}"
        else:
            name = f"l1c/{daily_name(exposure.channel, day, version=_OFFICIAL_VERSION)}"
        files[name].append(exposure)
    return files


def _save(hdus: fits.HDUList | fits.PrimaryHDU, path: Path) -> None:
    with atomic_path(path) as partial:
        hdus.writeto(partial)
