"""What each step does beyond its algorithm, on small simulated images."""

import shutil

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, StdDevUncertainty

import gcicorr
from gcicorr import DQ, CalibrationWarning, MissingReferenceError
from gcicorr.cli import main
from gcicorr.references.iph_map import IphMap
from gcicorr.references.responsivity import Responsivity
from gcicorr.simulate import PRESETS, Simulator
from gcicorr.steps import BodyMaskStep, CrossCalStep, DeblurStep, FillHolesStep, RadianceStep, StarMaskStep
from gcicorr.testing import sample_image, sample_references


def science(campaign, channel):
    [truth] = (campaign / "truth").glob(f"gci_{channel}_*")
    return campaign / "l1b" / truth.name.replace("truth", "l1b")


def table(campaign, nfi_factor):
    entries = Responsivity.read(campaign / "reference" / "responsivity.csv").entries
    return Responsivity(
        e._replace(responsivity=e.responsivity * (nfi_factor if e.channel == "NFI" else 1)) for e in entries
    )


def test_radiance_follows_the_formula():
    frame = sample_image()
    references = sample_references(RadianceStep)
    result = RadianceStep.call(frame, scale="table", **references)
    omega = abs(np.linalg.det(np.radians(frame.wcs.pixel_scale_matrix)))
    per_radiance = (
        frame.meta["EXPTIME"] * omega / (4 * np.pi) * references["override_responsivity"].value("NFI", "LyaN")
    )
    assert result.data[128, 30] == pytest.approx(frame.data[128, 30] / per_radiance, rel=1e-5)
    noise = np.sqrt(frame.meta["DNVAR"] * frame.data[126:131, 28:33].mean() + frame.meta["RDNOISE"] ** 2)
    assert result.sigma[128, 30] == pytest.approx(noise / per_radiance, rel=1e-4)
    assert result.unit == result.uncertainty.unit == u.photon / u.cm**2 / u.s


def test_a_rate_gives_the_same_radiance_and_error():
    frame, references = sample_image(), sample_references(RadianceStep)
    rate = CCDData(frame.data / frame.meta["EXPTIME"], unit="adu/s", wcs=frame.wcs, meta=frame.meta)
    expected, result = (RadianceStep.call(image, **references) for image in (frame, rate))
    np.testing.assert_allclose(result.data, expected.data, rtol=1e-5)
    np.testing.assert_allclose(result.sigma, expected.sigma, rtol=1e-5)


def test_channels_that_disagree_with_the_table_are_reported_and_can_be_tied(campaign, caldb):
    path, true, wrong = science(campaign, "nfi"), table(campaign, 1.0), table(campaign, 1.4)
    with pytest.warns(CalibrationWarning, match=r"NFI/LyaN to WFI/LyaN is -\d\d.\d% off"):
        marked = CrossCalStep.call(path, caldb=caldb, override_responsivity=wrong)
    assert marked.meta["XCALMEAS"] and marked.meta["XCALDIFF"] == pytest.approx(1 / 1.4 - 1, abs=0.04)

    def level(path, responsivity, scale):
        return np.nanmean(
            RadianceStep.call(path, caldb=caldb, override_responsivity=responsivity, scale=scale).data
        )

    assert level(path, wrong, "channel") == pytest.approx(level(path, true, "channel") / 1.4, rel=1e-4)
    assert level(path, wrong, "WFI") == pytest.approx(level(path, true, "WFI"), rel=1e-4)
    wide = science(campaign, "wfi")
    assert level(wide, wrong, "NFI") == pytest.approx(level(wide, true, "NFI") / 1.4, rel=1e-4)


def test_tying_needs_a_measured_ratio(campaign):
    with pytest.raises(MissingReferenceError, match="needs a measured ratio"):
        RadianceStep.call(science(campaign, "nfi"), scale="WFI", override_responsivity=table(campaign, 1))


def test_a_first_day_says_that_iph_is_not_separated(campaign, tmp_path, caplog):
    (tmp_path / "in").mkdir()
    shutil.copy(science(campaign, "wfi"), tmp_path / "in")
    assert main(["caldb", "add", "--caldb", str(tmp_path / "cal"), str(campaign / "reference")]) == 0
    [path] = gcicorr.process(tmp_path / "in", caldb=tmp_path / "cal", output_dir=tmp_path).done
    product = gcicorr.read(path)
    assert "cannot be separated from the outer exosphere" in caplog.text
    assert not product.meta["IPHSEP"] and product.meta["SYSIPH"] > 0.05
    assert product.has(DQ.IPH_EXTRAPOLATED).all()


def test_the_fitted_noise_matches_the_stated_one():
    frame = sample_image()
    stated = StarMaskStep.call(frame).sigma
    del frame.meta["DNVAR"], frame.meta["RDNOISE"]
    fitted = StarMaskStep.call(frame)
    assert np.nanmedian(fitted.sigma / stated) == pytest.approx(1, abs=0.03) and "FITVAR" in fitted.meta


def test_a_given_uncertainty_is_used():
    image = CCDData(np.full((64, 64), 5.0), unit="adu", uncertainty=StdDevUncertainty(np.full((64, 64), 2.0)))
    result = DeblurStep.call(image, noise_gain=0.5, override_psf=np.outer(*[np.hanning(7)] * 2))
    assert result.sigma[32, 32] == pytest.approx(1.0, rel=0.02)
    assert result.meta["CORRAREA"] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (17, 16), (65, 33)])
@pytest.mark.parametrize("level", [0.0, 5.0])
def test_the_image_steps_leave_a_flat_image_of_any_shape_alone(shape, level):
    image = np.full(shape, level)
    result = DeblurStep.call(
        FillHolesStep.call(StarMaskStep.call(image)), override_psf=np.outer(*[np.hanning(7)] * 2)
    )
    np.testing.assert_allclose(result.data, image, atol=1e-4)


@pytest.mark.parametrize(("preset", "bit"), [("moon", DQ.MOON), ("jupiter", DQ.PLANET)])
def test_bodies_are_masked_and_are_not_called_stars(preset, bit):
    world = Simulator(PRESETS[preset].changed(nfi={"size": 512}, stars={"count": 0, "planted": 0}))
    psf, seen = world.references().psf["NFI"], 0
    for exposure in (e for e in world.schedule if e.scored and e.channel == "NFI"):
        frame, truth = world.render(exposure)
        masked = BodyMaskStep.call(StarMaskStep.call(frame, override_psf=psf), override_psf=psf)
        result = FillHolesStep.call(masked)
        assert not result.has(DQ.STAR).any()
        assert result.mask[truth.moon].all()
        assert result.has(DQ.INTERPOLATED)[result.has(DQ.PLANET) & truth.field].all()
        seen += result.has(bit).sum()
    assert seen > 100


@pytest.mark.slow
def test_wfi_can_be_calibrated_with_no_psf_if_deblurring_is_skipped(campaign, tmp_path):
    gcicorr.add_references(*(campaign / "reference").glob("*.csv"), caldb=tmp_path / "cal")
    pipeline = gcicorr.Pipeline.load().with_settings({"deblur": {"skip": True}})
    frames = sorted((campaign / "l1b").glob("gci_wfi_*"))
    tally = gcicorr.process(frames, caldb=tmp_path / "cal", output_dir=tmp_path, pipeline=pipeline)
    assert not tally.failed and gcicorr.read(tally.done[0]).meta["IPHSEP"]


@pytest.mark.slow
def test_frames_without_any_noise_can_be_calibrated(campaign, tmp_path):
    world = Simulator(PRESETS["tiny"].changed(noise_keywords=False, stars={"count": 0, "planted": 0}))
    for number, exposure in enumerate(world.schedule):
        scene = world.scene(exposure)
        gcicorr.write(scene.frame(None), tmp_path / "in" / f"{number}_l1b.fits")
        if exposure.scored and exposure.channel == "NFI":
            scored, truth = number, scene.truth
    gcicorr.add_references(campaign / "reference", caldb=tmp_path / "cal")
    assert not gcicorr.process(tmp_path / "in", caldb=tmp_path / "cal", output_dir=tmp_path).failed
    product = gcicorr.read(tmp_path / f"{scored}_l1c.fits")
    assert product.meta["IPHSEP"]
    assert np.nanmedian(product.data / truth.exosphere) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("channel", ["NFI", "WFI"])
def test_a_single_off_nadir_frame_makes_a_map(campaign, tmp_path, channel):
    world = Simulator(PRESETS["tiny"])
    exposure = next(e for e in world.schedule if e.pointing and e.channel == channel and e.filter == "LyaN")
    gcicorr.write(world.render(exposure)[0], tmp_path / "frame.fits")
    gcicorr.add_references(campaign / "reference", caldb=tmp_path / "cal")
    made = gcicorr.process(tmp_path / "frame.fits", caldb=tmp_path / "cal", output_dir=tmp_path).references
    [path] = filter(IphMap.recognises, made)
    iph = IphMap.read(path)
    radiance = iph.grid.sample(iph.sky, *exposure.pointing) * 4 * np.pi / world.responsivity("WFI", "LyaN")
    expected = world.iph(*exposure.pointing, exposure.middle) * 1e11 / world.solar_flux(exposure.middle)
    assert radiance == pytest.approx(expected, rel=0.03)
    assert iph.grid.sample(iph.seconds, *exposure.pointing) == pytest.approx(exposure.seconds)


@pytest.mark.parametrize("channel", ["nfi", "wfi"])
def test_the_papers_eight_steps_run_one_by_one_without_the_others(campaign, processed, channel):
    steps = gcicorr.Pipeline.load().steps
    frame = gcicorr.read(science(campaign, channel))
    for slot in gcicorr.Pipeline.load("l1b_to_l1c_published").steps:
        frame = type(steps[slot]).call(frame, caldb=processed / "cal")
    whole = gcicorr.read(processed / "out" / science(campaign, channel).name.replace("l1b", "l1c"))
    assert np.nanmedian(np.abs(frame.data - whole.data) / whole.sigma) < 0.2


@pytest.mark.parametrize("step", [StarMaskStep, DeblurStep])
@pytest.mark.parametrize("value", [-1e31, 1e31])
def test_a_step_run_alone_is_safe_from_an_impossible_value(step, value):
    frame, references = sample_image(), sample_references(step)
    clean = step.call(frame, **references)
    frame.data[60, 100] = value
    result = step.call(frame, **references)
    assert result.has(DQ.OUTLIER)[60, 100]
    assert np.nanmax(np.abs(result.data - clean.data)[90:] / clean.sigma[90:]) < 0.1


def test_saturated_pixels_are_filled_only_in_a_star():
    frame = sample_image()
    for row, bits in ((60, DQ.SATURATED), (80, DQ.SATURATED | DQ.STAR)):
        frame.dq[row : row + 3, 100:103] |= bits | DQ.DO_NOT_USE
    result = FillHolesStep.call(frame)
    assert result.mask[61, 101] and not result.mask[81, 101]
    with pytest.warns(gcicorr.InputWarning, match="saturated"):
        DeblurStep.call(result, **sample_references(DeblurStep))
