"""Cross-calibration, out-of-band light and radiance: their values and stated errors, on simulated images."""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pytest

import gcicorr
from gcicorr import CalibrationWarning, Observation, References
from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.responsivity import Responsivity, ResponsivityRow
from gcicorr.simulate import PRESETS, Exposure, Simulator
from gcicorr.simulate.perfect import perfect_references
from gcicorr.steps import CrossCalFit, CrossCalStep, OobFit, RadianceStep

DAY = timedelta(days=1)
CAMPAIGN = PRESETS["tiny"].changed(stars={"count": 0, "planted": 0, "bodies": False}, wfi={"size": 256})
START = CAMPAIGN.start


@dataclass
class Frames:
    """A group in memory."""

    summaries: dict
    left_out: dict = field(default_factory=dict)

    @property
    def observations(self):
        return sorted(self.summaries)

    def summary(self, observation):
        return {name: np.asarray(value) for name, value in self.summaries[observation].items()}

    def memo(self, name, members, inputs, compute):
        return compute()

    def leave_out(self, observation, cause):
        self.left_out[observation] = cause


@pytest.fixture(scope="module")
def world():
    return Simulator(CAMPAIGN)


@pytest.fixture(scope="module")
def scenes(world):
    names = [("NFI", "LyaN"), ("NFI", "LyaX"), ("WFI", "LyaN")]
    return {name: world.scene(Exposure(*name, START, 1800)) for name in names}


@pytest.fixture(scope="module")
def perfect(world):
    return {
        channel: perfect_references(world, Exposure(channel, "LyaN", START, 1800))
        for channel in ("NFI", "WFI")
    }


def summarized(calibration, frames, perfect):
    return Frames(
        {
            Observation.of(frame): calibration.summarize(
                frame, References(perfect[frame.meta["CHANNEL"]], {})
            )
            for frame in frames
        }
    )


def shifted(frame, delay):
    frame.meta["DATE-OBS"] = (START + delay).strftime("%Y-%m-%dT%H:%M:%S")
    return frame


def pairs_with_stray_light(scenes, perfect, delays, strays):
    frames = []
    for number, (delay, stray) in enumerate(zip(delays, strays, strict=True)):
        narrow, wide = (shifted(scenes[name, "LyaN"].frame(number), delay) for name in ("NFI", "WFI"))
        wide.data += np.float32(stray * np.nanmedian(wide.data))
        frames += [narrow, wide]
    group = summarized(CrossCalFit(), frames, perfect)
    return CrossCalFit().combine(group, References({}, {})), group


@pytest.mark.parametrize("step", [DAY, DAY / 8])
def test_stray_light_in_one_of_two_pairs_does_not_move_the_ratio(world, scenes, perfect, step):
    true = world.responsivity("NFI", "LyaN") / world.responsivity("WFI", "LyaN")
    measured, group = pairs_with_stray_light(scenes, perfect, [0 * step, step], [0, 0.15])
    ratio = measured.ratio("NFI/LyaN", START)
    assert abs(ratio.value / true - 1) < min(0.003, 2.5 * ratio.error)
    assert np.isfinite(measured.pairs["by_cell"]).any(axis=(1, 2)).sum() == 1
    assert len(group.left_out) == (0 if step == DAY else 2)


def test_stray_light_in_the_only_pair_widens_the_error(world, scenes, perfect):
    true = world.responsivity("NFI", "LyaN") / world.responsivity("WFI", "LyaN")
    ratio = pairs_with_stray_light(scenes, perfect, [0 * DAY], [0.15])[0].ratio("NFI/LyaN", START)
    assert 0.008 < abs(ratio.value / true - 1) < 1.5 * ratio.error


def one_pair(numerator, denominator, ratio, age):
    columns = {"numerator": numerator, "denominator": denominator, "ratio": ratio, "error": 0.002}
    columns["time"] = (START + DAY / 2 - age * DAY).timestamp()
    return CrossCal({name: np.array([value]) for name, value in columns.items()}, np.array([2.0, 8.0]), 30.0)


def test_xcalerr_is_the_pairs_error_and_grows_with_their_age(scenes):
    frame = scenes["NFI", "LyaN"].frame()
    frame.meta["FLATXCAL"] = 1.01
    fresh = CrossCalStep.call(frame, override_cross_cal=one_pair("NFI/LyaN", "WFI/LyaN", 2.5, 0)).meta
    assert (fresh["XCAL"], fresh["XCALERR"]) == pytest.approx((2.525, 0.002), rel=1e-4)
    with pytest.warns(CalibrationWarning, match="400 days from the image"):
        old = CrossCalStep.call(frame, override_cross_cal=one_pair("NFI/LyaN", "WFI/LyaN", 2.5, 400)).meta
    assert (old["XCALERR"], old["XCALAGE"]) == pytest.approx((0.1095, 400), rel=0.001)


def test_an_old_ratio_follows_the_ageing_of_a_dated_table():
    rows = [("NFI", 10, START - 370 * DAY), ("NFI", 8, START + DAY / 2), ("WFI", 4, None)]
    table = Responsivity(ResponsivityRow(name, "LyaN", 1216, value, date=date) for name, value, date in rows)
    ratio = one_pair("NFI/LyaN", "WFI/LyaN", 2.6, 400).ratio("NFI/LyaN", START + DAY / 2, table)
    assert ratio.value == pytest.approx(2.6 * 0.8, rel=0.001)


def test_a_table_for_the_future_changes_nothing_or_says_so(scenes):
    frame, row = scenes["NFI", "LyaN"].frame(), ResponsivityRow("NFI", "LyaN", 1216, 2.0)
    future = row._replace(responsivity=1.0, date=START + 730.5 * DAY)
    meta = RadianceStep.call(frame, override_responsivity=Responsivity([row, future])).meta
    assert (meta["RESPONS"], meta["SYSRESP"]) == (2, 0.04)
    with pytest.warns(CalibrationWarning, match="730 days after the image"):
        meta = RadianceStep.call(frame, override_responsivity=Responsivity([future])).meta
    assert (meta["RESPONS"], meta["SYSRESP"]) == pytest.approx((1, np.hypot(0.04, 0.2)), rel=0.001)


def test_radiance_converts_the_layers_and_sysadd_with_the_image(scenes, perfect):
    frame = scenes["NFI", "LyaN"].frame()
    frame.layers["STRIPES"], frame.meta["SYSADD"] = frame.data / 10, float(frame.data[128, 30]) / 100
    result = RadianceStep.call(frame, override_responsivity=perfect["NFI"]["responsivity"])
    converted = (10 * result.layers["STRIPES"][128, 30], 100 * result.meta["SYSADD"])
    assert converted == pytest.approx([result.data[128, 30]] * 2, rel=1e-5)


def test_a_lyax_product_is_scaled_by_the_measured_ratio_of_the_filters(world, scenes, perfect):
    scene, references = scenes["NFI", "LyaX"], dict(perfect["NFI"])
    references["responsivity"] = Responsivity(
        row._replace(responsivity=1.2 * row.responsivity) if row[1:3] == ("LyaX", 1216) else row
        for row in references["responsivity"].entries
    )
    with pytest.warns(CalibrationWarning, match="off the responsivity table"):
        product = gcicorr.Pipeline.load("l1b_to_l1c").call(
            scene.frame(), **{f"override_{kind}": each for kind, each in references.items()}
        )
    radius, exosphere = scene.truth.radius, scene.truth.exosphere
    for ring in ((radius > 1.2) & (radius < 1.7), (radius > 2) & (radius < 6)):
        assert np.nanmean((product.data / exosphere)[ring]) == pytest.approx(1, abs=0.005)
    limb = (radius > 1.08) & (radius < 1.4)
    assert product.layers["OOB"][limb].sum() == pytest.approx(scene.truth.oob[limb].sum(), rel=0.05)
    assert product.meta["RESPONS"] == pytest.approx(world.responsivity("NFI", "LyaX"), rel=1e-3)
    assert product.meta["SYSRESP"] == pytest.approx(np.hypot(0.04, 0.001 * np.sqrt(2)), rel=2e-4)


@pytest.fixture(scope="module")
def sequence(world, perfect):
    filters = enumerate(("LyaN", "Open", "CaF2", "SrF2", "LyaN"))
    exposures = [Exposure("NFI", name, START + timedelta(seconds=1830 * n), 1800) for n, name in filters]
    return summarized(OobFit(), [world.scene(each).frame() for each in exposures], perfect)


def test_a_limb_that_changes_during_a_sequence_is_warned_of_and_widens_the_error(sequence, perfect):
    references, last = References(perfect["NFI"], {}), sequence.observations[-1]
    still = OobFit().combine(sequence, references)
    brighter = sequence.summary(last) | {"table": 1.06 * sequence.summary(last)["table"]}
    with pytest.warns(CalibrationWarning, match=r"the limb changed by \+\d\.\d% during the OOB sequence"):
        moved = OobFit().combine(Frames(sequence.summaries | {last: brighter}), references)
    assert (still.drift, moved.drift) == pytest.approx((0, 0.06), abs=0.006)
    assert moved.error == pytest.approx(np.hypot(still.error, 0.06), rel=0.06)


def test_sysoob_grows_with_the_age_of_the_sequence(scenes, perfect):
    def sysoob(days):
        oob = replace(perfect["NFI"]["oob"], error=0.05, time=START - days * DAY)
        chain = gcicorr.Pipeline.load("l1b_to_l1c")
        others = {name: {"skip": True} for name in chain.steps if name != "oob_subtract"}
        table = perfect["NFI"]["responsivity"]
        meta = chain.call(
            scenes["NFI", "LyaN"].frame(), steps=others, override_oob=oob, override_responsivity=table
        ).meta
        return meta["SYSOOB"], meta["OOBAGE"]

    assert sysoob(0) == pytest.approx((0.05, 0.01), abs=0.001)
    assert sysoob(9) == pytest.approx((0.13, 9.01), abs=0.001)
