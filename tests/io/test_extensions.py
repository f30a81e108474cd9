"""Tables, and the WCS of every image extension."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray
from astropy import units as u
from astropy.io import fits
from astropy.table import Column, Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import gcicorr
from gcicorr.io.netcdf.writer import write_daily


def stars(count):
    columns = [
        Column(np.arange(count) + 0.5, "x", unit=u.pix, description="Column, from 0"),
        Column(np.float32([np.nan, 2, 3][:count]), "flux", unit=u.ct / u.s),
        Column(np.int16([0, -4, 1][:count]), "flags"),
        Column(np.array([True, False, True][:count], bool), "isolated"),
        Column(np.array(["Vega", "", "it's"][:count], str), "name"),
    ]
    return Table(columns, meta={"APERTURE": 2.5, "METHOD": "sum"})


def assert_same(back, table):
    assert (back.colnames, dict(back.meta)) == (table.colnames, table.meta)
    for column, expected in zip(back.itercols(), table.itercols(), strict=True):
        assert_array_equal(column.value, expected.value, strict=expected.dtype.kind != "U")
        assert (column.unit, column.description) == (expected.unit, expected.description)


def write(frame, path, how):
    if how == "astropy":
        frame.to_hdu().writeto(path)
    else:
        gcicorr.write(frame, path, compress=how == "compressed")


@pytest.mark.parametrize("count", [0, 3])
@pytest.mark.parametrize("how", ["plain", "compressed", "astropy"])
def test_a_table_is_a_fits_extension(l1c, tmp_path, how, count):
    l1c.tables["STARS"] = stars(count)
    write(l1c, path := tmp_path / "a.fits", how)
    assert_same(gcicorr.read(path).tables["STARS"], stars(count))
    theirs = Table.read(path, hdu="STARS")
    assert (theirs["isolated"].tolist(), theirs["flux"].unit) == ([True, False, True][:count], u.ct / u.s)
    if shutil.which("fitsverify") and how != "astropy":
        assert subprocess.run(["fitsverify", "-q", path], capture_output=True, check=False).returncode == 0


@pytest.mark.filterwarnings("ignore:Variable time has datetime type and a bounds variable")
def test_each_image_of_a_day_keeps_its_own_table(l1c, tmp_path):
    frames = [l1c.copy() for _ in range(4)]
    frames[1].tables["STARS"], frames[2].tables["STARS"], frames[3].tables["STARS"] = map(stars, (3, 0, 2))
    write_daily(frames, tmp_path / "day.nc")
    assert gcicorr.read(tmp_path / "day.nc", 0).tables == {}
    assert_same(gcicorr.read(tmp_path / "day.nc", 2).tables["STARS"], stars(0))
    day = xarray.load_dataset(tmp_path / "day.nc")
    day.isel(time=3).drop_encoding().to_netcdf(tmp_path / "one.nc")
    assert_same(gcicorr.read(tmp_path / "one.nc").tables["STARS"], stars(2))
    day.drop_vars("STARS_flux").to_netcdf(tmp_path / "less.nc")
    with pytest.warns(gcicorr.InputWarning, match="table_STARS.* left out"):
        assert gcicorr.read(tmp_path / "less.nc", 1).tables == {}


@pytest.mark.parametrize(("name", "table"), [("IPH", stars(1)), ("A", Table({"xy": [[1, 2]]}))])
def test_a_table_that_could_not_be_read_back_is_refused(l1c, tmp_path, name, table):
    l1c.tables[name] = table
    with pytest.raises(gcicorr.InputError, match="table"):
        gcicorr.write(l1c, tmp_path / "a.fits")


@pytest.mark.parametrize("how", ["plain", "compressed", "astropy"])
def test_every_image_extension_has_its_own_wcs(l1c, tmp_path, how):
    write(l1c, tmp_path / "a.fits", how)
    corners = l1c.wcs.calc_footprint(axes=l1c.shape[::-1])
    with fits.open(tmp_path / "a.fits") as hdus:
        assert len(hdus) >= 6
        assert (hdus["IPH"].shape != l1c.shape) == (how == "compressed")
        for hdu in hdus[1:]:
            assert hdu.header["DATE-OBS"] == l1c.meta["DATE-OBS"]
            assert_allclose(WCS(hdu.header, fix=False).calc_footprint(), corners, rtol=0, atol=1e-9)
