"""A small simulated imitation of the mission's public L1C, with its truth, and its refined products."""

from datetime import timedelta
from types import SimpleNamespace

import pytest

import gcicorr
from gcicorr.simulate import PRESETS, Exposure, Simulator, imitate_official
from gcicorr.simulate.official import write_official

STORM = PRESETS["storm"].changed(official={"ratio": 1.3, "floor": (-90, -120), "floor_pattern": 15})
DAYS = {"WFI": (0.3, 1.8, 3.3, 4.8, 6.3, 7.3, 9.3, 10.8), "NFI": (1.85, 6.3)}


@pytest.fixture(scope="package")
def official(tmp_path_factory):
    """The `folder` of daily files, the `truths` by start and channel, and the `world` that made them."""
    folder, world, truths = tmp_path_factory.mktemp("official"), Simulator(STORM), {}
    for channel, days in DAYS.items():
        for day in days:
            exposure = Exposure(channel, "LyaN", STORM.start + timedelta(days=day), 1800)
            frame, truths[exposure.start, channel] = imitate_official(world.scene(exposure))
            name = f"CARRUTHERS_GCI-{channel}_L1C_{exposure.start:%Y%m%d}_v1.3.nc"
            write_official([frame], folder / name, release=1 + (day > 5))
    return SimpleNamespace(folder=folder, truths=truths, world=world)


@pytest.fixture(scope="package")
def refined(official, tmp_path_factory):
    """The `folder` of products tied to NFI, their `caldb`, and each of the `products` with its truth."""
    folder = tmp_path_factory.mktemp("refined")
    pipeline = gcicorr.Pipeline.load("l1c_refine").with_settings({"channel_tie": {"to": "NFI"}})
    tally = gcicorr.process(
        official.folder, output_dir=folder / "out", caldb=folder / "cal", pipeline=pipeline
    )
    assert not tally.failed
    frames = [(frame, gcicorr.Observation.of(frame)) for frame in map(gcicorr.read, sorted(tally.done))]
    products = [(frame, official.truths[each.start, each.channel]) for frame, each in frames]
    return SimpleNamespace(folder=folder / "out", caldb=folder / "cal", products=products)
