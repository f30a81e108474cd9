import gzip

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, VarianceUncertainty
from numpy.testing import assert_allclose, assert_array_equal

from gcicorr.core.errors import InputError, InputWarning
from gcicorr.core.frame import DQ, RADIANCE_UNIT
from gcicorr.io.fits.reader import FitsReader
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.wcs import header_wcs

pytestmark = pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyWarning")
reader = FitsReader()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "été 1.FITS"


def plain(image, header):
    return [fits.PrimaryHDU(image, header)]


def in_extension(image, header):
    return [fits.PrimaryHDU(header=header), fits.ImageHDU(image * 0, name="MASK"), fits.ImageHDU(image)]


def tile_compressed(image, header):
    return [fits.PrimaryHDU(), fits.CompImageHDU(image.astype(np.int32), header)]


def unsigned(image, header):
    return plain(image.astype(np.uint16), header)


def scaled_with_blank(image, header):
    hdu = fits.PrimaryHDU(np.where(image == 0, -32768, (image - 1500) * 2).astype(np.int16), header)
    hdu.header.update(BSCALE=0.5, BZERO=1500, BLANK=-32768)
    return [hdu]


def leading_axis(image, header):
    header.update(WCSAXES=3, CTYPE3="TIME", CRPIX3=1.0, PC3_3=1.0)
    return plain(image[None], header)


def nan_outside(image, header):
    return plain(np.where(image == 0, np.nan, image).astype(float), header)


def cd_matrix(image, header):
    for i in (1, 2):
        scale = header.pop(f"CDELT{i}")
        header.update({f"CD{i}_{j}": scale * header.pop(f"PC{i}_{j}") for j in (1, 2)})
    return plain(image, header)


def sloppy(image, header):
    header.update({"CHANNEL": "wfi", "FILTER": "LYAN", "EXPTIME": "1800", "LEVEL": "l1b", "BUNIT": "Counts"})
    header.update({"CTYPE1": "ra---tan", "CTYPE2": "dec--tan", "CUNIT1": "DEG", "CRPIX1": "21", "CRPIX2": 17})
    header.update({"DATE-OBS": "15/03/2026", "TIME-OBS": "06:15"})
    return plain(image, header)


def no_unit(image, header):
    del header["BUNIT"]
    return plain(image, header)


FORMS = [plain, in_extension, tile_compressed, unsigned, scaled_with_blank, leading_axis, nan_outside]


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("form", [*FORMS, cd_matrix, sloppy, no_unit])
def test_ordinary_files_read_as_clean_ones(form, zipped, image, header, l1b, path):
    fits.HDUList(form(image, header)).writeto(path)
    if zipped:
        path.write_bytes(gzip.compress(path.read_bytes()))
    frame, (listed,) = reader.read(path, 0), reader.headers(path)
    assert_array_equal(frame.data, l1b.data, strict=True)
    assert_array_equal(frame.dq, l1b.dq, strict=True)
    assert frame.unit == u.DN
    assert {key: value for key, value in frame.meta.items() if key != "TIME-OBS"} == dict(l1b.meta)
    assert (listed["NAXIS1"], listed["NAXIS2"], listed["FILTER"]) == (40, 32, "LyaN")
    for wcs in (frame.wcs, header_wcs(listed)):
        assert_allclose(wcs.all_pix2world(3, 30, 0), l1b.wcs.all_pix2world(3, 30, 0), rtol=0, atol=1e-12)


def test_zeros_that_scaling_rounded_are_still_outside_the_field(image, header, l1b, path):
    hdu = fits.PrimaryHDU(image.copy(), header)
    hdu.scale("int16", bscale=0.07, bzero=1000.02)
    hdu.writeto(path)
    assert_allclose(reader.read(path).data, l1b.data, atol=0.04)


@pytest.mark.parametrize("dither", [-1, 1, 2])
@pytest.mark.parametrize("tiles", [(1, 40), (12, 16)])
def test_so_are_zeros_that_lossy_compression_dithered(dither, tiles, image, header, l1b, path):
    noisy = image * np.random.default_rng(0).normal(1, 0.05, image.shape).astype(np.float32)
    hdu = fits.CompImageHDU(noisy, header, quantize_method=dither, dither_seed=1, tile_shape=tiles)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)
    frame = reader.read(path)
    assert_array_equal(frame.dq, l1b.dq)
    assert_allclose(frame.data[:, 6:], noisy[:, 6:], atol=10)


@pytest.mark.parametrize(
    ("bunit", "unit", "factor"),
    [
        *[(text, u.DN, 1) for text in ("ADU", "dn", "ct", "count/pixel")],
        *[(text, u.DN, 1800) for text in ("DN/S", "ADU/s", "counts per second", "DN s-1", "adu s^-1", "cps")],
        *[(text, RADIANCE_UNIT, 1e6) for text in ("R", "Rayleighs", "1e6 photons/s/cm2")],
        ("photons/(cm^2 s)", RADIANCE_UNIT, 1),
        ("Jy", u.Jy, 1),
    ],
)
def test_units(bunit, unit, factor, image, header, path):
    header.update(BUNIT=bunit, SATURATE=5000)
    fits.HDUList([*plain(image, header), fits.ImageHDU(image / 10, name="UNCERT")]).writeto(path)
    frame = reader.read(path)
    assert frame.unit == frame.uncertainty.unit == unit
    found = [frame.data[0, 10], frame.sigma[0, 10], frame.meta["SATURATE"]]
    assert_allclose(found, np.array([1010, 101, 5000]) * factor, rtol=1e-6)


def test_a_rate_stays_a_rate_without_an_exposure(image, path):
    fits.writeto(path, image, fits.Header({"BUNIT": "ADU/S"}))
    frame = reader.read(path)
    assert (frame.unit, frame.data[0, 10], frame.wcs) == (u.DN / u.s, 1010, None)


@pytest.mark.parametrize(("kind", "value"), [(VarianceUncertainty, 16.0), (InverseVariance, 1 / 16)])
def test_mask_and_variance_from_ccddata(kind, value, image, path):
    CCDData(image, unit="adu", mask=image == 1010, uncertainty=kind(np.full(image.shape, value))).write(
        path, format="fits"
    )
    frame = reader.read(path)
    assert frame.sigma[5, 20] == 4
    assert frame.dq[0, 10] == DQ.DO_NOT_USE
    assert np.isnan([frame.data[0, 10], frame.sigma[0, 10]]).all()


def test_another_programs_flags_are_added_and_its_extensions_ignored(image, header, path):
    flags = fits.ImageHDU(np.where(image == 1010, DQ.STAR, 0), name="DQ")
    fits.HDUList([*plain(image, header), flags, fits.ImageHDU(image, name="BKG")]).writeto(path)
    frame = reader.read(path)
    assert (frame.dq[0, 10], frame.dq[0, 0], frame.layers) == (DQ.STAR, DQ.DO_NOT_USE | DQ.OUTSIDE_FIELD, {})


def test_a_foreign_image_keeps_its_keywords_and_second_wcs(image, path, recwarn):
    solar = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CTYPE1A": "RA---TAN", "CTYPE2A": "DEC--TAN"}
    cards = {**solar, "CRVAL1A": 216.5, "BUNIT": "MSB", "DATE-AVG": "2018-11-01T00:47:01", "XPOSURE": 20.5}
    fits.writeto(path, image, fits.Header({**cards, "DATAMAX": 1.0, "XLANK": 7, "NOTE": "ok"}))
    path.write_bytes(path.read_bytes().replace(b"XLANK", b"BLANK").replace(b"'ok      '", b"unquoted  "))
    write_fits(reader.read(path), path)
    ccd = CCDData.read(path, format="fits")
    assert not recwarn.list
    assert (ccd.meta["ORIGUNIT"], ccd.meta["CRVAL1A"], ccd.meta["NOTE"]) == ("MSB", 216.5, "unquoted")
    assert (ccd.wcs.wcs.ctype[0], ccd.wcs.wcs.xposure, ccd.meta["DATAMAX"]) == ("HPLN-TAN", 20.5, 2279)


def test_of_several_images_the_first_is_read_with_a_warning(image, path):
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image), fits.ImageHDU(2 * image)]).writeto(path)
    with pytest.warns(InputWarning, match="2 extensions"):
        assert reader.read(path).data[0, 10] == 1010


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("size", [100, 2880, 5000, 8700, 11600, -3000])
def test_truncated(size, zipped, l1c, path):
    write_fits(l1c, path)
    whole = path.read_bytes()
    path.write_bytes(gzip.compress(whole, 0)[:size] if zipped else whole[:size])
    for action in (reader.read, reader.headers):
        with pytest.raises(InputError, match="truncated") as caught:
            action(path)
        assert str(caught.value).count(path.name) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"REFTYPE": "PSF"}, "a psf reference, not an image"),
        ({"GCIFMT": 3}, "format 3"),
        ({"CDELT1": 0.0}, "WCS cannot be used"),
        ({"CRVAL1": "north"}, "CRVAL1 = 'north' is not a number"),
    ],
)
def test_refused_headers(changes, cause, image, header, path):
    header.update(changes)
    fits.writeto(path, image, header)
    for action in (reader.read, reader.headers):
        with pytest.raises(InputError, match=cause):
            action(path)


@pytest.mark.parametrize(
    ("hdus", "cause"),
    [
        ([fits.PrimaryHDU()], "no image"),
        ([fits.PrimaryHDU(np.ones((2, 4, 4)))], r"3 dimensions \(2 x 4 x 4\)"),
        ([fits.PrimaryHDU(np.ones((4, 4))), fits.ImageHDU(np.ones((3, 4)), name="MASK")], "MASK .* shape"),
    ],
)
def test_refused_layouts(hdus, cause, path):
    fits.HDUList(hdus).writeto(path)
    with pytest.raises(InputError, match=cause):
        reader.read(path)


@pytest.mark.parametrize("form", [plain, tile_compressed])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_needs_only_the_header(form, pack, image, header, path):
    fits.HDUList(form(image, header)).writeto(path)
    small, huge = (b"NAXIS1  = %20d", b"ZNAXIS1 = %20d")[form is tile_compressed], 4_000_000
    path.write_bytes(pack(path.read_bytes().replace(small % 40, small % huge)))
    with pytest.raises(InputError, match="above the limit"):
        reader.read(path)


def test_what_is_not_fits(path, image):
    with pytest.raises(InputError, match="No such file"):
        reader.read(path)
    for content, cause in ((b"", "empty"), (b"<html>", "not a FITS file")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            reader.read(path)


def test_recognised_by_content_before_name(image, tmp_path):
    fits.writeto(tmp_path / "image.dat", image)
    (tmp_path / "day.fits").write_bytes(b"\x89HDF\r\n")
    names = ("image.dat", "day.fits", "absent.Fit.GZ", "absent.txt")
    assert [reader.recognises(tmp_path / name) for name in names] == [True, False, True, False]
