"""``gcicorr density`` on each kind of input, its file, and its figures."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gcicorr
from gcicorr.algorithms.hydrogen import rays
from gcicorr.cli import main
from gcicorr.density import Density, retrieve
from gcicorr.density.albedo import optical_depth
from gcicorr.density.table import read_views
from gcicorr.priors.density import DensityPriors
from gcicorr.report.density_plots import density_figure, plot_density_change, plot_density_slice

pytestmark = pytest.mark.filterwarnings("ignore::gcicorr.InputWarning")

HEADING = "radiance,x,y,z,look_x,look_y,look_z"
G = 2e-3


def scan(background, count=200):
    """Return rows like those of TWINS: from 7 radii, through a density of 200 (r / 5)^-3 at 3 to 5 radii."""
    random = np.random.default_rng(0)
    angle = np.linspace(0, 2, count)
    origin = 7 * np.column_stack([0.6 * np.cos(angle), 0.6 * np.sin(angle), np.full(count, 0.8)])
    side = np.cross(origin, random.normal(size=(count, 3)))
    sine = random.uniform(3.05, 5, (count, 1)) / 7
    look = sine * side / np.linalg.norm(side, axis=1, keepdims=True) - np.sqrt(1 - sine**2) * origin / 7
    tangent, ahead = 7 * sine[:, 0], 7 * np.sqrt(1 - sine[:, 0] ** 2)
    column = 200 * 5**3 * (1 + ahead / 7) / tangent**2 * 6.371e8
    radiance = 1e-6 * G * rays.phase_function(look) * column + background
    rows = np.column_stack([radiance * random.normal(1, 0.06, count), 6371 * origin, look])
    start, stop = rays.shadow_span(origin, look)
    return rows[start == stop]


def written(path, rows, heading=HEADING, delimiter=","):
    np.savetxt(path, rows, delimiter=delimiter, header=heading, comments="")
    return path


def views_of(path):
    return read_views(path, lambda time: G, DensityPriors())


@pytest.fixture(scope="module")
def images(processed):
    return sorted((processed / "out").glob("*wfi*_l1c.fits"))[::6]


@pytest.fixture(scope="module")
def from_images(images, processed, tmp_path_factory):
    path = tmp_path_factory.mktemp("density") / "density.nc"
    options = ["--caldb", str(processed / "cal"), "--jobs", "1", "--output-file", str(path)]
    assert main(["density", *map(str, images), *options]) == 0
    return path


def test_the_file_opens_in_xarray_with_units_times_and_a_version(from_images, images):
    data = xr.load_dataset(from_images)
    assert data["profile"].dims == data["profile_error"].dims == ("time", "radius")
    assert data["density"].dims == data["density_error"].dims == ("radius", "latitude", "longitude")
    assert data["density"].units == "cm-3" and data["radius"].values[[0, -1]] == pytest.approx([3, 25])
    header = gcicorr.read(images[0]).meta
    middle = np.datetime64(header["DATE-OBS"]) + np.timedelta64(int(header["EXPTIME"] / 2), "s")
    assert data["time"].values[0] == middle and len(data["time"]) == len(images)
    assert data.attrs["gcicorr_density_format"] == 1 and "not flight data" in data.attrs["TEXT"]
    assert (data["density_error"] > 0).all() and 0.1 <= data["scale_error"] < 0.2


def test_a_file_that_lacks_a_variable_is_refused_by_name(from_images, tmp_path):
    path = shutil.copy(from_images, tmp_path / "edited.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.renameVariable("quiet", "calm")
    with pytest.raises(gcicorr.InputError, match=r"edited\.nc: it lacks quiet"):
        Density.read(path)


def test_the_users_priors_count_and_are_recorded(tmp_path):
    rows = written(tmp_path / "rays.csv", scan(0, 30))
    retrieve(rows, g_factor=G, albedo=False, priors={"density.temperature": 250}).write(tmp_path / "a.nc")
    found = Density.read(tmp_path / "a.nc")
    assert found.priors == "density.temperature=250.0"
    assert found.optical_depth == pytest.approx(2 * optical_depth(found.radius, found.quiet_profile, 1000))


def test_sightlines_give_what_their_images_do_and_bring_their_g(from_images, images, campaign, tmp_path):
    options = ["--solar-flux", str(campaign / "reference/solar_flux.csv"), "--jobs", "1"]
    assert main(["sightlines", *map(str, images), *options, "--output-file", str(tmp_path / "rays.nc")]) == 0
    found, expected = retrieve([tmp_path / "rays.nc"] * 2), Density.read(from_images)
    assert found.profile == pytest.approx(expected.profile, rel=1e-3)
    assert found.density_error == pytest.approx(expected.density_error, rel=1e-2)


def test_a_bad_image_is_left_out_and_a_broken_file_fails_alone(images, tmp_path, capsys):
    bad = gcicorr.read(images[0])
    bad.add_finding(gcicorr.Finding("ghost", "bad", "a ghost fills the field"))
    gcicorr.write(bad, tmp_path / "bad_l1c.fits")
    (tmp_path / "broken_l1c.fits").write_text("no image")
    shutil.copy(images[1], tmp_path)
    target = tmp_path / "density.nc"
    assert (
        main(["density", str(tmp_path), "--g-factor", "2e-3", "--jobs", "1", "--output-file", str(target)])
        == 1
    )
    log = capsys.readouterr().err
    assert "1 profile, 1 left out as bad, 1 failed" in log and "one image gives a profile and no more" in log
    assert Density.read(target).density is None and "density" not in xr.load_dataset(target)


@pytest.mark.parametrize(
    ("is_table", "options", "cause"),
    [
        (False, [], "lasp.colorado.edu/lisird"),
        (True, [], "needs --g-factor"),
        (True, ["--g-factor", "2.3"], "near 2e-3"),
        (True, ["--g-factor", "2e-3", "--quiet", "2026-01-01,2026-01-02"], "no quiet interval"),
    ],
)
def test_missing_sunlight_and_impossible_options_are_refused(
    images, tmp_path, capsys, is_table, options, cause
):
    source = written(tmp_path / "rays.csv", scan(0, 30)) if is_table else images[0]
    assert main(["density", str(source), *options, "--output-file", str(tmp_path / "density.nc")]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "density.nc").exists()


@pytest.mark.parametrize("background", [0, 1500])
def test_a_tables_background_is_fitted_and_the_error_shows_the_ambiguity(tmp_path, background):
    with pytest.warns(gcicorr.InputWarning, match="hardly tell the background"):
        found = retrieve(written(tmp_path / "rays.csv", scan(background)), g_factor=G, albedo=False)
    value, error = found.at(5)
    assert abs(value - 200) < 2 * error and 15 < error < 50
    assert abs(found.background[0] - background) < 2 * found.background_error[0] < 1500
    assert len(found.time) == 1 and not found.observed[0, found.radius > 6].any()


def test_a_dated_table_of_images_shows_the_storm(views, exosphere, tmp_path):
    lines = [
        ",".join(map(str, [view.time.isoformat(), *row]))
        for view in views[:4]
        for row in np.column_stack([view.radiance, 6371 * view.origin, view.direction])
    ]
    (tmp_path / "rays.csv").write_text("\n".join([f"time,{HEADING}", *lines]))
    found = retrieve(tmp_path / "rays.csv", g_factor=views[0].g_factor, albedo=False)
    storm = np.array([exosphere.storm(found.radius, day) for day in exosphere.days(found)])
    assert storm.max() > 1.1 and found.profile / found.profile[0] == pytest.approx(
        storm / storm[0], abs=0.025
    )
    assert exosphere.score(found)["means covered"] > 90


def test_a_table_may_state_other_units_and_have_gaps(tmp_path):
    rows = scan(0, 30)
    (plain,) = views_of(written(tmp_path / "plain.csv", rows))
    other = np.vstack([rows / [1000, 6371, 6371, 6371, 1, 1, 1], np.full(7, np.nan)])
    heading = "Radiance (kR);X [Re];Y [Re];Z [Re];Look X;Look Y;Look Z"
    with pytest.warns(gcicorr.InputWarning, match="1 rows lack a value"):
        (view,) = views_of(written(tmp_path / "other.csv", other, heading, ";"))
    assert view.radiance == pytest.approx(plain.radiance) and view.origin == pytest.approx(plain.origin)


@pytest.mark.parametrize(
    ("factors", "heading", "cause"),
    [
        ([1, *[1 / 6371] * 3, 1, 1, 1], HEADING, "must be in km"),
        ([1, 1, 1, 1, 2, 2, 2], HEADING, "no unit vector"),
        ([1e6, 1, 1, 1, 1, 1, 1], HEADING, "radiance in Rayleigh"),
        ([-1, 1, 1, 1, 1, 1, 1], HEADING, "not positive"),
        ([1, 1, np.nan, 1, 1, 1, 1], HEADING, "y is empty"),
        (1, HEADING.replace("look_z", "other"), "look_z"),
    ],
)
def test_a_wrong_table_is_refused_with_its_name_and_the_cause(tmp_path, factors, heading, cause):
    with pytest.raises(gcicorr.InputError, match=f"rays.csv.*{cause}"):
        retrieve(written(tmp_path / "rays.csv", scan(0, 30) * factors, heading), g_factor=G)


def test_the_file_gives_everything_back_and_a_later_format_is_refused(found, tmp_path):
    found.write(path := tmp_path / "density.nc")
    again = Density.read(path)
    for name in vars(found).keys() - {"credit"}:
        np.testing.assert_array_equal(getattr(again, name), getattr(found, name))
    with netCDF4.Dataset(path, "a") as file:
        file.gcicorr_density_format = 2
    with pytest.raises(gcicorr.InputError, match="later gcicorr"):
        Density.read(path)


def test_the_figures_show_the_cube_and_the_storm_where_they_are(found):
    slices, change = Figure().subplots(2)
    plot_density_slice(slices, found, "xz", "density")
    drawn = slices.collections[0]
    at_midnight = np.argmin(drawn.get_coordinates()[0, :, 0]), found.longitude == 180
    north = np.argmax(drawn.get_coordinates()[0, :, 1])
    assert np.array_equal(drawn.get_array()[:, at_midnight[0]], found.density[:, 18, at_midnight[1]][:, 0])
    assert drawn.get_array()[:, north].data == pytest.approx(found.density[:, -1, 0], rel=1e-5)
    plot_density_change(change, found)
    assert change.collections[0].get_array().max() == pytest.approx(14, abs=1.5)
    legend = density_figure(found).axes[0].get_legend()
    assert {"Chamberlain, 1000 K", "Zoennchen 2022"} < {text.get_text() for text in legend.get_texts()}
