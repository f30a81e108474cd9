"""Pipelines that start from L1C."""

import pickle

import numpy as np
import pytest
from astropy.nddata import CCDData
from engine.kit import save

import gcicorr
from gcicorr import ConfigError, Pipeline, Step, StepOrderError
from gcicorr.steps import FillHolesStep


class Convert(Step):
    name = "radiance"

    def process(self, ccd, refs):
        ccd.meta["LEVEL"] = "L1C"
        return ccd


class Floor(Step):
    name = "floor"
    input_level = "L1C"
    requires = ("radiance",)

    def process(self, ccd, refs):
        ccd.data -= 10
        return ccd


def image(level):
    data = np.random.default_rng(0).normal(100, 1, (48, 48))
    return CCDData(data, unit="ph / (cm2 s)", meta={"LEVEL": level})


def official():
    return image("L1C")


def ours():
    return Convert.call(FillHolesStep.call(image("L1B")))


@pytest.fixture
def refine(tmp_path):
    return Pipeline.load(save(tmp_path / "polish.yaml", "input_level: l1c\nsteps:\n  fill_holes:\n"))


def with_floor(pipeline):
    return pipeline.with_settings({"floor": {"use": Floor, "after": "fill_holes"}})


@pytest.mark.parametrize("make", [official, ours])
def test_a_refinement_may_repeat_a_step_of_calibration_but_not_itself(refine, make):
    given = make()
    given.data[20, 20] = np.nan
    refined = with_floor(refine).call(given)
    assert refined.data[20, 20] == pytest.approx(90, abs=2)
    assert [record.slot for record in gcicorr.history(refined) if record.refining] == ["fill_holes", "floor"]
    for pipeline in (refine, with_floor(refine)):
        with pytest.raises(StepOrderError, match="never refined twice"):
            pipeline.call(refined)
    with pytest.raises(StepOrderError, match="floor has already been applied"):
        Floor.call(refined)


def test_a_step_that_was_run_by_itself_is_not_repeated(refine):
    assert with_floor(refine).call(Floor.call(ours())).data.mean() == pytest.approx(90, abs=0.1)


def test_each_stage_refuses_the_other_level(refine):
    for call in (refine.call, Floor.call):
        with pytest.raises(StepOrderError, match="it is L1B, and only L1C can be refined"):
            call(image("L1B"))
    for call in (Pipeline.load("l1b_to_l1c").call, FillHolesStep.call):
        with pytest.raises(StepOrderError, match="already L1C"):
            call(official())


def test_no_refinement_deblurs_again(refine):
    with pytest.raises(StepOrderError, match="every L1C has had deblur"):
        refine.with_settings({"deblur": {"after": "fill_holes"}}).call(official())


def test_the_level_survives_saving_extending_pickling_and_a_product(refine, tmp_path):
    refine.save(tmp_path / "saved.yaml")
    gcicorr.write(refine.call(ours()), tmp_path / "product.fits")
    save(tmp_path / "child.yaml", "extends: polish.yaml\n")
    copies = [Pipeline.load(tmp_path / name) for name in ("saved.yaml", "child.yaml", "product.fits")]
    for copy in (*copies, pickle.loads(pickle.dumps(refine))):
        assert (copy.input_level, list(copy.steps)) == ("L1C", ["fill_holes"])


def test_an_unknown_level_is_refused_with_its_line(tmp_path):
    with pytest.raises(ConfigError, match="line 2: input_level: give L1B or L1C"):
        Pipeline.load(save(tmp_path / "bad.yaml", "extends: l1b_to_l1c\ninput_level: L2\n"))


def test_a_step_that_corrects_the_channel_changes_which_slots_follow(refine):
    class Rename(Step):
        name = "rename"

        def process(self, ccd, refs):
            ccd.meta["CHANNEL"] = "WFI"
            return ccd

    given = official()
    given.meta["CHANNEL"] = "NFI"
    steps = {"rename": {"use": Rename, "before": "fill_holes"}, "fill_holes": {"channels": "NFI"}}
    assert gcicorr.history(refine.with_settings(steps).call(given))[-1].reason == "only for NFI, not WFI"
