"""Flaws of the optics and the gain: how they are found, and how a reference mends them. All simulated."""

from datetime import timedelta

import numpy as np
import pytest
from algorithms import synthetic
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

import gcicorr
from gcicorr import DQ, CalibrationWarning, InputError, Observation
from gcicorr.algorithms.common.filters import gaussian_kernel
from gcicorr.algorithms.flat.ratio import RatioFlat
from gcicorr.algorithms.psf.screening import odd_widths
from gcicorr.algorithms.psf.shape import measure_shape
from gcicorr.algorithms.psf.varying import KernelGrid
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references import CrossCal, FlatImage, Psf
from gcicorr.simulate import PRESETS, Exposure, Simulator
from gcicorr.simulate.writer import write_l1b
from gcicorr.steps import DeblurStep, FlatFieldStep, FlatImageStep, StarMaskStep
from gcicorr.toolkit import view_of
from gcicorr.toolkit.responsivity import applied_response

CAMPAIGN = PRESETS["tiny"].changed(stars={"count": 0, "planted": 0, "bodies": False}, wfi={"size": 256})
START = CAMPAIGN.start
DAY = timedelta(days=1)


@pytest.fixture(scope="module")
def world():
    return Simulator(CAMPAIGN)


@pytest.fixture(scope="module")
def narrow(world):
    return world.scene(Exposure("NFI", "LyaN", START, 1800)).frame()


def write_reference(path, data, *more, **cards):
    fits.HDUList([fits.PrimaryHDU(data, fits.Header(cards)), *more]).writeto(path)
    return path


def test_burn_in_is_found_off_nadir_and_mended_by_a_dated_flat(world, tmp_path):
    slews = [each for each in world.schedule if each.channel == "WFI" and each.pointing][:3]
    nadir = Exposure("WFI", "LyaN", START + DAY, 1800)
    sound = world.scene(nadir).frame()
    gain = 1 - 0.03 / (1 + (view_of(sound).radius / 3) ** 2)
    (tmp_path / "l1b").mkdir()
    for exposure in (*slews, nadir):
        frame = world.scene(exposure).frame()
        frame.data *= gain
        write_l1b(frame, tmp_path / "l1b" / f"{exposure.stem}.fits")
    steps = "format: 1\nsteps:\n  flat_image:\n  fill_holes:\n  flat_field:\ncalibrations:\n  burn_in_fit:\n"
    (tmp_path / "p.yaml").write_text(steps)

    def product():
        places = {"caldb": tmp_path / "cal", "output_dir": tmp_path / "out"}
        assert not gcicorr.process(tmp_path / "l1b", pipeline=tmp_path / "p.yaml", **places).failed
        return gcicorr.read(next((tmp_path / "out").glob("*.fits")))

    worn = product()
    assert worn.verdict.get("burn_in").quality == "caution" and worn.verdict.usable[0][0] > 3
    assert worn.budget.get("burn_in").size_at(2.5) == pytest.approx(0.03 / (1 + (2.5 / 3) ** 2), rel=0.4)
    cards = {"REFTYPE": "flat", "CHANNEL": "WFI", "USEAFTER": f"{START - 30 * DAY:%Y-%m-%d}"}
    gcicorr.add_references(write_reference(tmp_path / "flat.fits", gain, **cards), caldb=tmp_path / "cal")
    mended = product()
    assert not mended.verdict.findings and not mended.budget.get("burn_in")
    known = np.isfinite(mended.data)
    np.testing.assert_allclose(mended.data[known], sound.data[known], rtol=1e-5)


def test_each_image_takes_the_flat_of_its_date_and_none_before_the_first(narrow, tmp_path):
    for days, level in ((1, 0.9), (3, 0.8)):
        cards = {"REFTYPE": "Flat Field", "CHANNEL": "nfi", "USEAFTER": f"{START + days * DAY:%Y-%m-%d}"}
        path = write_reference(tmp_path / f"{days}.fits", np.full(narrow.shape, level), **cards)
        gcicorr.add_references(path, caldb=tmp_path / "cal")
    for days, level in ((0, 1), (2, 0.9), (4, 0.8)):
        frame = narrow.copy()
        frame.meta["DATE-OBS"] = f"{START + days * DAY:%Y-%m-%dT%H:%M:%S}"
        np.testing.assert_allclose(
            FlatImageStep.call(frame, caldb=tmp_path / "cal").data, frame.data / level, 1e-6
        )


def test_a_flat_in_counts_is_normalised_and_its_dead_pixels_are_masked(narrow):
    counts = np.full(narrow.shape, 20000, np.uint16)
    counts[100, 100], counts[120, 120] = 0, 10000
    result, even = (
        FlatImageStep.call(narrow, override_flat=each) for each in (counts, np.ones(narrow.shape))
    )
    assert result.has(DQ.DO_NOT_USE)[100, 100] and result.mask.sum() == even.mask.sum() + 1
    for plane, before in ((result.data, even.data), (result.sigma, even.sigma)):
        assert (plane / before)[[120, 90], [120, 90]] == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("data", "cards", "cause"),
    [
        (np.ones((8, 8)), {}, "CHANNEL"),
        (np.zeros((8, 8)), {"CHANNEL": "NFI"}, "under half"),
        (np.ones((2, 8, 8)), {"CHANNEL": "NFI"}, "2-D"),
        (np.ones((8, 8)), {"CHANNEL": "NFI", "USEAFTER": "soon"}, "USEAFTER"),
    ],
)
def test_a_faulty_flat_is_refused(tmp_path, data, cards, cause):
    with pytest.raises(InputError, match=cause):
        FlatImage.read(write_reference(tmp_path / "flat.fits", data, REFTYPE="flat", **cards))


def test_a_flat_on_another_grid_is_refused(narrow):
    with pytest.raises(InputError, match="has 8 x 4 pixels"):
        FlatImageStep.call(narrow, override_flat=np.ones((4, 8)))


def test_the_applied_response_is_what_the_image_was_divided_by(narrow):
    flat = RatioFlat(np.linspace(-0.02, 0.01, 8), 1e-6 * np.eye(8), 1.0, np.zeros(1))
    flats = {name: np.array([value]) for name, value in {"time": START.timestamp(), **flat._asdict()}.items()}
    result = FlatFieldStep.call(
        narrow, override_cross_cal=CrossCal({"time": flats["time"]}, np.array([2, 8]), 30, flats)
    )
    assert applied_response(narrow) is None and np.ptp(applied_response(result)) > 0.05
    np.testing.assert_allclose(result.data * applied_response(result), narrow.data, rtol=1e-5)


def smeared(frame, sigma):
    """Blur the scene, and put back the noise that this takes away."""
    result, known = frame.copy(), np.isfinite(frame.data)
    smooth = ndimage.gaussian_filter(np.nan_to_num(frame.data), sigma) / (
        ndimage.gaussian_filter(known * 1.0, sigma) + 1e-9
    )
    noise = np.sqrt(frame.meta["DNVAR"] * np.abs(smooth) + frame.meta["RDNOISE"] ** 2)
    result.data[known] = np.random.default_rng(0).normal(smooth, noise)[known]
    return result


def test_a_smeared_image_is_not_good_and_its_limb_error_covers_the_change(world, narrow):
    sound = DeblurStep.call(narrow, override_psf=world.psf("NFI"))
    with pytest.warns(CalibrationWarning, match="smeared or out of focus"):
        spoilt = DeblurStep.call(smeared(narrow, 1.6), override_psf=world.psf("NFI"))
    assert sound.verdict.quality == "good" and not sound.budget.get("own_blur")
    assert spoilt.verdict.get("wrong_blur").quality == "caution"
    radius = view_of(narrow).radius
    ring = (radius > 1.1) & (radius < 1.2)
    change = spoilt.data[ring].mean() / sound.data[ring].mean() - 1
    assert 0.4 < change / spoilt.budget.get("own_blur").size_at(radius[ring]).mean() < 2


@pytest.mark.parametrize("width", [3.0, 4.5])
def test_stars_that_are_wider_than_the_psf_are_a_finding(width):
    places = [(row + 0.1 * col % 1, col + 0.3) for row in (30, 80, 130) for col in (30, 80, 130)]
    image, sigma = synthetic.noisy(1e3 + synthetic.stars((160, 160), places, 3e5, gaussian_kernel(width)))
    frame, psf = gcicorr.Frame(image, unit="adu"), gaussian_kernel(3.0)
    frame.sigma = sigma
    result = DeblurStep.call(StarMaskStep.call(frame, override_psf=psf), override_psf=psf)
    assert np.nanmedian(result.tables["STARS"]["width"]) == pytest.approx(width, rel=0.07)
    assert bool(result.verdict.get("star_shapes")) == (width > 3)


@given(st.integers(0, 5), st.floats(1.25, 3))
def test_two_blurred_frames_of_six_are_found(first, factor):
    is_blurred = np.isin(np.arange(7), [first, (first + 1) % 6])
    widths = np.append(np.random.default_rng(first).normal(2.4, 0.04, 6), np.nan) * factor**is_blurred
    assert list(odd_widths(widths, np.full(7, 0.03), InstrumentPriors()) != 1) == list(is_blurred)


WIDTHS = np.array([[2.0, 2.6, 3.2], [2.6, 3.2, 3.8]])
KERNELS = np.array(
    [[np.pad(k := gaussian_kernel(width), (27 - len(k)) // 2) for width in row] for row in WIDTHS]
)
PLACES = [(x, y) for y in (31.5, 95.5) for x in (31.5, 95.5, 159.5)]
"""The middles of equal tiles of an image of 128 x 192 pixels."""


@pytest.mark.parametrize("form", ["tiles", "table", "cards"])
def test_a_psf_that_varies_is_added_and_restores_a_ripple_everywhere(tmp_path, form):
    order, cards, more = [4, 0, 5, 2, 1, 3], {"REFTYPE": "psf", "CHANNEL": "WFI"}, []
    places = np.array(PLACES)[order]
    if form == "table":
        more = [fits.BinTableHDU(Table(places, names=("X", "Y")), name="POSITIONS")]
    if form == "cards":
        cards |= {f"DET_YX{number}": f"({y}, {x})" for number, (x, y) in enumerate(places)}
    data = KERNELS if form == "tiles" else KERNELS.reshape(6, 27, 27)[order]
    gcicorr.add_references(
        write_reference(tmp_path / "psf.fits", data, *more, **cards), caldb=tmp_path / "cal"
    )

    y, x = np.indices((128, 192))
    sharp = 1000 + 100 * np.sin(2 * np.pi * x / 12)
    local = 2.0 + 0.6 * (np.clip((x - 31.5) / 64, 0, 2) + np.clip((y - 31.5) / 64, 0, 1))
    blurred = 1000 + (sharp - 1000) * np.exp(-2 * (np.pi * local / 2.3548 / 12) ** 2)
    frame = gcicorr.Frame(np.random.default_rng(0).normal(blurred, 0.5), unit="adu", meta={"CHANNEL": "WFI"})
    frame.sigma = np.full(frame.shape, 0.5, np.float32)
    mended = DeblurStep.call(frame, caldb=tmp_path / "cal")
    uniform = DeblurStep.call(frame, override_psf=Psf(KERNELS).kernel)
    errors = [np.std((each.data - sharp)[20:-20, 20:-20]) for each in (mended, uniform)]
    assert errors[0] < 0.6 and errors[1] > 4


def test_a_psf_that_varies_is_kept_whole_by_psf_fit_and_by_its_file(campaign, tmp_path):
    true = Psf.read(next((campaign / "reference").glob("*nfi*"))).kernel
    wider = signal.fftconvolve(true, gaussian_kernel(1.5), "same")
    supplied = Psf([true, wider], channel="NFI", places=[(128, 128), (400, 128)])
    supplied.write(tmp_path / "psf.fits")
    gcicorr.add_references(tmp_path / "psf.fits", caldb=tmp_path / "cal")
    (tmp_path / "p.yaml").write_text("format: 1\nsteps:\n  pointing:\n  deblur:\ncalibrations:\n  psf_fit:\n")
    places = {"caldb": tmp_path / "cal", "output_dir": tmp_path / "out"}
    science = next(
        path for path in sorted(campaign.glob("l1b/*nfi*")) if Observation.of(gcicorr.read(path)).is_science
    )
    assert not gcicorr.process(science, pipeline=tmp_path / "p.yaml", **places).failed
    stored = list(map(Psf.read, (tmp_path / "cal").rglob("psf/*.fits")))
    assert len(stored) == 2 and all(psf.grid.same_as(supplied.grid) for psf in stored)
    header = fits.getheader(next((tmp_path / "out").glob("*.fits")))
    assert header["PSFFWHM"] == pytest.approx(measure_shape(true).width, rel=0.01) and not header["PSFFIT"]


def test_a_gridded_model_of_photutils_is_a_psf_that_varies():
    from photutils.psf import GriddedPSFModel

    model = GriddedPSFModel(
        NDData(KERNELS.reshape(6, 27, 27), meta={"grid_xypos": PLACES, "oversampling": 1})
    )
    assert Psf.from_object(model).grid.same_as(KernelGrid.centred(KERNELS, PLACES, 1))


def test_kernels_that_are_not_on_a_grid_are_refused():
    with pytest.raises(InputError, match="rectangular grid"):
        Psf(KERNELS[0], places=[(0, 0), (5, 0), (0, 5)])
