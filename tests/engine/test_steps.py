"""Steps from a script: what they take, keep and record."""

import copy

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDData, StdDevUncertainty, VarianceUncertainty
from astropy.table import Table
from astropy.wcs import WCS
from engine.kit import NFI, WFI, assert_same_image, records
from hypothesis import given
from hypothesis import strategies as st

import gcicorr
from gcicorr import DQ, ConfigError, Pipeline, Step, StepOrderError, parameter
from gcicorr.steps import CrossCalStep, DeblurStep, IphSubtractStep, RadianceStep, StarMaskStep


class Offset(Step):
    name = "offset"
    amount: float = 1.0
    wait: float = parameter(0.0, "Not used.", unit="s", ge=0)
    note: str = ""

    def process(self, ccd, refs):
        ccd.data += self.amount
        return ccd


def step_of(function):
    return type(Step)("Custom", (Step,), {"name": "custom", "process": function, "__module__": __name__})


def image():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [30, 10]
    data = np.arange(1, 13, dtype=np.uint16).reshape(3, 4)
    uncertainty = VarianceUncertainty(np.full((3, 4), 4.0))
    return CCDData(
        data, unit="adu", wcs=wcs, mask=data == 6, uncertainty=uncertainty, meta={"OBSERVER": "Ada"}
    )


def test_a_step_keeps_all_that_a_ccddata_has():
    result = Offset.call(image(), amount=-3)
    np.testing.assert_array_equal(result.data[:2], [[-2, -1, 0, 1], [2, np.nan, 4, 5]])
    assert result.unit == u.adu
    assert np.argwhere(result.mask).tolist() == [[1, 1]]
    assert result.uncertainty.array[0, 0] == 2
    assert result.wcs.wcs.crval.tolist() == [30, 10]
    assert result.meta["OBSERVER"] == "Ada"


@pytest.mark.parametrize("make", [image, lambda: Offset.call(image(), skip=True)], ids=["ccddata", "frame"])
def test_the_callers_object_never_changes(make):
    def vandal(self, ccd, refs):
        ccd.data[:], ccd.sigma[:], ccd.mask[:], ccd.dq[:] = 0, 0, True, DQ.STAR
        ccd.meta["OBSERVER"], ccd.wcs.wcs.crval = "nobody", [0, 0]
        return ccd

    mine, before = make(), make()
    step_of(vandal).call(mine)
    for part in (lambda c: c.data, lambda c: c.mask, lambda c: c.uncertainty.array, lambda c: c.flags):
        np.testing.assert_array_equal(part(mine), part(before))
    assert dict(mine.meta) == dict(before.meta)
    assert mine.wcs.wcs.crval.tolist() == [30, 10]


@pytest.mark.parametrize(
    "wrap",
    [NDData, np.asarray, np.ma.masked_invalid, lambda data: data * u.adu],
    ids=lambda wrap: wrap.__name__,
)
def test_any_image_will_do(wrap):
    assert Offset.call(wrap(np.full((2, 2), 2.0))).data.tolist() == [[3, 3], [3, 3]]


def test_a_path_and_astropys_own_reading_give_one_result(calibrated):
    pipeline = Pipeline.load("quick.yaml")
    assert_same_image(pipeline.call(NFI, caldb="cal"), "out/nfi1_l1c.fits")
    with pytest.warns(Warning, match="datfix"):
        plain = CCDData.read(NFI)
    assert_same_image(pipeline.call(plain, caldb="cal"), "out/nfi1_l1c.fits")


def test_a_result_of_astropy_arithmetic_gets_back_its_header_and_flags():
    def double(self, ccd, refs):
        result = ccd.multiply(2)
        result.flag(result.data == 4, DQ.STAR)
        return result

    start = Offset.call(image())
    start.flag(start.data == 3, DQ.PLANET)
    start.layers["IPH"] = np.ones((3, 4), np.float32)
    result = step_of(double).call(start)
    assert result.data[0].tolist() == [4, 6, 8, 10]
    assert result.dq[0].tolist() == [DQ.STAR, DQ.PLANET, 0, 0]
    assert (result.sigma[0, 0], result.mask.sum(), list(result.layers)) == (4, 1, ["IPH"])
    assert (result.meta["OBSERVER"], list(records(result))) == ("Ada", ["offset", "custom"])


def test_a_bare_new_ccddata_inherits_the_rest_and_its_zeros_are_values():
    result = step_of(lambda self, ccd, refs: CCDData(np.zeros(ccd.shape), unit=ccd.unit)).call(image())
    assert (np.nansum(result.data), result.mask.sum(), result.sigma[0, 0]) == (0, 1, 2)
    assert result.wcs.wcs.crval.tolist() == [30, 10]


def test_a_step_may_crop():
    result = step_of(lambda self, ccd, refs: ccd[1:, 1:]).call(image())
    assert result.dq.tolist() == [[1, 0, 0], [0, 0, 0]]


def test_a_step_that_returns_nothing_is_named():
    with pytest.raises(gcicorr.GcicorrError, match=r"custom\.process returned NoneType"):
        step_of(lambda self, ccd, refs: None).call(image())


@pytest.mark.parametrize("given_as", [120, "120", 2 * u.min, "2 min"])
def test_a_parameter_takes_quantities(given_as):
    assert Offset(wait=given_as).wait == 120


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wait": 2 * u.km}, "offset.wait = 2.0 km: give a number in s"),
        ({"wait": -1}, "offset.wait = -1: .* greater than or equal to 0"),
        ({"amount": float("nan")}, "finite"),
        ({"amuont": 1}, "Did you mean 'amount'"),
        ({"override_psf": "psf.fits"}, "no 'psf' reference is used here"),
    ],
)
def test_a_wrong_parameter_is_named(settings, message):
    with pytest.raises(ConfigError, match=message):
        Offset.call(image(), **settings)


def test_run_starts_from_the_instances_frozen_parameters():
    step = Offset(amount=5)
    assert (step.run(image()).data[0, 0], step.run(image(), amount=2).data[0, 0]) == (6, 3)
    with pytest.raises(ValueError, match="frozen"):
        step.amount = 0


def test_a_parameter_cannot_take_the_name_of_a_slot_setting():
    class Clash(Offset):
        skip: int = 3

    with pytest.raises(ConfigError, match="cannot have a parameter 'skip'"):
        Clash.call(image())


@given(note=st.text(max_size=120))
def test_any_text_in_a_record_survives_a_file(tmp_path_factory, note):
    path = tmp_path_factory.getbasetemp() / "noted.fits"
    gcicorr.write(Offset.call(image(), note=note), path)
    assert records(path)["offset"].parameters["note"] == note


def test_references_can_be_files_or_objects_with_no_database(desk):
    stored, file = DeblurStep.call(WFI, caldb="cal"), desk / "reference/psf_wfi.fits"
    kernel = gcicorr.steps.Psf.read(file).kernel
    assert_same_image(DeblurStep.call(WFI, override_psf=file), stored)
    for psf in (kernel, CCDData(kernel, unit=""), gcicorr.steps.Psf(kernel)):
        assert_same_image(DeblurStep.call(WFI, override_psf=psf), stored, sigmas=1e-3)
    table = Table(
        rows=[("WFI", "LyaN", 1216, 0.25)], names=("channel", "filter", "wavelength", "responsivity")
    )
    assert RadianceStep.call(WFI, override_responsivity=table).meta["RESPONS"] == 0.25


def test_the_environment_names_the_database(desk, monkeypatch):
    with pytest.raises(gcicorr.MissingReferenceError, match=r"no psf reference for WFI/LyaN.*caldb add"):
        DeblurStep.call(WFI)
    monkeypatch.setenv("GCICORR_CALDB", "cal")
    assert records(DeblurStep.call(WFI))["deblur"].references["psf"][0].startswith("psf_wfi.fits@")


def test_a_correction_is_never_applied_twice_even_by_another_step(desk):
    sharp = DeblurStep.call(WFI, caldb="cal")
    for step in (DeblurStep, gcicorr.steps.PublishedDeblurStep):
        with pytest.raises(StepOrderError, match="deblur has already been applied"):
            step.call(sharp, caldb="cal")


def test_a_step_out_of_order_says_what_must_come_first(done):
    with pytest.raises(StepOrderError, match=f"{WFI}: cross_cal must come before iph_subtract"):
        IphSubtractStep.call(WFI, caldb="cal")
    with pytest.raises(StepOrderError, match="star_mask must come before deblur"):
        StarMaskStep.call(DeblurStep.call(WFI, caldb="cal"))
    assert "IPH" in IphSubtractStep.call(CrossCalStep.call(WFI, skip=True), caldb="cal").layers


def test_a_skip_is_recorded_with_its_reason(done):
    result = records(Pipeline.load().call(WFI, caldb="cal", steps={"deblur": {"skip": True}}))
    assert {slot: record.reason for slot, record in result.items() if record.status == "skipped"} == {
        "deblur": "skipped on request",
        "oob_subtract": "only for NFI, not WFI",
    }


def test_a_pipeline_takes_up_a_partly_corrected_image(done):
    partly = StarMaskStep.call(WFI, caldb="cal")
    untouched = copy.deepcopy(partly.meta)
    assert_same_image(Pipeline.load().call(partly, caldb="cal"), "out/wfi1_l1c.fits")
    assert partly.meta == untouched


def test_write_spares_foreign_files_and_whole_days(desk):
    frame = CCDData(np.ones((2, 2)), unit="adu", uncertainty=StdDevUncertainty(np.ones((2, 2))))
    with pytest.raises(ConfigError, match="gcicorr did not write this file"):
        gcicorr.write(frame, WFI)
    gcicorr.engine.files.write_daily([gcicorr.read(NFI), gcicorr.read("nfi/nfi2_l1b.fits")], desk / "day.nc")
    with pytest.raises(ConfigError, match="it holds 2 images"):
        gcicorr.write(gcicorr.read(NFI), "day.nc")
    for _ in range(2):
        gcicorr.write(frame, "new/one.fits.gz")
    assert CCDData.read("new/one.fits.gz").data.sum() == 4
    assert (desk / "new/one.fits.gz").read_bytes()[:2] == b"\x1f\x8b"
