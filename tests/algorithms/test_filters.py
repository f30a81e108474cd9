import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from gcicorr.algorithms.common import filters
from gcicorr.algorithms.common.splines import cubic_basis
from gcicorr.core.field import find_blank, touching_border

shapes = st.tuples(st.integers(1, 40), st.integers(1, 40))


def random(shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


@given(shapes, st.sampled_from([1, 3, 7]))
def test_box_sum_is_a_convolution_with_ones(shape, size):
    expected = ndimage.convolve(random(shape), np.ones((size, size)), mode="constant")
    np.testing.assert_allclose(filters.box_sum(random(shape), size), expected, atol=1e-4)


@given(shapes, st.integers(1, 9))
def test_blocks_keep_the_total(shape, block):
    assert filters.block_sum(random(shape), block).sum() == pytest.approx(random(shape).sum(), abs=1e-3)


@given(shapes)
def test_convolution_with_a_lopsided_kernel(shape):
    kernel = np.arange(15.0).reshape(3, 5)
    expected = ndimage.convolve(random(shape), kernel, mode="constant")
    np.testing.assert_allclose(filters.convolve(random(shape), kernel), expected, atol=1e-3)


def test_enlarge_undoes_block_mean_on_a_plane():
    plane = np.add.outer(np.arange(32.0), 3 * np.arange(48.0))
    enlarged = filters.enlarge(filters.block_mean(plane, 4), 4, plane.shape)
    np.testing.assert_allclose(enlarged[2:-2, 2:-2], plane[2:-2, 2:-2], atol=1e-4)


@given(shapes)
def test_a_continuation_keeps_the_data_and_their_range(shape):
    image = random(shape)
    image[image < min(0.5, image.max())] = np.nan
    filled, known = filters.continue_smoothly(image), np.isfinite(image)
    np.testing.assert_array_equal(filled[known], image[known])
    assert image[known].min() - 1e-5 <= filled.min() <= filled.max() <= image[known].max() + 1e-5


@given(st.floats(1.0, 12.0))
def test_width_of_a_gaussian(width):
    assert filters.width_of(filters.gaussian_kernel(width)) == pytest.approx(width, rel=1e-6)


@given(st.floats(-50, 50), st.integers(4, 30))
def test_splines_add_up_to_one(position, count):
    assert cubic_basis(np.array([position]), count).sum() == pytest.approx(1)


def test_zeros_in_a_dark_frame_are_data_and_those_round_it_are_not():
    y, x = np.indices((200, 200)) - 100
    outside = np.hypot(x, y) > 104
    image = np.where(outside, 0, np.round(2.5 * random((200, 200))))
    image[90:100, 90:100] = 0
    blank = find_blank(image)
    assert (image[~outside] == 0).mean() > 0.1
    assert blank[outside].all() and blank[90:100, 90:100].all()
    assert blank[~outside].mean() < 0.01
    assert not touching_border(blank)[90:100, 90:100].any()


@pytest.mark.parametrize("shape", [(700, 300), (1030, 517), (40, 9000)])
def test_large_images_are_filtered_in_strips_without_seams(shape):
    image = np.random.default_rng(0).normal(size=shape)
    expected = ndimage.uniform_filter(image, 5, mode="constant") * 25
    np.testing.assert_allclose(filters.box_sum(image, 5), expected, atol=1e-9)
    np.testing.assert_array_equal(filters.dilate(image > 3, 2), ndimage.maximum_filter(image > 3, 5))
