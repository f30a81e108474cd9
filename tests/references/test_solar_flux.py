from datetime import UTC, datetime, timedelta

import netCDF4
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.core.errors import CalibrationWarning, InputError, MissingReferenceError
from gcicorr.references.responsivity import Responsivity
from gcicorr.references.solar_flux import SolarFlux

pytestmark = pytest.mark.filterwarnings("error::gcicorr.core.errors.CalibrationWarning")
NOON = datetime(2026, 3, 15, 12, tzinfo=UTC)
# 0.008 W/m2 is 4.892e11 photons/s/cm2, and 0.64e11 x 4.892^1.21 at line centre.
CENTRE = 4.36973e11


def day(number):
    return NOON + timedelta(days=number)


def series(values, **options):
    return SolarFlux([day(number).timestamp() for number in values], list(values.values()), **options)


def read(text, folder):
    (folder / "flux.csv").write_text(text)
    assert (SolarFlux.recognises(folder / "flux.csv"), Responsivity.recognises(folder / "flux.csv")) == (
        True,
        False,
    )
    return SolarFlux.read(folder / "flux.csv")


def assert_one_value(flux):
    assert flux.times.tolist() == [NOON.timestamp()]
    assert flux.at(NOON) == pytest.approx(CENTRE, rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "time,line_center_flux\n2026-03-15T12:00:00,4.36973e11\n",
        "Date;Line centre flux [ph/cm2/s/nm]\n15.03.2026;4,36973E+12\n",
        "time,flux (photons/s/cm2)\n20260315,4.892e11\n",
        "time (days since 1947-01-01T12:00),irradiance (W/m^2),type\n28928.0,0.008,4\n28929.0,-9999,4\n",
        "time (yyyy-MM-dd),irradiance (W/m^2),error (W/m^2)\n2026-03-15,0.008,4E-4\n2026-03-16,NaN,NaN\n",
        "time (yyyyDDD),irr_121 (mW/m^2)\n2026074,8\n",
        "time (Julian Date),irradiance (W/m^2)\n2461115.0,0.008\n",
        "time (milliseconds since 1970-01-01),irradiance\n1773576000000,0.008\n",
        "2026-03-15T12:00:00.000Z,0.008,4E-4,7\n2026-03-16T12:00:00.000Z,,,7\n",
        "time,irradiance\n03/04/2026,\n03/15/2026,0.008\n",
    ],
)
def test_text_forms(text, tmp_path):
    assert_one_value(read(text, tmp_path))


def test_the_lasp_netcdf(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("time", 2)
        for name, units, values in (
            ("time", "days since 1947-01-01 12:00:00 UTC", [28928, 28929]),
            ("irr_121", "W/m^2", [0.008, 1e30]),
        ):
            variable = dataset.createVariable(name, "f8", "time", fill_value=1e30)
            variable[:], variable.units = values, units
    assert SolarFlux.recognises(tmp_path / "a.nc")
    assert_one_value(SolarFlux.read(tmp_path / "a.nc"))


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits", None])
def test_astropy_tables(name, tmp_path):
    table = Table(
        {"time": Time(["2026-03-15T12:01:09.184"], scale="tt"), "irradiance": [0.008] * u.W / u.m**2}
    )
    if name:
        table.write(tmp_path / name)
    assert_one_value(SolarFlux.read(tmp_path / name) if name else SolarFlux.from_object(table))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,flux\n2026-03-15,4e11", "centre or its total"),
        ("time,line_center_flux\n2026-03-15,0.008", "line 2, line_center_flux: 0.008 is not credible"),
        ("time,irradiance (W/m^2/nm)\n2026-03-15,0.008", "it must be in"),
        ("time,irradiance\n03/04/2026,0.008", "line 2, time: .* day/month"),
        ("time,irradiance\n46096,0.008", "'46096' is not a date"),
        ("time,irradiance\n2026-03-15,0.008\n#DIV/0!,0.008", "line 3, time"),
        ("time,irradiance\n2026-03-15,-9999", "fill value"),
        ("time,irradiance\n2026-03-15,0.008\n2026-03-15,0.009", "line 2 and line 3 give different"),
        ("when,line_center_flux\n2026-03-15,4e11", "no time column"),
    ],
)
def test_refusals(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(text, tmp_path)


@given(st.floats(0, 1))
def test_interpolation_is_linear(fraction):
    assert series({1: 6e11, 0: 4e11}).at(day(fraction)) == pytest.approx(4e11 + 2e11 * fraction)


def test_gaps_and_ends():
    flux = series({0: 4e11, 4: 8e11, 30: 5e11})
    assert flux.at(day(-0.4)) == 4e11
    for number, expected, how in (
        (1, 5e11, "interpolated"),
        (-2, 4e11, "held"),
        (8, 8e11, "held"),
        (35, 5e11, "held"),
    ):
        with pytest.warns(CalibrationWarning, match=how):
            assert flux.at(day(number)) == expected
    for number in (-6, 17, 35.1):
        with pytest.raises(MissingReferenceError, match=r"within 5 days.*caldb add"):
            flux.at(day(number))


def test_later_files_supersede_whole_days():
    merged = SolarFlux.merge(
        [series({0: 4e11, 1: 4e11}), series({0.25: 9e11}, standin=True), series({-0.25: 5e11})]
    )
    assert (merged.flux.tolist(), merged.standin) == ([5e11, 4e11], False)


@pytest.mark.parametrize("value", [CENTRE, 0.008 * u.W / u.m**2, CENTRE * 10 * u.Unit("ph / (s cm2 nm)")])
def test_a_constant(value, tmp_path):
    SolarFlux.from_object(value).write(tmp_path / "a.csv")
    assert SolarFlux.read(tmp_path / "a.csv").at(day(1000)) == pytest.approx(CENTRE, rel=1e-5)


def test_write_round_trips(tmp_path):
    flux = series({0: 4.123456789012e11, 1.3: 5e11}, standin=True)
    flux.write(tmp_path / "a.csv")
    back = SolarFlux.read(tmp_path / "a.csv")
    assert (back.times.tolist(), back.flux.tolist(), back.standin) == (
        flux.times.tolist(),
        flux.flux.tolist(),
        True,
    )


@pytest.mark.parametrize("factor", [2.0, 0.5, 1.3])
def test_a_day_far_from_its_neighbours_is_set_aside_and_named(factor):
    flux = series({number: CENTRE * (factor if number == 0 else 1) for number in range(-6, 7)})
    with pytest.warns(CalibrationWarning) as caught:
        assert flux.at(NOON) == pytest.approx(CENTRE)
    assert f"2026-03-15 is {factor:g} times" in str(caught[0].message)
    assert flux.at(day(3)) == pytest.approx(CENTRE) and len(flux.days) == 13


def test_the_steepest_rise_of_a_solar_rotation_is_kept():
    flux = series({number: CENTRE * 1.05 ** -abs(number) for number in range(-6, 7)})
    assert flux.at(NOON) == pytest.approx(CENTRE)
