import numpy as np
import pytest
from geometry.cameras import every_direction, looking_at
from hypothesis import example, given
from hypothesis import strategies as st

from gcicorr.core.errors import ConfigError
from gcicorr.geometry.frames import from_ecliptic, to_ecliptic, to_vectors
from gcicorr.geometry.skygrid import SkyGrid

GRID = SkyGrid(0.5)


def test_default_grid():
    grid = SkyGrid()
    assert grid.shape == (900, 1800)
    np.testing.assert_allclose(grid.wcs.wcs_pix2world([0, 1799], [0, 899], 0), [[0.1, 359.9], [-89.9, 89.9]])


@pytest.mark.parametrize("resolution", [0, -1, 0.7, 180, np.nan])
def test_a_resolution_that_does_not_tile_the_sky_is_refused(resolution):
    with pytest.raises(ConfigError, match="resolution"):
        SkyGrid(resolution)


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(0, 360))
@example(0, 0, 0)
@example(10, 90, 0)
@example(200, -81, 40)
def test_window_holds_the_image_and_its_wcs_agrees(lon, lat, roll):
    camera = looking_at(from_ecliptic(lon, lat), roll=roll)
    rows, cols = GRID.window(camera)
    inside = np.zeros(GRID.shape)
    inside[np.ix_(rows, cols)] = 1
    np.testing.assert_allclose(GRID.sample(inside, *to_ecliptic(every_direction(camera))), 1)
    assert len(set(cols)) == len(cols)
    assert len(rows) < 55
    assert abs(lat) > 45 or len(cols) < 90
    world = GRID.window_wcs(rows, cols).wcs_pix2world([0, len(cols) - 1], [0, len(rows) - 1], 0)
    corners = to_vectors(GRID.lon[cols[[0, -1]]], GRID.lat[rows[[0, -1]]])
    np.testing.assert_allclose(to_vectors(*world), corners, atol=1e-9)


@given(st.floats(-400, 400), st.floats(-89.7, 89.7))
@example(0, 0)
def test_sample_interpolates_and_wraps(lon, lat):
    sky = to_vectors(GRID.lon, GRID.lat[:, None]) @ [1, 2, 3]
    assert GRID.sample(sky, lon, lat) == pytest.approx(to_vectors(lon, lat) @ [1, 2, 3], abs=1e-4)
