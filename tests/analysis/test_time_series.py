"""Light curves, from Python and from the shell. Every image is made up."""

import csv
import tracemalloc

import netCDF4
import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable, Table
from report.images import DISTANCE_KM, lopsided, made_up

import gcicorr
from gcicorr import DQ, CalibrationWarning, InputError, InputWarning
from gcicorr.analysis import image_radius, polar_bins, radial_profile, series, tangent_radius, time_series
from gcicorr.cli import main
from gcicorr.simulate.official import write_official

OURS = {"GCIVERS": "1", "GCINSTEP": 0, "SYSRESP": 0.04, "SYSADD": 3e6, "FLATERR": 0.0}


def image(hour, level=100, **cards):
    """Return a frame that is 10% brighter at dusk and 20% in the north."""

    def rayleigh(_, azimuth):
        return level * (1 + 0.1 * np.sign(np.cos(azimuth)) + 0.2 * np.sign(np.sin(azimuth)))

    return made_up(rayleigh, roll=31, **OURS | {"DATE-OBS": f"2026-03-20T{hour:02d}:00:00"} | cards)


@pytest.fixture
def folder(tmp_path):
    """Three images, whose names are not in time order."""
    for name, hour in zip("abc", (9, 3, 6), strict=True):
        gcicorr.write(image(hour, 100 * hour), tmp_path / "in" / f"{name}.fits")
    return tmp_path / "in"


def run(*words):
    return main(["timeseries", *map(str, words)])


def test_rows_are_in_time_order_and_in_rayleigh(folder):
    table = time_series(folder, [2, 4, 6])
    assert list(table["time"].isot[::2]) == [f"2026-03-20T0{hour}:15:00.000" for hour in (3, 6, 9)]
    assert table["mean"].to_value(u.R) == pytest.approx(np.repeat([300, 600, 900], 2), rel=1e-3)
    assert table["error"].to_value(u.R) == pytest.approx(10 / np.sqrt(table["pixels"]), rel=1e-4)
    assert table["systematic"].to_value(u.R) == pytest.approx(np.hypot(3, 0.04 * table["mean"].value))


@pytest.mark.parametrize(
    ("sectors", "expected"),
    [
        ("dawn-dusk", {"dusk": 110, "dawn": 90}),
        ("north-south", {"north": 120, "south": 80}),
        (4, {"az45": 130, "az135": 110, "az225": 70, "az315": 90}),
    ],
)
def test_sectors_are_named(sectors, expected):
    table = time_series(image(1), [2, 7], sectors)
    assert dict(zip(table["sector"], table["mean"].value, strict=True)) == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "nc"])
def test_each_format_holds_the_table_however_many_parts_it_came_in(folder, suffix, monkeypatch):
    expected, target = time_series(folder, [2, 4, 6], 3), folder / f"curves.{suffix}"
    monkeypatch.setattr(series, "_ROWS_AT_ONCE", 1)
    for _ in range(2):  # The second run finds the first one's result among its inputs, and replaces it.
        assert run(folder, "--edges", "2,4,6", "--sectors", 3, "--output-file", target) == 0
    if suffix == "nc":
        with netCDF4.Dataset(target) as dataset:
            table = Table({name: np.array(variable[:]) for name, variable in dataset.variables.items()})
            assert (
                netCDF4.num2date(table["utc"][0], dataset["utc"].units).isoformat() == "2026-03-20T03:15:00"
            )
    else:
        table = Table.read(target)
    assert [str(time) for time in table["time"]] == list(expected["time"].isot)
    assert list(table["sector"]) == list(expected["sector"])
    for name in ("inner", "mean", "error", "systematic"):
        assert np.asarray(table[name]) == pytest.approx(np.asarray(expected[name]))


def test_jobs_do_not_change_the_result(folder, tmp_path):
    for jobs in (1, 2):
        assert run(folder, "--edges", "2,4", "--jobs", jobs, "--output-file", tmp_path / f"{jobs}.csv") == 0
    assert (tmp_path / "1.csv").read_text() == (tmp_path / "2.csv").read_text()


def test_memory_does_not_grow_with_the_files(tmp_path):
    def peak(count):
        tracemalloc.start()
        run(*paths[:count], "--edges", "2,4", "--output-file", tmp_path / "a.csv")
        with_peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return with_peak[1]

    paths = [tmp_path / f"{hour}.fits" for hour in range(6)]
    for hour, path in enumerate(paths):
        gcicorr.write(image(hour, size=384), path)
    peak(1)
    assert peak(6) < peak(2) + 384 * 384 * 4 * 2


def test_text_from_files_is_no_formula_in_a_spreadsheet(tmp_path):
    gcicorr.write(image(1, FILTER='=HYPERLINK("x"),1'), tmp_path / "@a.fits")
    assert run(tmp_path / "@a.fits", "--edges", "2,4", "--output-file", tmp_path / "a.csv") == 0
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (row["filter"], row["file"]) == ('\'=HYPERLINK("x"),1', "'@a.fits")


def test_the_solar_flux_divides_where_it_is_known():
    flux = {"time": ["2026-03-20T00:00", "2026-03-21T00:00"], "line_center_flux": [4e11, 4e11]}
    with pytest.warns(CalibrationWarning, match="does not cover"):
        table = time_series(
            [image(1), image(1, **{"DATE-OBS": "2026-05-01T00:00:00"})], [2, 6], solar_flux=flux
        )
    at_earth = 4e11 / 0.9958**2  # Earth's distance on 20 March, in au
    assert table["solar_flux"].value == pytest.approx([at_earth, np.nan], rel=2e-4, nan_ok=True)
    assert (table["mean_over_flux"].value * at_earth) == pytest.approx([100, np.nan], rel=1e-3, nan_ok=True)


def test_an_official_file_gets_a_measured_error_and_no_systematic(tmp_path):
    frames = [made_up(lambda radius, _: 300 + 0 * radius, size=256, sigma=0.3) for _ in range(2)]
    frames[1].meta["DATE-OBS"] = "2026-03-20T02:00:00"
    for seed, frame in enumerate(frames):
        frame.data += np.random.default_rng(seed).normal(0, 20e6, frame.shape)
    write_official(frames, tmp_path / "CARRUTHERS_GCI-NFI_L1C_20260320_v1.3.nc", release=2)
    with pytest.warns(InputWarning, match="l1c_refine"):
        table = time_series(tmp_path, [5, 10])
    assert (list(table["index"]), set(table["origin"])) == ([1, 0], {"official"})
    assert table["error"].value == pytest.approx(20 / np.sqrt(table["pixels"]), rel=0.2)
    assert np.isnan([table["systematic"].value, table["systematic_additive"].value]).all()
    assert set(table["quality"]) == {"caution"}


def test_a_bad_input_fails_alone(folder, tmp_path, capsys):
    (folder / "torn.fits").write_bytes((folder / "a.fits").read_bytes()[:4000])
    counts = image(12)
    counts.uncertainty, counts.unit = None, u.DN
    gcicorr.write(counts, folder / "counts.fits")
    assert run(folder, "--edges", "2,4", "--output-file", tmp_path / "a.ecsv") == 1
    assert len(QTable.read(tmp_path / "a.ecsv")) == 3
    assert "counts.fits: the image is in 'DN'" in capsys.readouterr().err
    with pytest.warns(InputWarning, match="2 in all"):
        assert len(time_series(folder, [2, 4]).meta["failed"]) == 2
    with pytest.raises(InputError, match=r"torn\.fits"):
        time_series(folder / "torn.fits", [2, 4])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--edges", "2;4"], "commas"),
        (["--edges", "4,2"], "rising"),
        (["--sectors", "east"], "dawn-dusk"),
        (["--over-solar-flux"], "needs --solar-flux"),
        (["--output-file", "a.xlsx"], "must end in"),
        (["--output-file", "notes.csv"], "--overwrite"),
        (["--output-file", "notes.csv/a.csv"], "cannot write the time series there"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(folder, words, cause, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "notes.csv").write_text("mine")
    assert run(folder, "--edges", "2,4", "--output-file", "a.csv", *words) == 2
    assert cause in capsys.readouterr().err
    assert (folder / "notes.csv").read_text() == "mine"


def test_an_input_is_never_overwritten(tmp_path):
    gcicorr.write(image(1), tmp_path / "a.nc")
    assert run(tmp_path, "--edges", "2,4", "--output-file", tmp_path / "a.nc", "--overwrite") == 2
    assert gcicorr.read(tmp_path / "a.nc").shape == (64, 64)


def test_the_image_radius_grows_as_the_tangent():
    frame, distance = made_up(lambda radius, _: radius, scale=5e-3), DISTANCE_KM / 6371
    expected = distance * np.tan(np.arcsin(tangent_radius(frame) / distance))
    np.testing.assert_allclose(image_radius(frame), expected, rtol=1e-4, atol=1e-3)
    (row,) = radial_profile(frame, [24, 26], radius="image")
    assert row["mean"].value / 1e6 / row["radius"] == pytest.approx(1 - (25 / distance) ** 2 / 2, abs=2e-4)


def test_the_even_mean_does_not_feel_a_mask():
    frame = made_up(size=256, scale=3e-4)
    frame.flag((tangent_radius(frame) < 3.5) & (np.arange(256) < 100), DQ.INTERPOLATED)
    inside, beyond = radial_profile(frame, [3, 5, 50])
    true = 1e10 * np.log(5 / 3) / ((5**2 - 3**2) / 2)
    assert inside["mean"].value < 0.98 * true
    assert inside["even_mean"].value == pytest.approx(true, rel=1e-3)
    assert np.isnan(beyond["even_mean"])


def test_the_even_mean_does_not_feel_the_moon_on_the_bright_side():
    frame, (y, x) = made_up(lopsided, size=256, scale=3e-4), np.mgrid[:256, :256]
    whole = polar_bins(frame, [3, 5], "north-south")["mean"].value
    frame.flag(np.hypot(x - 72, y - 140) < 22, DQ.MOON | DQ.DO_NOT_USE)
    frame.settle()
    table = polar_bins(frame, [3, 5], "north-south")
    assert table["mean"][0].value < 0.99 * whole[0]
    assert table["even_mean"].value == pytest.approx(whole, rel=3e-3)


def test_a_pointing_error_counts_for_sectors_and_not_for_rings():
    frame = made_up(size=128, scale=5e-4, POINTERR=1.0)
    shifted = frame.copy()
    shifted.data[:] = np.roll(frame.data, 1, axis=1)
    before, after = (polar_bins(each, [3, 6], "dawn-dusk") for each in (frame, shifted))
    assert before["systematic_pointing"].value == pytest.approx(
        np.abs(after["mean"] - before["mean"]).value, rel=0.1
    )
    assert radial_profile(frame, [3, 6])["systematic_pointing"][0] < 0.02 * before["systematic_pointing"][0]
