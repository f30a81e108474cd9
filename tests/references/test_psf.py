from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gcicorr.algorithms.psf.shape import measure_shape
from gcicorr.core.errors import CalibrationWarning, InputError
from gcicorr.references.psf import Psf
from gcicorr.references.responsivity import Responsivity
from gcicorr.references.solar_flux import SolarFlux


def gaussian(rows, cols, *, shift=0.0, sigma=1.5):
    y, x = np.indices((rows, cols))
    return 7 * np.exp(-((x - (cols - 1) / 2 - shift) ** 2 + (y - (rows - 1) / 2) ** 2) / (2 * sigma**2))


def kinds(path):
    return [kind for kind in (Psf, Responsivity, SolarFlux) if kind.recognises(path)]


@given(st.integers(20, 25), st.integers(20, 25), st.sampled_from([-0.5, 0.0, 0.5]))
def test_any_size_keeps_centre_width_and_flux(rows, cols, shift):
    kernel = Psf.from_object(gaussian(rows, cols, shift=0.0 if cols % 2 else shift)).kernel
    assert kernel.shape == (rows | 1, cols | 1)
    for axis, positions in enumerate(np.indices(kernel.shape)):
        offsets = positions - kernel.shape[axis] // 2
        assert_allclose([np.sum(kernel * offsets**power) for power in range(3)], [1, 0, 1.5**2], atol=1e-6)


def test_read_and_write(tmp_path):
    header = fits.Header({"REFTYPE": "PSF", "CHANNEL": "nfi", "USEAFTER": "2026-03-01", "STANDIN": True})
    fits.HDUList([fits.PrimaryHDU(header=header), fits.ImageHDU(gaussian(9, 9)[None])]).writeto(
        tmp_path / "a.fits.gz"
    )
    first = Psf.read(tmp_path / "a.fits.gz")
    first.write(tmp_path / "b")
    assert kinds(tmp_path / "a.fits.gz") == kinds(tmp_path / "b") == [Psf]
    second = Psf.read(tmp_path / "b")
    assert (second.channel, second.time, second.standin) == ("NFI", datetime(2026, 3, 1, tzinfo=UTC), True)
    assert_array_equal(second.kernel, first.kernel)


def test_objects():
    ccd = CCDData(gaussian(9, 9), unit="", meta={"channel": "wfi"})
    for value in (ccd, ccd.to_hdu()[0]):
        psf = Psf.from_object(value)
        assert (psf.channel, psf.standin, psf.kernel.sum()) == ("WFI", False, pytest.approx(1))
    assert ccd.data.max() == 7
    with pytest.raises(InputError, match="a float cannot serve"):
        Psf.from_object(1.5)


@pytest.mark.parametrize(
    ("kernel", "cards", "cause"),
    [
        (gaussian(9, 9), {}, "CHANNEL is missing"),
        (gaussian(9, 9), {"CHANNEL": "NFI", "USEAFTER": "soon"}, "USEAFTER = 'soon'"),
        (gaussian(9, 9), {"CHANNEL": "NFI", "OVERSAMP": 0}, "OVERSAMP = 0"),
        (gaussian(9, 9), {"CHANNEL": "NFI", "CDELT1": 0.1, "CDELT2": 0.2}, "not square"),
        (gaussian(9, 9), {"CHANNEL": "NFI", "OVERSAMP": 2, "CDELT1": 0.25, "CUNIT1": "pixel"}, "disagree"),
        (np.zeros((9, 9)), {"CHANNEL": "NFI"}, "sum is 0"),
        (np.full((9, 9), np.nan), {"CHANNEL": "NFI"}, "NaN"),
        (np.ones((2, 9, 9)), {"CHANNEL": "NFI"}, "3 dimensions"),
        (gaussian(21, 21, shift=4), {"CHANNEL": "NFI"}, r"4\.0 pixels from the middle"),
    ],
)
def test_a_faulty_psf_is_recognised_and_refused(kernel, cards, cause, tmp_path):
    fits.writeto(tmp_path / "a.fits", kernel, fits.Header({"REFTYPE": "psf", **cards}))
    assert kinds(tmp_path / "a.fits") == [Psf]
    with pytest.raises(InputError, match=rf"a\.fits: .*{cause}"):
        Psf.read(tmp_path / "a.fits")


def test_a_truncated_psf(tmp_path):
    Psf(gaussian(41, 41), channel="NFI").write(tmp_path / "a")
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:4000])
    assert kinds(tmp_path / "a") == [Psf]
    with pytest.raises(InputError, match="truncated"):
        Psf.read(tmp_path / "a")


def test_other_files_are_no_reference(tmp_path):
    fits.writeto(tmp_path / "image", gaussian(9, 9), fits.Header({"FILTER": "LyaN", "EXPTIME": 5}))
    columns = np.array([(1.0, 1.0)], [("channel", "f8"), ("responsivity", "f8")])
    fits.BinTableHDU(columns, fits.Header({"REFTYPE": "cross_cal"})).writeto(tmp_path / "table")
    junk = [b"", b"\x1f\x8bnot gzip", b"SIMPLE  = T", b"\x89HDF", bytes(range(256)), b'time,"x\n2026-01-01,5']
    for number, content in enumerate([*junk, b"Notes on the responsivity and the filter of each channel"]):
        (tmp_path / str(number)).write_bytes(content)
    assert not [path for path in (*tmp_path.iterdir(), tmp_path, tmp_path / "absent") if kinds(path)]
    with pytest.raises(InputError, match="an exposure, not a PSF"):
        Psf.read(tmp_path / "image")


def moments(kernel):
    offsets = np.arange(kernel.shape[1]) - kernel.shape[1] // 2
    return [kernel.sum(axis=0) @ offsets**power for power in range(3)]


@given(st.integers(24, 27), st.floats(-1.45, 1.45))
def test_a_psf_that_is_off_centre_moves_nothing(cols, shift):
    total, centre, variance = moments(Psf(gaussian(21, cols, shift=shift)).kernel)
    assert (total, centre, variance) == (
        pytest.approx(1),
        pytest.approx(0, abs=0.021),
        pytest.approx(2.25, abs=0.01),
    )


@pytest.mark.parametrize(
    "cards",
    [
        {"OVERSAMP": 4},
        {"OVERSAMP": 4, "CDELT1": -3 / 3600, "CDELT2": 3 / 3600, "CUNIT1": "deg"},
        {"OVERSAMP": 4, "PIXSCALE": 12.1},
        {"CDELT1": 0.25, "CDELT2": 0.25, "CUNIT1": "pixel"},
        {"CDELT1": 3, "CDELT2": 3, "CUNIT1": "arcsec"},
        {"CD1_2": 3 / 3600, "CD2_1": -3 / 3600},
        {"PIXELSCL": 3},
    ],
)
@pytest.mark.parametrize("size", [80, 83])
def test_a_finer_grid_is_binned_to_the_images_pixels(cards, size, tmp_path):
    psf = Psf.from_object(fits.PrimaryHDU(gaussian(size, size, sigma=6), fits.Header(cards)))
    psf.write(tmp_path / "psf.fits")
    for each in (psf, Psf.read(tmp_path / "psf.fits")):
        assert_allclose(moments(each.on_grid(12.0).kernel), [1, 0, 2.25 + 1 / 12], atol=0.012)


def test_a_coarser_grid_is_interpolated_with_a_warning_and_an_absurd_one_refused():
    psf = Psf.from_object(fits.PrimaryHDU(gaussian(21, 21), fits.Header({"PIXSCALE": 24})))
    assert psf.on_grid(24.3) is psf.on_grid(None) is psf
    with pytest.warns(CalibrationWarning, match=r"pixel scale \(PIXSCALE\) is 2 times"):
        assert measure_shape(psf.on_grid(12).kernel).width == pytest.approx(3 * 2.355, rel=0.02)
    with pytest.raises(InputError, match="another grid"):
        psf.on_grid(1)


def test_a_change_counts_by_what_it_does_to_an_image():
    psf, close, far = (
        Psf(gaussian(21, 21 + extra, sigma=1.5 * factor)) for extra, factor in ((0, 1), (4, 1.005), (0, 1.1))
    )
    assert psf.change_since(psf, None) == 0
    assert close.change_since(psf, None) < 1e-3 < far.change_since(psf, None)
