from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from geometry.cameras import every_direction, looking_at
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from gcicorr.geometry.bodies import body_masks
from gcicorr.geometry.clock import to_tt
from gcicorr.geometry.ephemeris import body_position, sun_line_rotation
from gcicorr.geometry.frames import ECLIPTIC_NORTH, separation, unit
from gcicorr.geometry.view import View

MIDDLE = datetime(2026, 11, 22, 14, tzinfo=UTC)
TT = to_tt(MIDDLE)
MOON = body_position("moon", TT)
SIDE = unit(np.cross(ECLIPTIC_NORTH, MOON))
SCALE = 0.007


def masks(view, exposure=0.0, **options):
    return body_masks(view, MIDDLE - timedelta(seconds=exposure / 2), exposure, **{"margin": 0} | options)


def view_from(miss_km, *, near_side=False, at=None):
    """A view from where the line to the Moon passes `miss_km` from Earth's centre."""
    position = MOON + (1.1e6 if near_side else -1.9e6) * unit(MOON - miss_km * SIDE)
    return View(looking_at((0 if at is None else at) - position, (201, 240), SCALE, roll=25), position)


def disk(view, sight):
    return separation(every_direction(view.camera), sight) < 1738 / np.linalg.norm(sight)


def test_a_snapshot_is_the_disk_and_the_margin():
    view = view_from(2e5, at=MOON)
    truth = disk(view, MOON - view.position)
    found = masks(view, margin=5)
    assert list(found) == ["moon"]
    distance = ndimage.distance_transform_edt(~truth)
    assert found["moon"][distance <= 5].all()
    assert not found["moon"][distance > 8].any()


@given(st.floats(0, 2 * np.pi), st.booleans())
def test_the_whole_track_is_masked_whatever_the_halo_velocity(angle, nadir):
    view = view_from(9000, near_side=True) if nadir else view_from(2e5, at=MOON)
    assert view.is_nadir == nadir
    halo = 0.33 * (np.cos(angle) * view.dusk + np.sin(angle) * view.north)
    velocity = np.cross(sun_line_rotation(TT), view.position) + halo
    truth = np.zeros(view.camera.shape, bool)
    for seconds in (-1800, 0, 1800):
        position = view.position + velocity * seconds
        tracking = Rotation.from_rotvec(nadir * np.cross(unit(position), unit(view.position)))
        truth |= disk(view, tracking.apply(body_position("moon", TT + seconds) - position))
    mask = masks(view, 3600)["moon"]
    assert mask[truth].all()
    assert mask.sum() < 2 * truth.sum()


def test_earth_hides_what_is_behind_it_but_not_what_is_in_front():
    assert masks(view_from(0), 1800, margin=4) == {}
    assert masks(view_from(0, near_side=True), 1800)["moon"][100, 120]


def test_only_the_visible_part_of_a_setting_moon_is_masked():
    view = view_from(6371)
    truth, mask = disk(view, MOON - view.position), masks(view)["moon"]
    assert mask[truth & (view.radius > 1.001)].all()
    assert truth[view.radius < 0.999].any()
    assert not mask[view.radius < 0.999].any()


@pytest.mark.parametrize(
    ("beyond", "margin", "touches"), [(4, 0, True), (14, 0, False), (14, 8, True), (30, 8, False)]
)
def test_a_moon_centred_off_the_image(beyond, margin, touches):
    """The Moon is 7.5 pixels in radius."""
    centred = view_from(2e5, at=MOON)
    camera = looking_at(centred.camera.directions(240 + beyond - 0.5, 100), (201, 240), SCALE, roll=25)
    assert ("moon" in masks(View(camera, centred.position), margin=margin)) == touches


def test_a_planet_is_masked_along_the_error_of_its_ephemeris():
    position, uranus = -1.5e6 * SIDE, body_position("uranus", TT)
    view = View(looking_at(uranus - position, (101, 101), 0.0035), position)
    mask, sight = masks(view)["uranus"], unit(uranus - position)
    along, error = np.cross(ECLIPTIC_NORTH, sight), np.radians(86 / 3600)
    for offset, masked in [(along, True), (-along, True), (ECLIPTIC_NORTH, False)]:
        x, y = view.camera.pixels(sight + error * offset)
        assert mask[round(float(y)), round(float(x))] == masked
    assert masks(view, bodies=["moon", "mars"]) == {}
