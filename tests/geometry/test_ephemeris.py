from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.coordinates import get_body_barycentric
from astropy.time import Time

from gcicorr.core.errors import ConfigError
from gcicorr.geometry.clock import to_tt
from gcicorr.geometry.ephemeris import BODIES, body_position, sun_line_rotation, sun_position
from gcicorr.geometry.frames import separation, unit

ARCSEC = np.radians(1 / 3600)


def test_moon_and_sun_are_where_dscovr_recorded_them():
    """The positions are from NASA's DSCOVR/EPIC record 20240531002713, in J2000 km."""
    tt = to_tt(datetime(2024, 5, 31, 0, 25, 39, tzinfo=UTC))
    assert np.linalg.norm(body_position("moon", tt) - [354682.9, -88716.8, -56498.4]) < 15
    assert separation(sun_position(tt), np.array([52562709, 130536022, 56585025])) < 15 * ARCSEC


@pytest.mark.parametrize("name", [name for name in BODIES if name != "moon"])
def test_planets_are_seen_where_their_light_left(name):
    def barycentric(body, seconds):
        time = Time(2451545.0, seconds / 86400, format="jd", scale="tdb")
        return get_body_barycentric(body, time, "builtin").xyz.to_value("km")

    tt = 8.5e8
    delay = np.linalg.norm(barycentric(name, tt) - barycentric("earth", tt)) / 299792.458
    expected = barycentric(name, tt - delay) - barycentric("earth", tt)
    assert separation(body_position(name, tt), expected) < 0.05 * ARCSEC


def test_rotation_follows_the_sun():
    before, after = unit(sun_position([8e8 - 600, 8e8 + 600]))
    np.testing.assert_allclose(sun_line_rotation(8e8), np.cross(before, after) / 1200, atol=1e-12)


def test_unknown_body():
    with pytest.raises(ConfigError, match="Did you mean 'saturn'"):
        body_position("satrun", 0)


@pytest.mark.parametrize("tt", [8.2e8, 8.3e8])
def test_the_sun_is_astropys(tt):
    time = Time(2451545.0, tt / 86400, format="jd", scale="tdb")
    sun, earth = (get_body_barycentric(body, time, "builtin").xyz.to_value("km") for body in ("sun", "earth"))
    np.testing.assert_allclose(sun_position(tt), sun - earth, atol=1)
