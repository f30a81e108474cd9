import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.algorithms.published.stars import find_stars

OPTIONS = {"centre": (75, 60), "psf_width": 3, "radial_zones": 3, "angular_slices": 4}


def sky():
    return np.random.default_rng(0).normal(100, 1, (121, 150)).astype(np.float32)


@given(st.integers(-13, 8))
def test_a_star_becomes_one_circle_at_any_scale(exponent):
    image = sky()
    image[30, 40] += 20
    image[90, 90] -= 50
    y, x = np.indices(image.shape)
    np.testing.assert_array_equal(
        find_stars(image * 10.0**exponent, **OPTIONS), np.hypot(x - 40, y - 30) <= 3
    )


def test_a_faint_star_is_found_once_its_bright_neighbour_is_masked():
    image = sky()
    image[30, 40] += 5000
    image[30, 48] += 12
    assert not find_stars(image, iterations=1, **OPTIONS)[30, 48]
    assert find_stars(image, **OPTIONS)[30, 48]


def test_each_region_has_its_own_level_and_variance():
    image = sky()
    image[60:, 75:] = 500 + 30 * (image[60:, 75:] - 100)
    image[[30, 90], [40, 110]] += 12
    stars = find_stars(image, **OPTIONS | {"centre": (74.5, 59.5)})
    assert stars[30, 40]
    assert stars.sum() == 29


def test_missing_pixels_are_never_flagged():
    image = sky()
    image[30, 40] += 20
    image[:, :39] = np.nan
    stars = find_stars(image, **OPTIONS | {"centre": (-500, 20)})
    assert stars[30, 39]
    assert not stars[:, :39].any()


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_blank_image_has_no_stars(value):
    assert not find_stars(np.full((9, 5), value), **OPTIONS).any()
