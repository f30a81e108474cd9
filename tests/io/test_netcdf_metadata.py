import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray
from astropy import units as u
from astropy.time import Time

from gcicorr.core.units import RAYLEIGH
from gcicorr.io.netcdf.conventions import add_bounds, add_time, add_variable, new_netcdf, udunits
from gcicorr.io.netcdf.credit import file_credit, merge_credit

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
    assert sorted(udunits(unit).split()) == sorted(text.split())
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
