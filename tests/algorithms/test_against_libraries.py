"""The helpers that are kept for their speed give what the library functions give."""

import numpy as np
import pytest
from astropy.nddata import block_reduce, overlap_slices
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal
from scipy.interpolate import BSpline

from gcicorr.algorithms.common.background import savitzky_golay
from gcicorr.algorithms.common.boxes import neighbourhoods, overlap
from gcicorr.algorithms.common.filters import block_sum, box_sum, enlarge
from gcicorr.algorithms.common.splines import cubic_weights
from gcicorr.algorithms.fitting.medians import median, quantile, row_medians

IMAGE = np.random.default_rng(0).normal(size=(24, 36)).astype(np.float32)


@given(st.sampled_from([1, 3, 5, 7]))
def test_box_sums(size):
    theirs = ndimage.uniform_filter(IMAGE, size, mode="constant") * size**2
    np.testing.assert_allclose(box_sum(IMAGE, size), theirs, atol=1e-4)


@given(st.sampled_from([2, 3, 4]))
def test_block_sums_and_their_enlargement(block):
    blocks = block_sum(IMAGE, block)
    np.testing.assert_allclose(blocks, block_reduce(IMAGE, block), atol=1e-5)
    theirs = ndimage.zoom(blocks, block, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(enlarge(blocks, block, IMAGE.shape), theirs, atol=1e-4)


def test_medians_of_rows_with_gaps():
    gappy = np.where(IMAGE > 1, np.nan, IMAGE)
    np.testing.assert_allclose(row_medians(gappy), np.nanmedian(gappy, axis=1), atol=1e-6)


@given(st.integers(1, 24), st.floats(0, 1))
def test_quantile_is_numpys(rows, fraction):
    fractions = [0, fraction, 1]
    np.testing.assert_allclose(
        quantile(IMAGE[:rows], fractions), np.quantile(IMAGE[:rows], fractions), atol=1e-6
    )


@given(st.floats(-20, 20))
def test_cubic_splines_are_scipys(position):
    knots, weights = cubic_weights(np.array([position]))
    spline = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
    np.testing.assert_allclose(weights, np.nan_to_num(spline(position - knots)), atol=1e-12)


def test_savitzky_golay():
    series = IMAGE[0].astype(float)
    np.testing.assert_allclose(savitzky_golay(series)[4:-4], signal.savgol_filter(series, 9, 2)[4:-4])


@given(st.integers(0, 23), st.integers(0, 35))
def test_stamps_at_the_images_edge(y, x):
    assert overlap(y, x, (7, 9), IMAGE.shape) == overlap_slices(IMAGE.shape, (7, 9), (y, x), mode="partial")
    theirs = np.pad(IMAGE, 2, constant_values=np.nan)[y : y + 5, x : x + 5]
    np.testing.assert_array_equal(neighbourhoods(IMAGE, np.array([y]), np.array([x]), 2)[0], theirs.ravel())


@pytest.mark.parametrize("axis", [None, 0, 1, -1])
@pytest.mark.parametrize("shape", [(1, 1), (6, 9), (7, 5)])
def test_median_is_numpys(shape, axis):
    values = IMAGE[: shape[0], : shape[1]]
    np.testing.assert_array_equal(median(values, axis), np.median(values, axis))


@pytest.mark.parametrize("block", [1, 4, 255, 256, 400])
def test_a_mask_is_counted_in_blocks_of_any_size(block):
    sides = [np.diff([*range(0, size, block), size]) for size in (300, 270)]
    np.testing.assert_array_equal(block_sum(np.ones((300, 270), bool), block), np.outer(*sides))
