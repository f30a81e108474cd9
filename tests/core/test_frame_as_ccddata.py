"""Every method that a Frame inherits, and the usual functions of ccdproc."""

import copy
import io
import pickle

import ccdproc
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import gcicorr
from gcicorr import DQ, Frame, InputWarning
from gcicorr.core.frame import RADIANCE_UNIT, as_frame

SHAPE = (8, 10)
HEADER = {"CHANNEL": "WFI", "DATE-OBS": "2026-03-15T06:15:00", "EXPTIME": 60.0, "SYSADD": 3.0, "DNVAR": 2.0}


@pytest.fixture
def frame():
    wcs = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 5, "CRPIX2": 4})
    frame = as_frame(Frame(100 + np.arange(80.0).reshape(SHAPE), unit=RADIANCE_UNIT, meta=HEADER, wcs=wcs))
    frame.sigma = np.full(SHAPE, 2.0)
    frame.layers["IPH"], frame.ancillary["count"] = np.full(SHAPE, 5, np.float32), np.ones(SHAPE, np.int16)
    frame.dq[1, 2], frame.dq[5, 5] = DQ.STAR | DQ.SATURATED, DQ.MOON | DQ.DO_NOT_USE
    frame.settle()
    return frame


def assert_whole(result, frame, factor=1):
    assert_allclose(result.data, frame.data * factor, rtol=1e-6)
    assert_allclose(result.sigma, frame.sigma * factor, rtol=1e-6)
    assert_allclose(result.layers["IPH"], 5 * factor, rtol=1e-6)
    assert_array_equal(result.dq, frame.dq)
    assert_array_equal(result.mask, frame.mask)
    assert_array_equal(result.ancillary["count"], 1)
    assert (result.meta["CHANNEL"], result.meta["SYSADD"]) == ("WFI", pytest.approx(3 * factor))


def test_a_sum_of_bits_is_named():
    assert list(DQ(5)) == [DQ.DO_NOT_USE, DQ.STAR]
    assert DQ.OUTLIER in DQ(np.int16(512 + 32))
    assert not DQ(0)
    assert np.int16(4096 + 5) & ~DQ.STAR == 4097


@pytest.mark.parametrize(
    ("change", "factor"),
    [
        (Frame, 1),
        (copy.deepcopy, 1),
        (lambda f: pickle.loads(pickle.dumps(f)), 1),
        (lambda f: f[:, :], 1),
        (lambda f: f.multiply(2), 2),
        (lambda f: Frame.multiply(2, f), 2),
        (lambda f: f.multiply(2, handle_meta="first_found"), 2),
        (lambda f: f.divide(4 * u.s), 0.25),
        (lambda f: f.add(0 * RADIANCE_UNIT), 1),
        (lambda f: f.convert_unit_to("ph / (m2 s)"), 1e4),
        (lambda f: f.convert_unit_to(u.R), 1e-6),
        (lambda f: f.convert_unit_to(RADIANCE_UNIT / u.sr), 1 / (4 * np.pi)),
        (lambda f: ccdproc.trim_image(f), 1),
        (lambda f: ccdproc.flat_correct(f, CCDData(np.ones(SHAPE), unit="adu")), 1),
        (lambda f: ccdproc.subtract_bias(f, CCDData(np.zeros(SHAPE), unit=f.unit)), 1),
        (lambda f: ccdproc.ccd_process(f, trim="[1:10,1:8]"), 1),
    ],
)
def test_nothing_is_lost(change, factor, frame, tmp_path):
    result = change(frame)
    assert_whole(result, frame, factor)
    gcicorr.write(result, tmp_path / "a.fits")
    back = gcicorr.read(tmp_path / "a.fits")
    assert_whole(back.convert_unit_to(result.unit), frame, factor)


def test_a_gain_scales_the_layers(frame):
    assert_allclose(ccdproc.gain_correct(frame, 3, gain_unit=u.electron / u.photon).layers["IPH"], 15)


def test_layers_add_and_subtract_with_their_frames(frame):
    other = frame.convert_unit_to("ph / (m2 s)")
    other.layers["OOB"] = np.full(SHAPE, 1e4, np.float32)
    difference = frame.subtract(other)
    assert_allclose([difference.layers["IPH"], difference.layers["OOB"] + 1], 0, atol=1e-5)
    assert_allclose(frame.add(frame).layers["IPH"], 10)
    ratio = frame.divide(frame)
    assert (ratio.layers, "SYSADD" in ratio.meta) == ({}, False)


def test_a_noise_model_is_kept_only_while_it_holds(frame):
    assert "DNVAR" in frame.divide(60 * u.s).meta
    assert "DNVAR" not in frame.multiply(2).meta


def test_a_sum_along_an_axis(frame):
    assert frame.sum(axis=0, propagate_uncertainties=None).copy().data[0] == frame.data[:, 0].sum()
    frame.wcs = None
    assert frame[1].copy().dq[2] == DQ.STAR | DQ.SATURATED


def test_sigma_of_a_variance(frame):
    frame.uncertainty = VarianceUncertainty(np.full(SHAPE, 9.0))
    assert frame.sigma[0, 0] == 3


def test_a_slice_with_a_step_gets_a_warning(frame):
    with pytest.warns(InputWarning, match="not binned"):
        assert frame[::2, ::2].layers["IPH"].shape == (4, 5)


def test_a_slice_moves_a_second_wcs_too(frame):
    frame.meta.update(CRPIX1A=5.0, CRPIX2A=4.0)
    part = frame[2:, 7:]
    assert [part.meta["CRPIX1A"], part.meta["CRPIX2A"]] == part.wcs.wcs.crpix.tolist() == [-2, 2]
    assert frame.meta["CRPIX1A"] == 5


@pytest.mark.parametrize("how", ["method", "to_hdu", "open file", "options"])
def test_astropys_ways_of_writing(how, frame, tmp_path):
    path, buffer = tmp_path / "a.fits", io.BytesIO()
    if how == "open file":
        frame.write(buffer, format="fits")
        path.write_bytes(buffer.getvalue())
    elif how == "to_hdu":
        frame.to_hdu().writeto(path)
    else:
        frame.write(path, **({"checksum": True, "hdu_flags": "DQ"} if how == "options" else {}))
    assert_whole(Frame.read(io.BytesIO(path.read_bytes()) if how == "open file" else path), frame)
    assert_array_equal(CCDData.read(path).data, frame.data)
    with pytest.raises(OSError, match="overwrite=True"):
        frame.write(path)


@pytest.mark.filterwarnings("error::gcicorr.GcicorrWarning")
def test_astropys_options_lose_nothing(frame, tmp_path):
    frame.write(tmp_path / "a.fits")
    assert_whole(Frame.read(tmp_path / "a.fits", memmap=False), frame)
    assert not Frame.read(tmp_path / "a.fits", hdu="IPH").layers
    frame.write(tmp_path / "b.fits", as_image_hdu=True)
    assert_whole(Frame.read(tmp_path / "b.fits"), frame)


@pytest.mark.parametrize("compress", [False, True])
def test_the_psf_attribute_is_kept(compress, frame, tmp_path):
    frame.psf = np.arange(9).reshape(3, 3) / 36
    frame.write(tmp_path / "a.fits", compress=compress)
    assert_array_equal(Frame.read(tmp_path / "a.fits").psf, frame.psf)
    assert compress or CCDData.read(tmp_path / "a.fits").psf.shape == (3, 3)


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.dat", {"format": "netcdf"}), ("a.nc", {"format": "fits"}), ("a.nc", {"checksum": True})],
)
def test_no_file_gets_another_format_than_was_asked_for(name, options, frame, tmp_path):
    with pytest.raises(gcicorr.ConfigError, match="netCDF"):
        frame.write(tmp_path / name, **options)


def test_the_methods_know_netcdf(frame, tmp_path):
    frame.meta.update(FILTER="LyaN", GCRSX_SC=-1.5e6, GCRSY_SC=0.0, GCRSZ_SC=0.0)
    frame.write(tmp_path / "a.nc")
    assert_array_equal(Frame.read(tmp_path / "a.nc").dq, frame.dq)


@pytest.mark.parametrize("then", [lambda f: f, lambda f: f[:, :], lambda f: f.multiply(1)])
def test_a_stack_keeps_the_pixels_that_any_frame_had(then, frame, tmp_path):
    clear = frame.copy()
    clear.data[5, 5], clear.sigma[5, 5], clear.mask[5, 5], clear.dq[5, 5] = 7, 2, False, 0
    with pytest.warns(InputWarning, match="1 unusable pixels were given values"):
        gcicorr.write(then(ccdproc.combine([frame, clear])), tmp_path / "a.fits")
    stack = gcicorr.read(tmp_path / "a.fits")
    assert (stack.data[5, 5], stack.dq[5, 5], stack.mask.any()) == (7, 0, False)


def test_a_flag_that_the_user_sets_still_masks(frame):
    frame.dq[0, 0] = DQ.DO_NOT_USE
    frame.data[5, 5], frame.mask[5, 5] = 1, False
    frame.flag(frame.has(DQ.MOON), DQ.DO_NOT_USE)
    assert frame.copy().mask[[0, 5], [0, 5]].all()


def test_flags_that_a_transformation_left_behind_blank_nothing(frame):
    with pytest.warns(InputWarning, match="as it was before"):
        turned = ccdproc.transform_image(frame, np.flipud).copy()
    assert_array_equal(turned.data, frame.data[::-1])
    with pytest.warns(InputWarning, match="resized"):
        smaller = ccdproc.transform_image(frame, lambda array: array[::2]).copy()
    assert (smaller.dq.shape, smaller.layers) == ((4, 10), {})


def test_a_cosmic_ray_mask_reaches_the_flags(frame):
    frame.data[3, 3] = 1e6
    cleaned = ccdproc.cosmicray_median(frame, mbox=3, thresh=100, error_image=np.full(SHAPE, 2.0))
    assert cleaned.copy().dq[3, 3] == DQ.DO_NOT_USE


def test_a_stale_fingerprint_is_not_written(frame):
    frame.meta["GCIHASH"] = "abc"
    assert isinstance(header := frame.to_hdu()[0].header, fits.Header)
    assert "GCIHASH" not in header
