import os
import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray
from astropy import units as u
from astropy.io import fits
from astropy.time import Time

import gcicorr
from gcicorr.cli import main
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.units import RAYLEIGH
from gcicorr.core.verdict import Finding
from gcicorr.io.netcdf.conventions import add_bounds, add_time, add_variable, new_netcdf, udunits
from gcicorr.io.netcdf.credit import file_credit, merge_credit
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.io.stamps import assuming

SPELLINGS = {
    RAYLEIGH: "1e6 cm-2 s-1",
    u.photon / u.s / u.cm**2 / u.AA: "angstrom-1 cm-2 s-1",
    u.R: "795774715.5 m-2 rad-2 s-1",
    u.R_earth: "6371 km",
    u.deg: "degree",
    u.DN / u.s: "count s-1",
    u.pix: "1",
    u.cm**-3: "cm-3",
}


@pytest.mark.parametrize(("unit", "text"), SPELLINGS.items(), ids=str)
def test_units_are_spelt_for_udunits(unit, text):
    assert udunits(unit) == text
    if shutil.which("udunits2"):
        assert not subprocess.run(["udunits2", "-H", text, "-W", ""], capture_output=True, check=True).stderr


def test_a_new_file_describes_itself_and_credits_its_inputs(tmp_path):
    credit = merge_credit(
        [{"Rules_of_use": "Ask first", "history": "Monday", "Simulated": "true"}, {"history": "Tuesday"}]
    )
    with new_netcdf(tmp_path / "a.nc", "curves", "Light curves", credit, version=3) as dataset:
        add_time(dataset, Time(["2026-03-15T06:30", "2026-03-15T07:30"]), [3600, 60])
        add_variable(dataset, "radius", ["radius"], [5.0] * u.R_earth, "Radius")
        add_bounds(dataset, "radius", [4.5], [5.5])
        add_variable(dataset, "mean", ["time", "radius"], [[1.0], [np.nan]] * RAYLEIGH, "Mean")
        add_variable(dataset, "quality", ["time"], ["good", "bad"], "Verdict")
        add_variable(dataset, "scale", [], 0.05, "Error of the scale")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert data.time_bounds.values[0].astype("M8[m]").astype(str).tolist() == [
            "2026-03-15T06:00",
            "2026-03-15T07:00",
        ]
        assert (data["mean"].UNITS, data["mean"].DEPEND_0, data["mean"].DEPEND_1) == (
            "Rayleigh",
            "time",
            "radius",
        )
        assert (data.quality.values.tolist(), data.scale.item(), data.version) == (["good", "bad"], 0.05, 3)
        assert data.TEXT.startswith("Simulated, not flight data. This is not an official product")
        assert data.history.startswith("Monday\nTuesday\ngcicorr")
    with netCDF4.Dataset(tmp_path / "a.nc") as dataset:
        again = file_credit(dataset)
    assert (again["Rules_of_use"], again["Simulated"]) == ("Ask first", "true")
    assert not {"TEXT", "title", "input_title"} & again.keys()


GIVEN = {
    "Rules_of_use": "Ask the PI — first",
    "history": "Made on Monday",
    "TEXT": "Preliminary",
    "DOI": "10.1/x",
}


@pytest.fixture
def official(l1c, tmp_path):
    path = tmp_path / "CARRUTHERS_GCI-WFI_L1C_20260315_v1.3.nc"
    write_daily([l1c], path, bare=True)
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.setncatts(GIVEN | {"orbit": np.int32(7)})
        for name in ("BIN_LOCATION", "long_name", "CATDESC"):
            dataset["time"].delncattr(name)
    return path


def test_credit_passes_through_fits_and_any_number_of_rewrites(official, tmp_path):
    source = official
    for name in ("a.fits", "b.nc", "c.fits", "d.nc"):
        gcicorr.write(gcicorr.read(source), source := tmp_path / name)
    with netCDF4.Dataset(source) as dataset:
        assert (dataset.Rules_of_use, dataset.orbit, dataset.input_DOI) == (
            GIVEN["Rules_of_use"],
            7,
            "10.1/x",
        )
        assert dataset.history.splitlines() == ["Made on Monday", f"{dataset.Software}: L1C images of WFI"]
        assert dataset.TEXT.splitlines()[1:] == ["Preliminary"]
        assert not {"DOI", "input_title", "input_input_DOI"} & set(dataset.ncattrs())


@pytest.mark.skipif(not shutil.which("udunits2"), reason="udunits2 is not installed")
def test_udunits_reads_every_unit_but_the_missions_two(l1c, l1b, tmp_path):
    units = set()
    for frame in (l1b, l1c):
        gcicorr.write(frame, tmp_path / "a.nc")
        with netCDF4.Dataset(tmp_path / "a.nc") as dataset:
            units |= {variable.units for variable in dataset.variables.values()}
            assert all(
                {"CATDESC", "FIELDNAM", "VAR_TYPE"} < set(each.ncattrs())
                for each in dataset.variables.values()
            )
            assert np.diff(dataset["time_bounds"][0]) == 1800e9
    for unit in units - {"1e6 photons/s/cm2", "nanoseconds since 2000-01-01T12:00:00"}:
        assert not subprocess.run(["udunits2", "-H", unit, "-W", ""], capture_output=True, check=True).stderr


@pytest.fixture
def judged(l1c, tmp_path):
    """A day of a good image, one with stray light, and another good one."""
    l1c.meta.update(GCIQUAL="good", QUALITY="good", SYSRESP=0.07, SYSLIMB=0.01)
    l1c.add_error(ErrorTerm("zero", 3e6, "image", "measured", True, kind="additive"))
    stray = l1c.copy()
    stray.add_error(ErrorTerm("stray", 4e6, "image", "measured", False, kind="additive"))
    stray.add_finding(Finding("stray_light", "caution", "stray light is 25% of the sky", inner=14))
    write_daily([l1c, stray, l1c], tmp_path / "day.nc")
    return tmp_path / "day.nc", [l1c, stray, l1c]


def test_each_image_keeps_its_own_verdict_and_budget(judged):
    path, frames = judged
    with xarray.open_dataset(path) as day:
        assert day.quality.values.tolist() == ["good", "caution", "good"]
        assert day.flag_quality.values.tolist() == day.flag_stray_light.values.tolist() == [0, 1, 0]
        assert day.quality_reasons.values.tolist() == ["", "stray light is 25% of the sky", ""]
        assert day.usable_radii.values[1] == "1 to 14"
        assert day.systematic_additive.values == pytest.approx([3, 5, 3])
        assert day.systematic_additive_shared.values == pytest.approx([3, 3, 3])
        assert day.systematic_responsivity.values == pytest.approx([0.07] * 3)
    for index, frame in enumerate(frames):
        back = gcicorr.read(path, index)
        assert (back.verdict, back.budget) == (frame.verdict, frame.budget)


@pytest.mark.parametrize(("name", "value"), [("quality", "bad"), ("flag_quality", 2)])
def test_an_image_that_a_user_marks_bad_is_bad(judged, name, value):
    with netCDF4.Dataset(judged[0], "a") as dataset:
        dataset[name][2] = value
    assert [gcicorr.read(judged[0], index).verdict.quality for index in range(3)] == [
        "good",
        "caution",
        "bad",
    ]


@pytest.mark.parametrize(
    ("attributes", "start"),
    [
        ({}, "06:00"),
        ({"BIN_LOCATION": 0.0}, "06:15"),
        ({"long_name": "End of the integration"}, "05:45"),
        ({"CATDESC": "Milliseconds since the start of the day"}, "06:00"),
    ],
)
def test_the_file_says_where_its_time_lies_and_else_the_user(official, monkeypatch, attributes, start):
    monkeypatch.setenv("GCICORR_TIME_STAMP", "middle")
    with netCDF4.Dataset(official, "a") as dataset:
        dataset["time"].setncatts(attributes)
    for name in ("a.nc", "a.fits"):
        gcicorr.write(gcicorr.read(official), official.with_name(name))
        assert gcicorr.read(official.with_name(name)).meta["DATE-OBS"] == f"2026-03-15T{start}:00.000"


@pytest.mark.parametrize(("cards", "start"), [({}, "06:00"), ({"DATE-END": "2026-03-15T06:45:00"}, "06:15")])
def test_the_same_holds_for_fits(image, header, tmp_path, monkeypatch, cards, start):
    header.update(cards)
    fits.writeto(tmp_path / "a.fits", image, header)
    monkeypatch.setenv("GCICORR_TIME_STAMP", "Middle")
    assert gcicorr.read(tmp_path / "a.fits").meta["DATE-OBS"] == f"2026-03-15T{start}:00.000"
    monkeypatch.setenv("GCICORR_TIME_STAMP", "midle")
    with pytest.raises(gcicorr.ConfigError, match="Did you mean 'middle'"):
        gcicorr.read(tmp_path / "a.fits")


def test_the_option_moves_an_inputs_time_once(image, header, tmp_path):
    source, product = tmp_path / "input.fits", tmp_path / "product.fits"
    fits.writeto(source, image, header)
    words = ["run", "fill_holes", str(source), f"--output-file={product}", "--time-stamp=middle"]
    assert main(words) == 0
    assert "GCICORR_TIME_STAMP" not in os.environ
    assert gcicorr.read(product).meta["DATE-OBS"] == "2026-03-15T06:00:00.000"
    with assuming("end"):
        assert gcicorr.read(product).meta["DATE-OBS"] == "2026-03-15T06:00:00.000"


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_a_locked_file_is_not_called_damaged(official):
    import fcntl

    with official.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(gcicorr.InputError, match="locked, since another program"):
            gcicorr.read(official)
    assert gcicorr.read(official).shape == (32, 40)
