import numpy as np
import pytest
from astropy.coordinates import GCRS, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from geometry.cameras import every_direction, looking_at
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.geometry.camera import Camera
from gcicorr.geometry.ephemeris import sun_position
from gcicorr.geometry.frames import from_ecliptic, separation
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


def test_a_shared_view_does_not_follow_a_wcs_that_is_corrected_in_place():
    camera = looking_at(-POSITION, roll=7)
    before = View.shared(camera, POSITION)
    camera.wcs.wcs.crpix += 1
    assert View.shared(Camera(camera.wcs, camera.shape), POSITION).earth_pixel == pytest.approx((60.5, 51))
    assert before.earth_pixel == pytest.approx((59.5, 50))


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
def test_the_axes_are_those_of_sunpys_gse():
    from sunpy.coordinates import GeocentricSolarEcliptic

    time = Time("2026-03-15T06:15:00", scale="tt")
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        points = CartesianRepresentation(np.eye(3) * 1e6, unit="km")
        x, y, z = (
            GeocentricSolarEcliptic(points, obstime=time)
            .transform_to(GCRS(obstime=time))
            .cartesian.xyz.value.T
        )
    sun = sun_position((time - Time("J2000", scale="tt")).sec)
    view = View(looking_at(-sun), sun / 100)
    # Aberration is 20 arcsec, and the ecliptic has moved by 12 since J2000.
    assert (
        np.degrees(separation(np.array([-view.nadir, view.dusk, view.north]), np.array([x, y, z]))).max()
        < 0.01
    )
