import numpy as np
import pytest
from geometry.cameras import every_direction, looking_at, make_wcs

from gcicorr.algorithms.published.iph import estimate, project
from gcicorr.core.errors import InputError
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import from_ecliptic, separation
from gcicorr.geometry.skygrid import SkyGrid

GRID = SkyGrid(0.5)
CELLS = from_ecliptic(GRID.lon, GRID.lat[:, None])
AHEAD = from_ecliptic(90, 5)
ANGLE = np.degrees(separation(CELLS, AHEAD))
NARROW = looking_at(AHEAD, scale=0.03)
CAMERAS = {
    "solstice": looking_at(AHEAD, roll=30),
    "longitude 0": looking_at(from_ecliptic(0.3, -20), roll=200),
    "north pole": looking_at(from_ecliptic(40, 88)),
    "south pole": looking_at(from_ecliptic(0, -90), roll=10),
    "galactic": Camera(make_wcs(30, 10, (101, 120), 0.15, 0, ("GLON-TAN", "GLAT-TAN")), (101, 120)),
}
everywhere = pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)


def iph(directions):
    return 3 + directions @ [1.0, -0.7, 0.9] + directions[..., 0] ** 2


def noisy_map():
    return iph(CELLS) * np.random.default_rng(0).normal(1, 0.01, GRID.shape)


@everywhere
def test_an_image_lands_on_its_own_sky(camera):
    rows, cols, values = project(iph(every_direction(camera)).astype(np.float32), camera, GRID)
    cells, covered = CELLS[np.ix_(rows, cols)], np.isfinite(values)
    error = np.abs(values / iph(cells) - 1)[covered]
    assert error.max() < 3e-3
    assert np.median(error) < 2e-5
    area = (covered * np.cos(np.radians(GRID.lat[rows, None]))).sum() * GRID.resolution**2
    assert area == pytest.approx(101 * 120 * 0.15**2, rel=0.04)


def test_projection_averages_and_respects_the_mask():
    image = np.random.default_rng(0).normal(10, 1, NARROW.shape) * 1e-13
    image[::3, ::3] = image[:, 64:] = np.nan
    rows, cols, values = project(image, NARROW, GRID)
    x, y = NARROW.pixels(CELLS[np.ix_(rows, cols)])
    assert np.isnan(values[x > 66]).all()
    np.testing.assert_allclose(values[(x > 0) & (x < 56) & (y > 0) & (y < 88)], 1e-12, rtol=0.02)


@everywhere
def test_a_full_map_gives_the_sky_back(camera):
    image, extrapolated = estimate(iph(CELLS), np.ones(GRID.shape), GRID, camera, order=3)
    np.testing.assert_allclose(image, iph(every_direction(camera)), rtol=5e-4)
    assert not extrapolated.any()


def test_long_measurements_outweigh_short_ones():
    short = np.indices(GRID.shape)[1] % 4 < 2
    image, _ = estimate(np.where(short, 2.0, 1.0), np.where(short, 1, 999), GRID, NARROW, order=2)
    np.testing.assert_allclose(image, 1, atol=0.02)


def test_an_annulus_is_bridged():
    camera, ring = CAMERAS["solstice"], (ANGLE > 5.5) & (ANGLE < 7.5)
    image, extrapolated = estimate(np.where(ring, noisy_map(), np.nan), 1.0 * ring, GRID, camera, order=3)
    angle = np.degrees(separation(every_direction(camera), AHEAD))
    np.testing.assert_allclose(image[angle < 7], iph(every_direction(camera))[angle < 7], rtol=0.01)
    assert extrapolated[angle < 4.5].all()
    assert not extrapolated[abs(angle - 6.5) < 0.5].any()


def test_a_narrow_field_borrows_from_the_sky_round_it():
    image, extrapolated = estimate(noisy_map(), 1.0 * (abs(ANGLE - 8) < 1), GRID, NARROW, order=2)
    np.testing.assert_allclose(image, iph(every_direction(NARROW)), rtol=0.01)
    assert extrapolated.all()


@pytest.mark.parametrize("cells", [np.s_[190, 181], np.s_[190, 170:190], np.s_[200:203, 190:193]])
def test_sparse_coverage_lowers_the_order(cells):
    time = np.zeros(GRID.shape)
    time[cells] = 100
    image, extrapolated = estimate(noisy_map(), time, GRID, CAMERAS["solstice"], order=3)
    np.testing.assert_allclose(image, iph(AHEAD), rtol=0.25)
    assert extrapolated.all()


def test_a_map_of_another_sky_is_refused():
    with pytest.raises(InputError, match=r"no measurement .* longitude 90\.0"):
        estimate(iph(CELLS), 1.0 * (ANGLE > 30), GRID, NARROW, order=2)
