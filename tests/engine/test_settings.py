"""Settings that a script gives: what they write, and how choices may be spelt."""

from enum import Enum
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from astropy.nddata import CCDData
from engine.kit import OFFSET, names, save

import gcicorr
from gcicorr import ConfigError, Pipeline, Step


class Side(Enum):
    DAWN = "Dawn"


class Choosy(Step):
    name = "choosy"
    filter: Literal["LyaN", "LyaX"] | None = None
    others: tuple[Literal["CaF2", "SrF2"], ...] = ()
    side: Side = Side.DAWN
    suffix: str = ""

    def process(self, ccd, refs):
        ccd.data += 1
        return ccd


def image(value=1.0, **meta):
    return CCDData(np.full((4, 4), value), unit="adu", meta=meta)


@pytest.fixture
def two_steps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("in/offset.py", OFFSET)
    save("in/more.py", OFFSET.replace('"offset"', '"more"'))
    image().write("in/frame_l1b.fits")
    text = "suffix: both\nsteps: {offset: {use: offset.py}, more: {use: more.py}}"
    return Pipeline.load(save("in/two.yaml", text))


@pytest.mark.parametrize(
    ("settings", "written"),
    [
        ({}, {}),
        ({"save_results": False, "output_dir": "out"}, {}),
        ({"save_results": True}, {"frame_both.fits": 3}),
        ({"save_results": True, "output_dir": "a/b", "suffix": "x"}, {"a/b/frame_x.fits": 3}),
        ({"output_dir": "out", "output_file": "mine"}, {"out/mine.fits": 3}),
        ({"output_dir": "out"}, {"out/frame_both.fits": 3}),
        ({"output_dir": "out", "steps": {"offset": {"save_results": True}}}, {"out/frame_offset.fits": 2}),
    ],
)
def test_save_results_writes(two_steps, settings, written):
    assert two_steps.call("in/frame_l1b.fits", **settings).data[0, 0] == 3
    files = [path for path in Path().rglob("*.fits") if path.parent.name != "in"]
    assert {str(path): gcicorr.read(path).data[0, 0] for path in files} == written


def test_a_step_saves_images_that_have_no_file_under_names_of_their_own(two_steps):
    step = two_steps.steps["offset"]
    for each in (image(1), image(2), image(CHANNEL="NFI", **{"DATE-OBS": "2026-01-02T03:04:05"})):
        step.run(each, save_results=True, output_dir="out")
    assert names("out")[0].startswith("gci_nfi_20260102T030405")
    assert len(names("out")) == 3


def test_saving_spares_the_input_and_the_files_of_others(two_steps):
    with pytest.raises(ConfigError, match="inputs are never overwritten"):
        two_steps.call("in/frame_l1b.fits", output_file="in/frame_l1b.fits", overwrite=True)
    save("frame_both.fits", "notes")
    with pytest.raises(ConfigError, match="gcicorr did not write this file"):
        two_steps.call("in/frame_l1b.fits", save_results=True)
    two_steps.call("in/frame_l1b.fits", save_results=True, overwrite=True)
    assert gcicorr.read("frame_both.fits").data[0, 0] == 3


def test_a_result_with_no_usable_pixel_gets_a_warning_and_is_not_saved(two_steps):
    with pytest.warns(gcicorr.InputWarning, match="no usable pixel"):
        two_steps.call(image(np.nan))
    with pytest.raises(gcicorr.InputError, match="no usable pixel"):
        two_steps.call(image(np.nan), save_results=True)
    assert names(".") == ["in"]


def test_a_steps_own_parameter_keeps_its_name(two_steps):
    assert gcicorr.history(Choosy.call(image(), suffix="mine"))[0].parameters["suffix"] == "mine"
    assert names(".") == ["in"]


def test_a_step_is_not_made_with_save_results():
    with pytest.raises(ConfigError, match="give it to `call` or `run`"):
        Choosy(save_results=True)


@pytest.mark.parametrize("others", ["caf2,SRF2", ["caf2", "SRF2"]])
def test_choices_ignore_letter_case(others):
    step = Choosy(filter="lyax", others=others, side="DAWN", suffix="lyan")
    assert step.parameters == {"filter": "LyaX", "others": ["CaF2", "SrF2"], "side": "Dawn", "suffix": "lyan"}
    with pytest.raises(ConfigError, match="'LyaN' or 'LyaX'"):
        Choosy(filter="lya")
