from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import from_ecliptic, separation
from gcicorr.simulate import Campaign
from gcicorr.simulate.instrument import Instrument
from gcicorr.simulate.orbit import HaloOrbit
from gcicorr.simulate.pointing import Pointing
from gcicorr.simulate.solar_system import geocentric

WFI = Instrument("WFI", Campaign().wfi)


@given(lon=st.floats(0, 360), lat=st.floats(-90, 90), roll=st.floats(-180, 180))
def test_the_wcs_describes_the_camera_with_its_target_on_the_middle_pixel(lon, lat, roll):
    target = from_ecliptic(lon, lat)
    pointing = Pointing(WFI, target, roll)
    camera = Camera(pointing.wcs(), (512, 512))
    assert camera.pixels(target) == pytest.approx((256, 256), abs=1e-5)
    assert camera.pixels(pointing.direction(20, 400)) == pytest.approx((20, 400), abs=1e-5)


@pytest.mark.parametrize(("roll", "way_north"), [(0, (0, -1)), (90, (-1, 0))])
def test_north_is_towards_row_0_until_the_camera_rolls(roll, way_north):
    step = Pointing(WFI, from_ecliptic(70, 5), roll).pixels(from_ecliptic(70, 6)) - 256
    assert step / np.hypot(*step) == pytest.approx(way_north, abs=0.002)
    assert np.hypot(*step) == pytest.approx(28.2, abs=0.1)


@given(phase=st.floats(0, 360), day=st.floats(0, 20_000))
def test_the_halo_stays_round_l1(phase, day):
    epoch = datetime(2000, 1, 1, tzinfo=UTC)
    times = [epoch + timedelta(days=day)]
    position = HaloOrbit(epoch, phase, 2e5).positions(times)[0]
    assert 1.2e6 < np.linalg.norm(position) < 1.66e6
    assert 6 < np.degrees(separation(position, geocentric(["sun"], times)["sun"][0])) < 27


def test_the_moon_covers_the_sun_in_the_eclipse_of_august_2026():
    bodies = geocentric(["sun", "moon"], [datetime(2026, 8, 12, 17, 46, tzinfo=UTC)])
    assert np.degrees(separation(bodies["sun"], bodies["moon"])) < 1
