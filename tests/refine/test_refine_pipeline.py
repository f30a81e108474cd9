"""The pipeline l1c_refine, against the truth of simulated imitations."""

import shutil

import netCDF4
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import gcicorr
from gcicorr import DQ, CalibrationWarning, MissingReferenceError, StepOrderError
from gcicorr.analysis import radial_profile
from gcicorr.cli import main
from gcicorr.steps import BackgroundSubtractStep, ChannelTieStep

pytestmark = pytest.mark.filterwarnings("ignore:WFI is .* times as bright")


def of_channel(refined, channel):
    return [(frame, truth) for frame, truth in refined.products if truth.channel == channel]


def ring(frame, truth, inner, outer):
    """Return the means of a product and of the true exosphere in a ring, in Rayleigh."""
    inside = (truth.radius >= inner) & (truth.radius < outer) & ~frame.mask
    return frame.data[inside].mean() / 1e6, truth.exosphere[inside].mean() / 1e6


def file_of(folder, channel, day):
    (path,) = folder.glob(f"*{channel}*202604{day:02d}*")
    return path


def test_a_negative_floor_goes_and_its_error_is_stated(refined):
    for frame, truth in of_channel(refined, "WFI"):
        measured, true = ring(frame, truth, 20, 30)
        assert 3 < frame.meta["SYSADD"] / 1e6 < 20
        assert abs(measured - true) < 2 * frame.meta["SYSADD"] / 1e6
        assert frame.meta["BKGLEVEL"] < -20e6


def test_a_storm_in_the_outer_exosphere_survives(refined):
    measured, true = np.array([ring(*product, 20, 30) for product in of_channel(refined, "WFI")]).T
    stormy = true > 1.15 * np.median(true)
    assert stormy.sum() == 2
    rise = true[stormy].mean() - true[~stormy].mean()
    assert measured[stormy].mean() - measured[~stormy].mean() == pytest.approx(rise, rel=0.15)
    assert np.std(measured - true) < 3


def test_the_floor_is_carried_to_nfi(refined):
    for frame, truth in of_channel(refined, "NFI"):
        measured, true = ring(frame, truth, 4, 6)
        assert abs(measured - true) < 2 * frame.meta["SYSADD"] / 1e6 < 140
        assert frame.meta["BKGLEVEL"] < -40e6


def test_wfi_is_put_on_the_scale_of_nfi(refined):
    for frame, truth in of_channel(refined, "WFI"):
        assert frame.meta["TIERATIO"] == pytest.approx(1.3, rel=0.025)
        assert frame.meta["TIESCALE"] == pytest.approx(1 / frame.meta["TIERATIO"], rel=1e-4)
        assert np.divide(*ring(frame, truth, 5, 10)) == pytest.approx(1, abs=0.03)


def test_the_uncertainty_covers_the_errors(refined):
    for frame, truth in refined.products:
        used = ~frame.has(DQ.DO_NOT_USE | DQ.INTERPOLATED) & (
            truth.radius > (3 if truth.channel == "NFI" else 15)
        )
        error = np.where(used, frame.data - truth.exosphere, 0)
        # On so small an image, the errors of pointing and of the flat field outweigh the noise.
        smooth = gaussian_filter(error, 6)[used] / gaussian_filter(used * 1.0, 6)[used]
        assert np.mean(np.abs(error[used] - smooth) < frame.sigma[used]) == pytest.approx(0.68, abs=0.06)


def test_the_layers_give_the_input_back(official, refined):
    before, after = (gcicorr.read(file_of(each.folder, "WFI", 5)) for each in (official, refined))
    kept = ~after.has(DQ.DO_NOT_USE | DQ.INTERPOLATED)
    restored = sum(after.layers.values(), after.data) / after.meta["TIESCALE"]
    np.testing.assert_allclose(restored[kept], before.data[kept], rtol=1e-4, atol=1e4)


def test_without_a_channel_to_trust_the_ratio_is_only_reported(official, refined):
    before = gcicorr.read(file_of(official.folder, "WFI", 3))
    with pytest.warns(CalibrationWarning, match=r"WFI is 1\.\d+ times as bright"):
        after = ChannelTieStep.call(before, caldb=refined.caldb)
    np.testing.assert_array_equal(after.data, before.data)
    assert after.meta["SYSRESP"] > 0.15


def test_trusting_wfi_rescales_nfi(official, refined):
    before = gcicorr.read(file_of(official.folder, "NFI", 3))
    after = ChannelTieStep.call(before, caldb=refined.caldb, to="wfi")
    assert np.nanmedian(after.data / before.data) == pytest.approx(1.3, rel=0.025)


def test_a_tie_that_nothing_measured_is_refused(official):
    with pytest.raises(MissingReferenceError, match="NFI and WFI files of the same day"):
        ChannelTieStep.call(file_of(official.folder, "WFI", 3), to="NFI")


def test_one_wfi_file_needs_no_database(official, refined, tmp_path):
    words = [file_of(official.folder, "WFI", 3), "--pipeline", "l1c_refine", "--output-dir", tmp_path]
    assert main(["process", *map(str, words), "--format", "fits"]) == 0
    (path,) = tmp_path.glob("*l1c*.fits")
    frame, truth = gcicorr.read(path), of_channel(refined, "WFI")[1][1]
    measured, true = ring(frame, truth, 20, 30)
    assert abs(measured - 1.3 * true) < 2 * frame.meta["SYSADD"] / 1e6 < 70
    assert frame.meta["SYSRESP"] == 0.2


def test_nfi_alone_keeps_its_floor_and_says_so(official):
    with pytest.warns(CalibrationWarning, match="needs WFI files"):
        frame = BackgroundSubtractStep.call(file_of(official.folder, "NFI", 3))
    assert (frame.meta["SYSADD"], frame.meta["BKGKNOWN"]) == (300e6, False)
    assert not frame.layers["BACKGROUND"].any()


def test_products_keep_the_layout_and_cannot_pass_for_official(official, refined):
    source, product = (file_of(each.folder, "WFI", 9) for each in (official, refined))
    assert product.name != source.name
    with netCDF4.Dataset(source) as theirs, netCDF4.Dataset(product) as ours:
        assert set(theirs.variables) <= set(ours.variables)
        assert "refined by gcicorr" in ours.TEXT.lower()


def test_nothing_is_refined_twice_or_overwritten(official, refined, tmp_path):
    with pytest.raises(StepOrderError, match="never refined twice"):
        gcicorr.Pipeline.load("l1c_refine").call(refined.products[0][0])
    source = shutil.copy(file_of(official.folder, "WFI", 5), tmp_path)
    for done in (1, 0):
        tally = gcicorr.process(tmp_path, output_dir=tmp_path, pipeline="l1c_refine")
        assert (len(tally.done), tally.failed) == (done, {})
    assert len(list(tmp_path.glob("*.nc"))) == 2
    with open(source, "rb") as copy:
        assert copy.read() == file_of(official.folder, "WFI", 5).read_bytes()


def test_channels_given_in_turn_are_tied_through_the_solar_flux(official, tmp_path):
    # The NFI frame is 1.2 hours after the WFI frame, and by this table the Sun is then 1.2% brighter.
    (tmp_path / "flux.csv").write_text(
        "time,line_center_flux\n2026-04-03T19:27,4e11\n2026-04-04T05:27,4.4e11\n"
    )
    options = {"caldb": tmp_path / "cal", "output_dir": tmp_path, "pipeline": "l1c_refine", "format": "fits"}
    for channel in ("WFI", "NFI"):
        (path,) = gcicorr.process(file_of(official.folder, channel, 3), **options).done
    without = gcicorr.read(path).meta["TIERATIO"]
    gcicorr.add_references(tmp_path / "flux.csv", caldb=tmp_path / "cal")
    product = gcicorr.read(gcicorr.process(file_of(official.folder, "NFI", 3), **options).done[0])
    assert product.meta["TIERATIO"] / without == pytest.approx(1.012, abs=1e-4)


def test_a_field_too_small_to_show_the_floor_is_refined_with_a_guess(official, tmp_path):
    gcicorr.write(gcicorr.read(file_of(official.folder, "WFI", 3))[36:92, 36:92], tmp_path / "crop.fits")
    (path,) = gcicorr.process(tmp_path / "crop.fits", output_dir=tmp_path, pipeline="l1c_refine").done
    assert not gcicorr.read(path).meta["BKGKNOWN"]


@pytest.fixture(scope="module")
def ours(processed):
    """The scored WFI and NFI products of the clean campaign."""
    (nfi, *_) = sorted((processed / "out").glob("gci_nfi*"), reverse=True)
    return [
        nfi,
        min((processed / "out").glob("gci_wfi*"), key=lambda path: path.name[8:16] != nfi.name[8:16]),
    ]


def test_a_clean_product_of_ours_hardly_moves(ours, tmp_path):
    tally = gcicorr.process(ours, output_dir=tmp_path, pipeline="l1c_refine")
    assert len(tally.done) == 2
    for source, product in zip(sorted(ours), sorted(tally.done), strict=True):
        edges = np.geomspace(1.1, 6, 12) if "nfi" in source.name else np.geomspace(3, 30, 12)
        before, after = (radial_profile(path, edges) for path in (source, product))
        assert (np.abs(after["mean"] - before["mean"]) < after["error"]).all()
        assert gcicorr.read(product).meta["BKGLEVEL"] == 0


def test_a_floor_in_a_product_of_ours_overrules_its_sysadd(ours):
    frame = gcicorr.read(ours[1])
    frame.data += 150e6
    result = BackgroundSubtractStep.call(frame)
    assert result.meta["BKGLEVEL"] == pytest.approx(150e6, abs=2 * result.meta["SYSADD"])
    assert result.meta["SYSADD"] < 25e6
