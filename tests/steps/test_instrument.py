"""Cross-calibration, out-of-band light and radiance: their values and stated errors, on simulated images."""

import warnings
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
from gcicorr.steps import CrossCalFit, CrossCalStep, DeblurStep, OobFit, OobSubtractStep, RadianceStep
from gcicorr.toolkit import view_of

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
    assert np.abs(measured.flat(START).coefficients).max() < 0.002
    [(frame, cause)] = group.left_out.items()
    assert (frame.channel, frame.start) == ("WFI", START + step) and "stray light" in cause


def test_stray_light_in_the_only_pair_widens_the_error(world, scenes, perfect):
    true = world.responsivity("NFI", "LyaN") / world.responsivity("WFI", "LyaN")
    ratio = pairs_with_stray_light(scenes, perfect, [0 * DAY], [0.15])[0].ratio("NFI/LyaN", START)
    assert 0.008 < abs(ratio.value / true - 1) < 1.5 * ratio.error


def spoilt_pairs(scenes, perfect, spoil, days=4):
    """Return the cross-calibration of daily pairs after ``spoil(frame, day)``, its group, and the frames."""
    frames = [
        shifted(scenes[name, "LyaN"].frame(day), day * DAY) for day in range(days) for name in ("NFI", "WFI")
    ]
    for number, frame in enumerate(frames):
        spoil(frame, number // 2)
    group = summarized(CrossCalFit(), frames, perfect)
    table = perfect["NFI"]["responsivity"]
    measured = CrossCalFit().combine(group, References({"responsivity": table}, {}))
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
        checked = [
            CrossCalStep.call(each, override_cross_cal=measured, override_responsivity=table)
            for each in frames
        ]
    return measured, group, checked


def findings(frames):
    return [[each.name for each in frame.verdict.findings] for frame in frames]


@pytest.mark.parametrize(("factor", "quality"), [(1000, "bad"), (0.5, "bad"), (1.1, "caution")])
def test_a_frame_with_a_wrong_gain_is_named_and_spoils_no_other(world, scenes, perfect, factor, quality):
    def spoil(frame, day):
        frame.meta["EXPTIME"] /= factor if (frame.meta["CHANNEL"], day) == ("NFI", 1) else 1

    measured, group, frames = spoilt_pairs(scenes, perfect, spoil)
    true = world.responsivity("NFI", "LyaN") / world.responsivity("WFI", "LyaN")
    assert measured.ratio("NFI/LyaN", START).value == pytest.approx(true, rel=0.003)
    assert list(group.left_out) == [Observation.of(frames[2])]
    assert (
        findings(frames) == [[], [], ["bad_pair"], [], [], [], [], []]
        and frames[2].verdict.quality == quality
    )


def test_an_only_pair_that_is_a_thousand_times_off_makes_no_ratio(scenes, perfect):
    narrow, wide = (scenes[name, "LyaN"].frame() for name in ("NFI", "WFI"))
    wide.meta["EXPTIME"] /= 1000
    group, table = summarized(CrossCalFit(), [narrow, wide], perfect), perfect["NFI"]["responsivity"]
    assert CrossCalFit().combine(group, References({"responsivity": table}, {})) is None
    assert len(group.left_out) == 2


def test_a_step_in_one_cameras_gain_marks_the_images_after_it(scenes, perfect):
    def spoil(frame, day):
        frame.data *= 1.015 if frame.meta["CHANNEL"] == "NFI" and day >= 2 else 1

    frames = spoilt_pairs(scenes, perfect, spoil, days=6)[2]
    assert [names == ["gain_change"] for names in findings(frames[4:])] == [True] * 8
    assert frames[-1].budget.get("gain_change").size == pytest.approx(0.015, abs=0.003)


def test_a_worn_patch_in_one_camera_widens_the_errors_there(scenes, perfect):
    def spoil(frame, day):
        if frame.meta["CHANNEL"] == "NFI":
            frame.data *= 1 - 0.03 * np.exp(-((view_of(frame).radius - 4.5) ** 2) / 0.5)

    narrow = spoilt_pairs(scenes, perfect, spoil, days=2)[2][0]
    found = narrow.verdict.get("camera_mismatch")
    assert found.quality == "caution" and found.radii[0] < 4.5 < found.radii[1]
    assert 0.01 < narrow.budget.get("camera_mismatch").size_at(4.5) < 0.03


@pytest.mark.parametrize("loss", [0, 0.01])
def test_two_filters_show_a_nonlinear_response(world, perfect, loss):
    exposures = [Exposure("NFI", name, START + n * DAY / 48, 1800) for n, name in enumerate(("LyaN", "Open"))]
    frames = [world.scene(each).frame() for each in exposures]
    at_two_radii = np.nanmean(frames[0].data[abs(view_of(frames[0]).radius - 2.25) < 0.25])
    for frame in frames:
        frame.data *= 1 - loss * np.minimum(frame.data / at_two_radii, 10)
    measured = CrossCalFit().combine(summarized(CrossCalFit(), frames, perfect), References({}, {}))
    with pytest.warns(CalibrationWarning, match="no pair of frames ties"):
        result = CrossCalStep.call(
            frames[0], override_cross_cal=measured, override_responsivity=perfect["NFI"]["responsivity"]
        )
    assert findings([result]) == [["nonlinear"] if loss else []]
    assert not loss or result.budget.get("nonlinear").size_at(2) == pytest.approx(loss, rel=0.3)


def test_a_ratio_far_from_the_table_widens_the_scale_unless_the_user_chooses_one(scenes, perfect):
    frame, table = scenes["NFI", "LyaN"].frame(), perfect["NFI"]["responsivity"]
    ratio = 1.4 * table.value("NFI", "LyaN") / table.value("WFI", "LyaN")
    given = {"override_cross_cal": one_pair("NFI/LyaN", "WFI/LyaN", ratio, 0), "override_responsivity": table}
    with pytest.warns(CalibrationWarning, match="off the responsivity table"):
        checked = CrossCalStep.call(frame, **given)
    own, tied = (RadianceStep.call(checked, scale=scale, **given) for scale in ("channel", "WFI"))
    assert own.verdict.get("channel_scale").size == pytest.approx(40) and own.meta["SYSRESP"] > 0.2
    assert not tied.verdict.get("channel_scale") and tied.meta["SYSRESP"] < 0.05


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
    with pytest.warns(CalibrationWarning, match="uncertain by 6%"):
        slow = RadianceStep.call(
            frame, override_responsivity=Responsivity([future]), override_priors={"instrument.ageing": 0.03}
        )
    assert slow.meta["SYSRESP"] == pytest.approx(np.hypot(0.04, 0.06), rel=0.001)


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


@pytest.mark.parametrize(("number", "factor"), [(0, 2), (1, 1000), (2, 10), (2, 0.5), (3, 0.1), (4, np.nan)])
def test_a_bad_frame_of_a_sequence_is_named_and_the_airglow_stays_within_its_error(
    sequence, perfect, number, factor
):
    references, bad = References(perfect["NFI"], {}), sequence.observations[number]
    group = Frames(
        sequence.summaries | {bad: sequence.summary(bad) | {"table": factor * sequence.summary(bad)["table"]}}
    )
    sound, spoilt = (OobFit().combine(each, references) for each in (sequence, group))
    response = [perfect["NFI"]["responsivity"].value("NFI", "LyaN", line) for line in (1304, 1356)]
    before, after = (oob.signal(*response)[20:60].mean() for oob in (sound, spoilt))
    assert list(group.left_out) == [bad] and not sequence.left_out
    assert abs(after / before - 1) < spoilt.error and spoilt.error > 0.95 * sound.error
    assert spoilt.is_resolved == (bad.filter in ("LyaN", "Open"))


def test_light_above_the_airglow_in_both_long_pass_frames_is_scattered_light(sequence, scenes, perfect):
    tables = {frame: sequence.summary(frame)["table"] for frame in sequence.observations}
    pedestal = 0.1 * tables[sequence.observations[2]][17:57].mean()
    group = Frames(
        {frame: sequence.summary(frame) | {"table": table + pedestal} for frame, table in tables.items()}
    )
    references = {f"override_{kind}": perfect["NFI"][kind] for kind in ("psf", "responsivity")}
    sharp = DeblurStep.call(scenes["NFI", "LyaN"].frame(), override_psf=references.pop("override_psf"))
    results = [OobFit().combine(each, References(perfect["NFI"], {})) for each in (sequence, group)]
    sound, spoilt = (OobSubtractStep.call(sharp, override_oob=oob, **references).verdict for oob in results)
    assert sound.quality == "good" and not group.left_out
    assert spoilt.get("scattered_light").size == pytest.approx(9, abs=2) and not spoilt.usable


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


def test_the_users_priors_set_the_errors_of_a_tabulated_ratio_and_of_an_unchecked_psf(scenes, perfect):
    frame, references = scenes["NFI", "LyaN"].frame(), perfect["NFI"]
    priors = {
        "instrument.table_error": 0.1,
        "instrument.unchecked_width_error": 0.25,
        "instrument.unchecked_wing_error": 0.7,
    }
    with pytest.warns(CalibrationWarning, match="no pair"):
        tied = CrossCalStep.call(
            frame, override_responsivity=references["responsivity"], override_priors=priors
        )
    assert tied.meta["XCALERR"] == pytest.approx(0.1)
    usual, doubled = (
        DeblurStep.call(frame, override_psf=references["psf"], override_priors=each).budget.size("limb")
        for each in ({}, priors)
    )
    assert doubled == pytest.approx(2 * usual, rel=0.02)
