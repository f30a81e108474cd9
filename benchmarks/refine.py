"""Refining simulated imitations of the official L1C: the time that it takes, and the floor that it leaves."""

import logging
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from skimage.restoration import richardson_lucy

import gcicorr
from benchmarks.data import Data
from benchmarks.timing import Figure, side_by_side
from gcicorr.algorithms.scene.exosphere import OUTER_RING
from gcicorr.analysis import time_series
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH
from gcicorr.simulate import PRESETS, Exposure, Simulator, Truth, imitate_official
from gcicorr.simulate.flaws import FLAWS, with_flaws
from gcicorr.simulate.official import write_official

NFI_FRAMES = 10
"""Six hours at the flight cadence. One WFI frame goes with them, and its time is counted against them."""

EDGES, SECTORS = np.linspace(1.5, 7, 12), 4
LIMIT = 0.5

IMITATIONS = {
    "flight": {"ratio": 1.3, "floor": (60, 60)},
    "faint": {"ratio": 0.8, "floor": (-80, -150), "floor_pattern": 15},
    "galactic": {"ratio": 1.4, "floor": (100, 200), "floor_pattern": 20},
    "jupiter": {"ratio": 1.1, "floor": (-40, -60)},
    "equinox": {"ratio": 0.9, "floor": (-120, -120), "floor_pattern": 12, "floor_drift": 20},
    "moon": {"ratio": 1.2, "floor": (30, -200), "floor_pattern": 10},
}
"""The faults given to each preset. The presets differ in season, roll, PSF and the exosphere's profile."""

DAYS = {"WFI": np.arange(0.3, 20, 2), "NFI": (8.3, 12.4)}
SECONDS = {"WFI": 3600, "NFI": 1800}
MAX_SIGMAS = 2.5

MAX_DOUBTFUL = 0.35
"""One WFI image in eight has stray light, and a set has only 12 images."""


def measure(data: Data) -> Iterator[Figure]:
    """Time refining and the time series, against scikit-image's Richardson-Lucy."""
    world = Simulator(PRESETS["flight"])
    official = data.made("official", lambda folder: _write_day(world, folder))
    (nfi,) = official.glob("*NFI*")
    image, psf = np.nan_to_num(gcicorr.read(nfi).data), world.psf("NFI").astype(np.float32)
    pipeline, refined = _tied_to_nfi(), data.scratch / "refined"

    def refine(format: str) -> None:  # Both calibrations and every pass, with a new database each time.
        tally = gcicorr.process(
            official, output_dir=refined, pipeline=pipeline, format=format, overwrite=True
        )
        assert len(tally.done) == NFI_FRAMES + 1

    def measure_series(paths: list[Path]) -> None:
        logging.disable(logging.WARNING)  # Official files state no systematic error, and each says so.
        table = time_series(paths, EDGES, SECTORS)
        logging.disable(logging.NOTSET)
        assert len(set(table["time"].isot)) == NFI_FRAMES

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


def measure_accuracy(data: Data) -> Iterator[Figure]:
    """Refine each of `IMITATIONS`, with every flaw, and compare its worst errors with the stated ones."""
    for name, faults in IMITATIONS.items():
        campaign = with_flaws(PRESETS[name], *FLAWS).changed(
            official=faults, nfi={"size": 512, "psf_radius": 18}
        )
        world, folder, truths = Simulator(campaign), data.fresh(), {}
        for channel, days in DAYS.items():
            for day in days:
                start = campaign.start + timedelta(days=day)
                frame, truths[channel, start] = imitate_official(
                    world.scene(Exposure(channel, "LyaN", start, SECONDS[channel]))
                )
                write_official([frame], folder / _file_name(channel, start), release=2)
        done = gcicorr.process(folder, output_dir=folder / "refined", pipeline=_tied_to_nfi()).done
        errors: dict[str, list[np.ndarray]] = {"WFI": [], "NFI": []}
        doubtful = 0
        for product in map(gcicorr.read, done):
            observation = gcicorr.Observation.of(product)
            truth = truths[observation.channel, observation.start]
            errors[observation.channel].append(_floor_left(product, truth))
            doubtful += product.verdict.quality != "good"
        for channel, rows in errors.items():
            left, stated, _ = max(rows, key=lambda row: abs(row[0]) / row[1])
            yield Figure(f"{name}: floor left in {channel} / SYSADD", abs(left), stated, MAX_SIGMAS, unit="R")
        left, _, own = np.transpose(errors["WFI"])
        scatter, stated = np.std(left, ddof=1), np.sqrt(np.mean(own**2))
        yield Figure(f"{name}: its scatter in WFI / own error", scatter, stated, MAX_SIGMAS, unit="R")
        miss, stated = abs(product.meta["TIERATIO"] / campaign.official.ratio - 1), product.meta["TIEERR"]
        yield Figure(f"{name}: error of the ratio / TIEERR", 100 * miss, 100 * stated, MAX_SIGMAS, unit="%")
        yield Figure(f"{name}: images that are not good / all", doubtful, len(done), MAX_DOUBTFUL, unit="")


def _floor_left(product: gcicorr.Frame, truth: Truth) -> np.ndarray:
    """Return the mean error where SYSADD is defined, SYSADD, and the image's own error, in Rayleigh."""
    inner, outer = OUTER_RING if truth.channel == "WFI" else (1, np.inf)
    ring = (truth.radius > inner) & (truth.radius < outer) & ~product.mask
    error = np.mean(product.data[ring] - truth.exosphere[ring], dtype=float)
    own = np.linalg.norm([term.size or 0 for term in product.budget.of_kind("additive") if not term.shared])
    return np.array([error, product.meta["SYSADD"], own]) / PHOTONS_PER_RAYLEIGH


def _tied_to_nfi() -> gcicorr.Pipeline:
    return gcicorr.Pipeline.load("l1c_refine").with_settings({"channel_tie": {"to": "NFI"}})


def _file_name(channel: str, start: datetime) -> str:
    return f"CARRUTHERS_GCI-{channel}_L1C_{start:%Y%m%d}_v1.3.nc"


def _write_day(world: Simulator, folder: Path) -> None:
    start = world.campaign.start + timedelta(days=1)
    for channel, count in (("NFI", NFI_FRAMES), ("WFI", 1)):
        starts = (start + timedelta(minutes=34 * n) for n in range(count))
        exposures = (Exposure(channel, "LyaN", time, SECONDS[channel]) for time in starts)
        frames = (imitate_official(world.scene(exposure))[0] for exposure in exposures)
        write_official(frames, folder / _file_name(channel, start), release=2)
