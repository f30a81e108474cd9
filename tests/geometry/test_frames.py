import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.geometry.frames import from_ecliptic, separation, to_ecliptic, to_vectors

longitudes, latitudes = st.floats(0, 360), st.floats(-90, 90)


@given(longitudes, latitudes)
def test_ecliptic_is_astropys(lon, lat):
    expected = SkyCoord(lon, lat, unit="deg", frame=BarycentricMeanEcliptic).icrs.cartesian.xyz.value
    assert separation(from_ecliptic(lon, lat), expected) < 1e-9
    assert separation(to_vectors(*to_ecliptic(expected)), to_vectors(lon, lat)) < 1e-9


@pytest.mark.parametrize("degrees", [1e-7, 30, 179.9999])
def test_separation_is_exact_at_any_angle_and_length(degrees):
    assert np.degrees(separation(5 * to_vectors(0, 0), to_vectors(degrees, 0))) == pytest.approx(degrees)
