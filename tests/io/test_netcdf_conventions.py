"""Daily files as xarray re-saves them, and as CF and ISTP allow them to be written."""

from datetime import UTC, date, datetime

import netCDF4
import numpy as np
import pytest
import xarray
from astropy import units as u
from numpy.testing import assert_allclose, assert_array_equal

import gcicorr
from gcicorr import ConfigError, InputError, InputWarning
from gcicorr.instrument.observation import view_of
from gcicorr.io.netcdf.mission import file_day, parse_version
from gcicorr.io.netcdf.writer import write_daily

pytestmark = pytest.mark.filterwarnings("error::gcicorr.GcicorrWarning")
NAME = "CARRUTHERS_GCI-WFI_L1B-SCI_20260315_v1.0.nc"
SINCE_J2000 = 9569 * 86400 + 65700  # To 2026-03-15T06:15, with no leap seconds.

# xarray remarks on any time with bounds whose encoding was dropped.
pytestmark = pytest.mark.filterwarnings("ignore:Variable time has datetime type and a bounds variable")


def opened(path, **options):
    return xarray.load_dataset(path, **options).drop_encoding()


@pytest.fixture
def day(l1b, tmp_path):
    """Three images in the mission's own layout, undecoded. Three is also the length of a position."""
    frames = [l1b.multiply(factor) for factor in (1, 2, 3)]
    frames[1].meta["GCRSZ_SC"] = 5.0
    write_daily(frames, tmp_path / "bare.nc", bare=True)
    return opened(tmp_path / "bare.nc", decode_cf=False)


@pytest.fixture
def product(l1c, tmp_path):
    l1c.meta["SYSADD"] = 1234.5
    gcicorr.write(l1c, tmp_path / "whole.nc")
    return opened(tmp_path / "whole.nc")


@pytest.fixture
def reread(tmp_path):
    def reread(dataset, index=0, **options):
        dataset.to_netcdf(tmp_path / NAME, **options)
        return gcicorr.read(tmp_path / NAME, index)

    return reread


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.transpose("time", "col", "row", ...),
        lambda d: d.transpose(),
        lambda d: d.transpose("row", "col", ...).rename(row="lines", col="samples"),
        lambda d: d.transpose("time", "col", "row", ...).rename(row="row_index", col="col_index"),
        lambda d: d.transpose("time", "col", "row", ...).rename(row="pixelY", col="pixelX"),
        lambda d: d.transpose("time", "col", "row", ...).rename(row="IMAGE_NROWS", col="dim2"),
        lambda d: d.rename(row="a", col="b"),
        lambda d: d.assign_coords(quat=["qx", "qy", "qz", "qw"], xyz=list("XYZ")).isel(
            quat=[3, 0, 1, 2], xyz=[2, 1, 0]
        ),
        lambda d: d.assign(images=d.images.expand_dims("band", 1)),
        lambda d: d.assign_coords(row=np.arange(32), col=np.arange(40)).isel(row=slice(None, None, -1)),
        lambda d: d.assign_coords(row=np.arange(32) + 1, col=np.arange(40) + 0.5),
        lambda d: d.rename(row="a", col="b").assign_coords(b=("b", range(40), {"axis": "X"})).transpose(),
    ],
)
def test_dimensions_in_any_order(change, day, l1b, reread):
    frame = reread(change(day), 1)
    assert_array_equal(frame.data, 2 * l1b.data)
    assert [frame.meta[f"GCRS{axis}_SC"] for axis in "XYZ"] == [-1.2e6, -0.9e6, 5]
    assert view_of(frame).earth_pixel == pytest.approx((20, 16), abs=1e-3)


def test_one_image_without_its_time_dimension(day, l1b, reread):
    assert_array_equal(reread(day.isel(time=2)).data, 3 * l1b.data)


def test_dimensions_that_cannot_be_told_apart(day, l1b, reread, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="do not tell rows from columns"):
        reread(day.rename(row="a", col="b").transpose())
    with pytest.warns(InputWarning, match="taken as the column"):
        assert_array_equal(reread(day.rename(row="x", col="y")).data, l1b.data.T)
    (tmp_path / "names.yaml").write_text("row: x\n")
    monkeypatch.setenv("GCICORR_NETCDF_NAMES", str(tmp_path / "names.yaml"))
    assert_array_equal(reread(day.rename(row="x", col="y")).data, l1b.data)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("blanked", [False, True])
def test_a_cropped_or_flipped_product(step, blanked, product, l1c, reread):
    part = product.isel(row=slice(4, 30), col=slice(9, 33)).isel(col=slice(None, None, step)).transpose()
    if blanked:
        part["pixel_number"] = part.pixel_number.where(part.images.isel(time=0) > 1200)
    frame, expected = reread(part), l1c[4:30, 9:33]
    assert view_of(frame).earth_pixel == pytest.approx((11, 12))
    assert_allclose(frame.data, expected.data, rtol=1e-6)
    assert_allclose(frame.layers["OOB"], expected.layers["OOB"], rtol=1e-6)
    assert_array_equal(frame.dq, expected.dq)
    assert frame.meta["SYSADD"] == 1234.5


def test_a_cropped_mission_file_follows_its_coordinates(day, reread):
    part = day.assign_coords(row=np.arange(32), col=np.arange(40)).isel(row=slice(4, 30), col=slice(9, 33))
    assert view_of(reread(part)).earth_pixel == pytest.approx((11, 12))


def test_a_crop_by_one_pixel_is_told_from_counting_from_one(day, reread):
    with pytest.warns(InputWarning, match="a crop by one pixel"):
        frame = reread(day.assign_coords(row=np.arange(32)).isel(row=slice(1, None)))
    assert view_of(frame).earth_pixel == pytest.approx((20, 15))


def test_a_crop_that_nothing_records_gets_a_warning(product, reread):
    with pytest.warns(InputWarning, match=r"Earth at \(20, 16\).* cropped"):
        reread(product.drop_vars("pixel_number").isel(col=slice(14, 40)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.isel(row=slice(None, None, 2)), "row dimension was binned, thinned"),
        (lambda d: d.coarsen(col=2).mean(), "dimension was binned"),
        (lambda d: d.roll(col=3), "col dimension .* reordered"),
        (lambda d: d.assign(cam_ctr=d.cam_ctr + 1), "camera model no longer agrees"),
        (lambda d: d.assign(t_int=d.t_int * 2), "t_int no longer agrees"),
        (lambda d: d.assign_coords(time=d.time + np.timedelta64(5, "s")), "time no longer agrees"),
    ],
)
def test_edits_that_a_products_header_cannot_follow(change, cause, product, reread):
    with pytest.raises(InputError, match=cause):
        reread(change(product))


def test_without_its_header_a_product_is_read_from_its_variables(product, l1c, reread):
    frame = reread(product.assign(cam_ctr=product.cam_ctr + 1).drop_vars("fits_header"))
    assert view_of(frame).earth_pixel == pytest.approx((21, 17))
    assert_allclose(frame.sigma, l1c.sigma, rtol=1e-6)


def test_planes_in_other_units(product, l1c, reread):
    product["images"] = (product.images / 1000).drop_attrs().assign_attrs(units="kR")
    frame = reread(product)
    assert_allclose([frame.data, frame.sigma], [l1c.data, l1c.sigma], rtol=1e-6)
    assert_allclose(frame.layers["IPH"], 5e8, rtol=1e-6)


@pytest.mark.parametrize("unit", [u.R, u.kR, "ph / (s m2)", "ph / (s cm2 sr)"])
@pytest.mark.parametrize("name", ["a.nc", "a.fits"])
def test_any_unit_of_radiance_is_written_rightly(unit, name, l1c, tmp_path):
    l1c.meta["SYSADD"] = 1234.5
    gcicorr.write(l1c.convert_unit_to(unit), tmp_path / name)
    frame = gcicorr.read(tmp_path / name)
    assert_allclose(frame.data, l1c.data, rtol=1e-6)
    assert (frame.unit, frame.meta["SYSADD"]) == (l1c.unit, pytest.approx(1234.5))
    if name == "a.nc":
        assert opened(tmp_path / name).images.long_name.startswith("Radiance in Rayleigh")


@pytest.mark.parametrize(
    ("pack", "attributes"),
    [
        (lambda v: (v * 20).astype("u2").view("i2"), {"scale_factor": 0.05, "_Unsigned": "true"}),
        (lambda v: np.rint((v - 100.02) * 10).astype("i2"), {"scale_factor": "0.1", "add_offset": 100.02}),
        (lambda v: np.where(v == 0, -5, v).astype("i2"), {"valid_range": np.array([0, 3000], "i2")}),
        (lambda v: np.where(v == 0, 9e9, v), {"valid_max": 1e6}),
        (lambda v: np.where(v == 0, -99, v), {"missing_value": np.array([-98.0, -99.0])}),
        (lambda v: np.where(v == 0, -1e31, v).astype("f4"), {"FILLVAL": "-1e31"}),
        (
            lambda v: np.where(v == 0, 65535, v).astype("u2").view("i2"),
            {"_Unsigned": "true", "FILLVAL": 65535},
        ),
    ],
)
def test_packing(pack, attributes, day, l1b, image, reread):
    one = day.isel(time=[0])
    one["images"] = (one.images.dims, pack(image.astype(float))[None], attributes)
    frame = reread(one)
    assert_allclose(frame.data, l1b.data, atol=0.051)
    assert_array_equal(frame.dq, l1b.dq)


def timed(day, value, attributes):
    return day.isel(time=[0]).drop_vars("epoch").assign_coords(time=("time", [value], attributes))


@pytest.mark.parametrize(
    ("value", "attributes"),
    [
        (SINCE_J2000 * 10**9 + 69_184_000_000, {"UNITS": "ns", "TIME_BASE": "J2000"}),
        (SINCE_J2000 + 37, {"units": "s", "TIME_BASE": "J2000", "TIME_SCALE": "TAI"}),
        (SINCE_J2000 + 69.184, {"units": "seconds since 2000-01-01 12:00:00 TT"}),
        (SINCE_J2000 + 37, {"units": "seconds since 2000-1-1 12:0:0", "calendar": "tai"}),
        (SINCE_J2000 + 5, {"units": "seconds since 2000-01-01 12:00", "calendar": "utc"}),
        (SINCE_J2000 + 5, {"units": "s since 2000-01-01T12Z", "units_metadata": "leap_seconds: utc"}),
        (1773555300, {"units": "s", "TIME_BASE": "1970 (POSIX)"}),
        ((62167219200 + 1773555300) * 1000.0, {"units": "ms", "TIME_BASE": "0AD"}),
        (62135596800 + 1773555300, {"units": "seconds since 1-1-1", "calendar": "proleptic_gregorian"}),
        (62135769600 + 1773555300, {"units": "seconds since 0001-01-01 00:00:00"}),  # Julian until 1582.
        (0.25, {"units": "Hours since 2026-03-15 00:00:00 -6:00"}),
        (390, {"units": "minutes since 2026-03-15", "Bin_location": 0.5}),
        ("2026-03-15T06:15:00Z", {}),
    ],
)
def test_time_bases(value, attributes, day, reread):
    assert reread(timed(day, value, attributes)).meta["DATE-OBS"] == "2026-03-15T06:15:00.000"


def test_istps_lead_gives_the_start(day, reread):
    middle = timed(day, 390, {"units": "minutes since 2026-03-15", "DELTA_MINUS_VAR": "half"})
    frame = reread(middle.assign(half=("time", [900], {"UNITS": "s"})))
    assert frame.meta["DATE-OBS"] == "2026-03-15T06:15:00.000"


def test_time_bounds_give_the_start(day, reread):
    middle = timed(day, 390, {"units": "minutes since 2026-03-15", "bounds": "edges"})
    frame = reread(middle.assign(edges=(("time", "nv"), [[375, 405]])))
    assert (frame.meta["DATE-OBS"], "NCVAR1" in frame.meta) == ("2026-03-15T06:15:00.000", False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: timed(d, SINCE_J2000 * 10**9, {"units": "ns"}), "no epoch"),
        (lambda d: timed(d, 1, {"units": "days since 2026-03-14", "calendar": "360_day"}), "calendar"),
        (lambda d: timed(d, 1, {"units": "s", "TIME_BASE": "launch"}), "TIME_BASE"),
        (lambda d: d.assign(t_int=d.t_int.assign_attrs(units="frames")), "converted to seconds"),
        (lambda d: d.assign(cam_ctr=d.cam_ctr.assign_attrs(units="mm")), "converted to pixels"),
        (lambda d: d.assign(images=d.images.assign_attrs(scale_factor="half")), "not a number"),
        (
            lambda d: d.assign(
                spacecraft_position=d.spacecraft_position.assign_attrs(COORDINATE_SYSTEM="GSE")
            ),
            "must be GCRS",
        ),
    ],
)
def test_refusals_name_the_cause(change, cause, day, reread):
    with pytest.raises(InputError, match=cause):
        reread(change(day))


def test_a_time_far_from_the_files_day_gets_a_warning(day, reread):
    with pytest.warns(InputWarning, match="name says 2026-03-15"):
        reread(timed(day, 22_500_000, {"units": "ms", "TIME_BASE": "J2000"}))


@pytest.mark.parametrize("compress", [False, True])
def test_other_variables_are_carried_through_fits_to_the_product(compress, day, tmp_path):
    others = {
        "cam_id": ("time", np.array([7, 8, 9], "u1"), {"long_name": "Caméra"}),
        "activity_block": ("time", ["SCI_1", "it's / é ", ""]),
        "ccd_temperature": ("time", np.array([-3, 5, 9], "i2"), {"scale_factor": 0.5, "_FillValue": 5}),
        "sun": (("xyz", "time"), [[1.5, np.nan, 3]] * 3),
        "mask": (("time", "col", "row"), np.arange(3 * 40 * 32, dtype="u2").reshape(3, 40, 32)),
        "dark": (("time", "row", "col"), np.random.default_rng(0).random((3, 32, 40))),
    }
    day.assign(others).to_netcdf(tmp_path / NAME)
    for index in range(3):
        frame = gcicorr.read(tmp_path / NAME, index).multiply(2)
        gcicorr.write(frame, tmp_path / f"{index}.fits", compress=compress)
    frames = [gcicorr.read(tmp_path / f"{index}.fits") for index in range(3)]
    assert (frames[0].meta["CAM_ID"], frames[0].meta["ACTBLOCK"]) == (7, "SCI_1")
    write_daily(frames, tmp_path / "once.nc", compress=compress)
    write_daily([gcicorr.read(tmp_path / "once.nc", index) for index in range(3)], tmp_path / "twice.nc")
    given, made = (opened(tmp_path / name, decode_cf=False) for name in (NAME, "twice.nc"))
    for name in others:
        assert made[name].variable.identical(given[name].variable.transpose(*made[name].dims)), name
        assert made[name].dtype == given[name].dtype


def test_a_shifted_wcs_moves_earth_and_keeps_the_quaternions(day, reread, tmp_path):
    frame = reread(day)
    frame.wcs.wcs.crpix += [0.5, -0.25]
    gcicorr.write(frame, tmp_path / "a.nc")
    made = opened(tmp_path / "a.nc")
    assert_allclose(made.earth_loc[0], [20.5, 15.75])
    assert_array_equal(made.spacecraft_attitude[0], day.spacecraft_attitude[0])


def test_the_last_69_seconds_of_a_utc_day_are_in_the_next_file():
    assert file_day(datetime(2026, 3, 15, 23, 58, 50, tzinfo=UTC)) == date(2026, 3, 15)
    assert file_day(datetime(2026, 3, 15, 23, 58, 51, tzinfo=UTC)) == date(2026, 3, 16)


def test_the_user_sets_the_version(l1c, tmp_path):
    gcicorr.write(l1c, tmp_path / "a.nc", data_version="v1.3")
    assert opened(tmp_path / "a.nc").Data_version == "1.3"
    with pytest.raises(ConfigError, match="numbers with dots"):
        parse_version("../1")


def test_a_refined_product_says_so_and_never_replaces_an_official_file(l1c, reread, tmp_path):
    official = tmp_path / "CARRUTHERS_GCI-WFI_L1C_20260315_v1.3.nc"
    write_daily([l1c], official, bare=True)
    frame = gcicorr.read(official)
    frame.meta["REFINED"] = True
    with pytest.raises(ConfigError, match="mission's files"):
        gcicorr.write(frame, official, overwrite=True)
    gcicorr.write(frame, tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as dataset:
        assert "not an official product" in dataset.TEXT
    assert reread(opened(tmp_path / "a.nc").drop_vars("fits_header")).meta["REFINED"] is True


def test_no_name_of_a_layer_or_a_carried_variable_hides_another(day, reread, tmp_path):
    frame = reread(day.assign(dict.fromkeys(("IPH", "background", "DQ"), xarray.ones_like(day.images))))
    names = ("IPH", "BACKGROUND", "time", "stray light/2", "-x")
    frame.layers = {name: np.full(frame.shape, value, "f4") for value, name in enumerate(names, start=2)}
    gcicorr.write(frame, tmp_path / "a.nc")
    back = gcicorr.read(tmp_path / "a.nc")
    assert {name: layer[9, 9] for name, layer in back.layers.items()} == dict(
        zip(names, range(2, 7), strict=True)
    )
    assert {name: plane[9, 9] for name, plane in back.ancillary.items()} == {
        "input_IPH": 1,
        "background": 1,
        "input_DQ": 1,
    }
    gcicorr.write(back, tmp_path / "b.nc")
    assert opened(tmp_path / "b.nc").input_IPH.max() == 1
