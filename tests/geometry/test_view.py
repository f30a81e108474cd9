import numpy as np
import pytest
from geometry.cameras import every_direction, looking_at
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.geometry.frames import from_ecliptic
from gcicorr.geometry.view import EARTH_RADIUS_KM, View

POSITION = 1.5e6 * from_ecliptic(200, 0)


@given(st.floats(0, 360), st.floats(-30, 30), st.floats(0, 360))
def test_radius_is_the_distance_of_closest_approach(lon, lat, roll):
    position = 1.4e6 * from_ecliptic(lon, lat)
    view = View(looking_at(-position, roll=roll), position)
    miss = np.linalg.norm(np.cross(position, every_direction(view.camera)), axis=-1)
    np.testing.assert_allclose(view.radius, miss / EARTH_RADIUS_KM, atol=1e-4)
    assert view.earth_pixel == pytest.approx((59.5, 50))
    assert view.is_nadir


@pytest.mark.parametrize("roll", [0, 130])
def test_azimuth_runs_from_dusk_through_north(roll):
    view = View(looking_at(-POSITION, roll=roll), POSITION)
    gse_y = np.cross(from_ecliptic(0, 90), POSITION / 1.5e6)
    for side, azimuth in [(gse_y, 0), (from_ecliptic(0, 90), np.pi / 2)]:
        x, y = view.camera.pixels(1.5e5 * side - POSITION)
        assert view.azimuth[round(float(y)), round(float(x))] == pytest.approx(azimuth, abs=0.03)


def test_cutout_holds_the_circle_and_little_more():
    view = View(looking_at(-POSITION), POSITION)
    inside = view.radius < 10
    assert inside[view.cutout(10)].sum() == inside.sum() > 0.6 * inside[view.cutout(10)].size


def test_earth_behind_the_camera():
    view = View(looking_at(POSITION), POSITION)
    assert not view.is_nadir
    assert view.radius[view.cutout(10)].size == 0
    np.testing.assert_allclose(view.radius, view.distance)


def test_a_view_is_shared_only_while_nothing_changes():
    first = View.shared(looking_at(-POSITION), POSITION)
    assert View.shared(looking_at(-POSITION), POSITION.copy()) is first
    assert View.shared(looking_at(-POSITION, roll=1), POSITION) is not first
