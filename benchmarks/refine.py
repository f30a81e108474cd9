"""Refining official NFI files and measuring their light curves, against scikit-image's Richardson-Lucy."""

import warnings
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
from skimage.restoration import richardson_lucy

import gcicorr
from benchmarks.data import Data
from benchmarks.timing import Figure, side_by_side
from gcicorr.analysis import time_series
from gcicorr.simulate import PRESETS, Exposure, Simulator, imitate_official
from gcicorr.simulate.official import write_official

NFI_FRAMES = 10
"""Six hours at the flight cadence. One WFI frame goes with them, and its time is counted against them."""

EDGES, SECTORS = np.linspace(1.5, 7, 12), 4
LIMIT = 0.5


def measure(data: Data) -> Iterator[Figure]:
    world = Simulator(PRESETS["flight"])
    official = data.made("official", lambda folder: _write_day(world, folder))
    (nfi,) = official.glob("*NFI*")
    image, psf = np.nan_to_num(gcicorr.read(nfi).data), world.psf("NFI").astype(np.float32)
    pipeline = gcicorr.Pipeline.load("l1c_refine").with_settings({"channel_tie": {"to": "NFI"}})
    refined = data.scratch / "refined"

    def refine(format: str) -> None:  # Both calibrations and every pass, with a new database each time.
        tally = gcicorr.process(
            official, output_dir=refined, pipeline=pipeline, format=format, overwrite=True
        )
        assert len(tally.done) == NFI_FRAMES + 1

    def measure_series(paths: list[Path]) -> None:
        with warnings.catch_warnings(action="ignore"):
            assert len(set(time_series(paths, EDGES, SECTORS)["time"].isot)) == NFI_FRAMES

    works = {
        "Refining NFI to FITS": lambda: refine("fits"),
        "Refining NFI to netCDF": lambda: refine("netcdf"),
        "Time series of official NFI": lambda: measure_series([nfi]),
        "Time series of refined NFI": lambda: measure_series(list(refined.glob("*NFI*.nc"))),
    }
    theirs, *ours = side_by_side(
        lambda: richardson_lucy(image, psf, num_iter=30, clip=False), *works.values(), repeats=3
    )
    for name, seconds in zip(works, ours, strict=True):
        yield Figure(f"{name}, a frame / Richardson-Lucy", seconds / NFI_FRAMES, theirs, LIMIT)


def _write_day(world: Simulator, folder: Path) -> None:
    start = world.campaign.start + timedelta(days=1)
    for channel, count, seconds in (("NFI", NFI_FRAMES, 1800), ("WFI", 1, 3600)):
        exposures = (
            Exposure(channel, "LyaN", start + timedelta(minutes=34 * n), seconds) for n in range(count)
        )
        frames = (imitate_official(world.scene(exposure))[0] for exposure in exposures)
        write_official(frames, folder / f"CARRUTHERS_GCI-{channel}_L1C_{start:%Y%m%d}_v1.3.nc", release=2)
