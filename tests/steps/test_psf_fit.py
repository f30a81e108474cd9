"""The PSF as users meet it: fitted by `process`, pinned, missing, or on another grid. All is simulated."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

import gcicorr
from gcicorr import CalibrationWarning
from gcicorr.algorithms.psf.shape import measure_shape
from gcicorr.references.psf import Psf
from gcicorr.simulate import PRESETS, Simulator, with_flaws
from gcicorr.simulate.writer import write_l1b
from gcicorr.steps import DeblurStep

PIXEL_WIDTH = 2.355 / np.sqrt(12)


@pytest.fixture(scope="module")
def world():
    return Simulator(with_flaws(PRESETS["tiny_flight"], "laboratory_psf", "resampling"))


@pytest.fixture(scope="module")
def frames(world, tmp_path_factory):
    """A folder with a slew to a star and a science frame, which is also returned with its truth."""
    folder = tmp_path_factory.mktemp("frames")
    narrow = [each for each in world.schedule if each.channel == "NFI"]
    for exposure in (
        next(each for each in narrow if each.pointing),
        next(each for each in narrow if each.scored),
    ):
        frame, truth = world.render(exposure)
        write_l1b(frame, folder / f"{exposure.stem}.fits")
    return folder, frame, truth


def deblurred(world, frames, tmp_path, supplied):
    """Return the header of the product of a pipeline that only fits the PSF and deblurs."""
    (tmp_path / "p.yaml").write_text("format: 1\nsteps:\n  pointing:\n  deblur:\ncalibrations:\n  psf_fit:\n")
    if supplied:
        supplied.write(tmp_path / "psf.fits")
        gcicorr.add_references(tmp_path / "psf.fits", caldb=tmp_path / "cal")
    places = {"caldb": tmp_path / "cal", "output_dir": tmp_path / "out"}
    assert not gcicorr.process(frames[0], pipeline=tmp_path / "p.yaml", **places).failed
    [product] = (tmp_path / "out").glob("*.fits")
    return fits.getheader(product)


@pytest.mark.parametrize("is_supplied", [True, False])
def test_products_use_the_measured_psf(world, frames, tmp_path, is_supplied):
    laboratory, true = world.references().psf["NFI"], measure_shape(world.psf("NFI"))
    header = deblurred(world, frames, tmp_path, Psf(laboratory, channel="NFI") if is_supplied else None)
    width = np.hypot(true.width, PIXEL_WIDTH)
    assert header["PSFFIT"] and header["PSFFWHM"] == pytest.approx(width, rel=0.03)
    assert header["PSFWINGS"] == pytest.approx(true.wings, rel=min(0.2, 2.5 * header["PSFWGERR"]))
    assert header.get("PSFDFWHM") == (
        pytest.approx(width / measure_shape(laboratory).width - 1, abs=0.04) if is_supplied else None
    )
    [fitted] = (psf for psf in map(Psf.read, (tmp_path / "cal").rglob("psf/*.fits")) if psf.measurement)
    assert (fitted.time.isoformat()[:10], fitted.channel) == ("2026-04-01", "NFI")


def test_a_pinned_psf_is_compared_and_kept(world, frames, tmp_path):
    laboratory = world.references().psf["NFI"]
    header = deblurred(world, frames, tmp_path, Psf(laboratory, channel="NFI", pinned=True))
    assert not header["PSFFIT"] and header["PSFDFWHM"] > 0.3
    assert header["PSFFWHM"] == pytest.approx(measure_shape(laboratory).width, abs=1e-3)
    (free := tmp_path / "free").mkdir()
    assert header["SYSLIMB"] > 2 * deblurred(world, frames, free, Psf(laboratory, channel="NFI"))["SYSLIMB"]


def test_a_psf_on_another_grid_is_rebinned_if_it_says_so_and_else_warned_of(world, frames):
    frame, kernel = frames[1], world.psf("NFI")
    fine = ndimage.zoom(kernel.astype(float), 3, order=3, grid_mode=True, mode="grid-constant")
    step = abs(frame.wcs.proj_plane_pixel_scales()[0].to_value("deg")) / 3
    header = fits.Header({"CDELT1": step, "CDELT2": step, "CUNIT1": "deg"})
    plain, stated = (
        DeblurStep.call(frame, override_psf=psf) for psf in (kernel, fits.PrimaryHDU(fine, header))
    )
    assert stated.meta["PSFFWHM"] == pytest.approx(np.hypot(plain.meta["PSFFWHM"], PIXEL_WIDTH), rel=0.01)
    with pytest.warns(CalibrationWarning, match="sampled on another grid"):
        unstated = DeblurStep.call(frame, override_psf=fine)
    assert unstated.meta["SYSLIMB"] > 1.5 * plain.meta["SYSLIMB"]


def test_pixels_too_coarse_for_the_limb_are_warned_of_and_flagged(world):
    frame, truth = world.render(next(each for each in world.schedule if each.channel == "WFI"))
    with pytest.warns(CalibrationWarning, match="Earth is smaller than the PSF"):
        result = DeblurStep.call(frame, override_psf=world.psf("WFI"))
    assert (truth.radius < 1).sum() < np.pi * result.meta["PSFFWHM"] ** 2
    unreliable = result.has(gcicorr.DQ.UNRELIABLE)
    assert unreliable[truth.radius < 5].all() and not unreliable[truth.radius > 12].any()
    assert 5 < result.verdict.usable[0][0] < 12


def test_a_psf_off_centre_does_not_shift_the_image(world, frames):
    kernel = np.pad(world.psf("NFI"), 1)
    centred, moved = (
        DeblurStep.call(frames[1], override_psf=psf).data for psf in (kernel, np.roll(kernel, 1, 0))
    )
    np.testing.assert_allclose(moved, centred, atol=1e-5 * np.nanmax(centred))
