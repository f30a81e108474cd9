import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.algorithms.published.holes import fill_holes

Y, X = np.indices((61, 70))
CUBIC = (50 + X - 0.02 * X * Y + 3e-4 * Y**3).astype(np.float32)


@given(st.integers(0, 69), st.integers(0, 60), st.integers(-13, 8))
def test_a_cubic_is_restored_anywhere_and_at_any_scale(x, y, exponent):
    truth, hole = CUBIC * 10.0**exponent, np.hypot(X - x, Y - y) < 3
    image = np.where(hole, np.nan, truth)
    result, filled = fill_holes(image, hole)
    np.testing.assert_allclose(result, truth, rtol=1e-4)
    np.testing.assert_array_equal(filled, hole)
    assert result.dtype == np.float32
    assert np.isnan(image[hole]).all()


def test_large_and_forbidden_holes_stay():
    image = CUBIC.copy()
    image[5:15, 5:30] = image[30:40, 5:30] = image[40, 5] = image[50:53, 50:53] = np.nan
    result, filled = fill_holes(image, Y < 45)
    assert filled.sum() == filled[5:15, 5:30].sum() == 250
    assert np.isnan(result).sum() == 251 + 9


def test_smoothing_keeps_the_noise_out_of_a_hole():
    hole = np.hypot(X % 20 - 10, Y % 20 - 10) < 4
    image = np.where(hole, np.nan, np.random.default_rng(0).standard_normal(hole.shape))
    assert fill_holes(image, hole, smoothing=100)[0][hole & (X < 60)].std() < 0.5
    assert 0.7 < fill_holes(image, hole)[0][hole & (X < 60)].std() < 1.2


def test_neighbours_all_round_a_large_hole_amplify_less_noise_than_those_of_each_pixel():
    hole = np.hypot(X - 35, Y - 30) < 9
    images = np.where(hole, np.nan, np.random.default_rng(0).standard_normal((8, *hole.shape)))
    whole, each = (
        np.std([fill_holes(image, hole, max_size=600, nearest_to=name)[0][hole] for image in images])
        for name in ("hole", "pixel")
    )
    assert whole < 0.7 * each


@pytest.mark.parametrize("known", [Y == 30, X == Y, (Y == 30) | (Y == 31), (Y == 30) & (X == 30)])
def test_neighbours_that_cannot_fix_a_cubic(known):
    image = np.where(known, np.random.default_rng(0).normal(100, 1, known.shape), np.nan)
    hole = (abs(X - 30) < 3) & (abs(Y - 33) < 2) & ~known
    result, filled = fill_holes(image, hole)
    np.testing.assert_array_equal(filled, hole)
    np.testing.assert_allclose(result[hole], 100, atol=10)


def test_nothing_is_made_from_nothing():
    assert not fill_holes(np.full((5, 5), np.nan), np.ones((5, 5), bool))[1].any()
