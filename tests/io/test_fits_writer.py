import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gcicorr.core.errors import InputError
from gcicorr.core.frame import RADIANCE_UNIT
from gcicorr.io.fits.reader import FitsReader
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.wcs import header_wcs

pytestmark = pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyWarning")
CORNERS = np.array([[0, 0], [39, 0], [0, 31], [39, 31]])


def round_trip(frame, folder):
    write_fits(frame, folder / "a.fits")
    return FitsReader().read(folder / "a.fits", 0)


def test_everything_round_trips(l1c, tmp_path):
    back = round_trip(l1c, tmp_path)
    for name in ("data", "sigma", "dq", "mask"):
        assert_array_equal(getattr(back, name), getattr(l1c, name), strict=True)
    assert list(back.layers) == ["IPH", "OOB"]
    assert_array_equal(back.layers["OOB"], l1c.layers["OOB"], strict=True)
    assert back.unit == RADIANCE_UNIT
    assert back.meta.pop("GCIFMT") == 1
    assert back.meta.pop("MJD-OBS") == pytest.approx(61114 + 6.25 / 24, abs=1e-9)
    assert list(back.meta.items()) == list(l1c.meta.items())


def test_writing_what_was_read_gives_the_same_bytes(l1c, tmp_path):
    write_fits(round_trip(l1c, tmp_path), tmp_path / "b.fits")
    assert (tmp_path / "a.fits").read_bytes() == (tmp_path / "b.fits").read_bytes()


def test_astropy_opens_it_as_it_is(l1c, tmp_path):
    l1c.meta.update(CHECKSUM="stale", BLANK=3, BZERO=100, BUNIT="DN", CRVAL1=5.0, CD1_1=9.0)
    write_fits(l1c, tmp_path / "a.fits")
    ccd = CCDData.read(tmp_path / "a.fits")
    assert ccd.unit == RADIANCE_UNIT
    assert_array_equal(ccd.data, l1c.data)
    assert_array_equal(ccd.mask, l1c.mask)
    assert_array_equal(ccd.uncertainty.array, l1c.sigma)
    assert_allclose(ccd.wcs.all_pix2world(CORNERS, 0), l1c.wcs.all_pix2world(CORNERS, 0), rtol=0, atol=1e-12)
    with fits.open(tmp_path / "a.fits", checksum=True) as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "MASK", "UNCERT", "DQ", "IPH", "OOB"]
        assert (hdus["MASK"].data.dtype, hdus["DQ"].header["DQ32"]) == (np.uint8, "INTERPOLATED")
        assert hdus["IPH"].header["BUNIT"] == hdus[0].header["BUNIT"]


def test_sip_is_applied_and_kept(l1b, header, tmp_path):
    straight = l1b.wcs.all_pix2world(31, 16, 0)
    header.update(A_ORDER=2, B_ORDER=2, A_2_0=0.01, B_0_2=1.2345678901234567e-05)
    l1b.wcs = header_wcs(header)
    back = round_trip(l1b, tmp_path)
    assert_allclose(back.wcs.all_pix2world(30, 16, 0), straight, rtol=0, atol=1e-12)
    assert back.wcs.sip.b[0, 2] == 1.2345678901234567e-05
    assert "A_2_0" not in back.meta


def test_an_alternative_wcs_becomes_the_primary_one(l1b, tmp_path):
    l1b.wcs = WCS(l1b.wcs.to_header(key="A"), key="A", fix=False)
    assert round_trip(l1b, tmp_path).wcs.wcs.crpix.tolist() == [21, 17]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    text=st.text("ab '/&:1", max_size=300).map(lambda text: f"<{text}>"),
    number=st.floats(allow_nan=False, allow_infinity=False),
)
@example(text="x" * 66 + "'y" * 40, number=-1.2345678901234567e-105)
@example(text="a' / b" * 30 + "&", number=0.0)
@example(text="a' / b", number=1e22)
def test_values_round_trip_exactly(text, number, l1b, tmp_path):
    cards = {"TEXT": text, "HIERARCH A LONG NAME": text, "VALUE": number, "HIERARCH LONG VALUE": number}
    l1b.meta.update(cards)
    back = round_trip(l1b, tmp_path)
    assert {key: back.meta[key] for key in cards} == cards


def test_a_failure_leaves_the_old_file(l1c, tmp_path):
    (tmp_path / "a.fits").write_text("old")
    l1c.layers["MASK"] = l1c.data
    with pytest.raises(InputError, match="cannot be named 'MASK'"):
        write_fits(l1c, tmp_path / "a.fits")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
