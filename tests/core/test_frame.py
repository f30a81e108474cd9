import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, NDData, StdDevUncertainty
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

from gcicorr import DQ, InputError
from gcicorr.core.field import touching_border
from gcicorr.core.frame import as_frame, as_header, header_text

SWITCHES = arrays(bool, (3, 4))


def flagged():
    frame = as_frame(CCDData(np.ones((3, 4)), unit="adu", uncertainty=StdDevUncertainty(np.ones((3, 4)))))
    frame.dq[1, 2] = DQ.STAR
    frame.layers["IPH"] = np.arange(12.0).reshape(3, 4)
    return frame


@given(masked=SWITCHES, missing=SWITCHES, refused=SWITCHES)
def test_mask_nan_and_do_not_use_come_to_agree(masked, missing, refused):
    frame = flagged()
    frame.mask, frame.data[missing] = masked, np.inf
    frame.flag(refused, DQ.DO_NOT_USE)
    frame.settle()
    for bad in (frame.mask, np.isnan(frame.data), np.isnan(frame.sigma), frame.has(DQ.DO_NOT_USE)):
        np.testing.assert_array_equal(bad, masked | missing | refused)


def test_flags_and_layers_survive_a_slice():
    part = flagged()[1:, 2:]
    assert part.dq.tolist() == [[DQ.STAR, 0], [0, 0]]
    assert part.layers["IPH"].tolist() == [[6, 7], [10, 11]]


def test_arithmetic_joins_the_flags_of_both_frames():
    first, second = flagged(), flagged()
    second.dq[1] = DQ.MOON
    assert first.subtract(second).dq[1].tolist() == [DQ.MOON, DQ.MOON, DQ.MOON | DQ.STAR, DQ.MOON]
    assert not np.shares_memory(first.multiply(2).dq, first.dq)


def test_a_copy_shares_no_array():
    frame = flagged()
    copy = frame.copy()
    for part in (
        lambda f: f.data,
        lambda f: f.sigma,
        lambda f: f.mask,
        lambda f: f.dq,
        lambda f: f.layers["IPH"],
    ):
        np.testing.assert_array_equal(part(copy), part(frame))
        assert not np.shares_memory(part(copy), part(frame))


def test_zeros_that_reach_the_border_are_outside_the_field():
    data = np.ones((20, 20), ">i2")
    data[:6, :6] = data[15, 15] = 0
    frame = as_frame(data)
    assert (frame.dq[0, 0], frame.dq[15, 15]) == (DQ.OUTSIDE_FIELD | DQ.DO_NOT_USE, 0)
    assert frame.data.dtype == np.dtype("=f4")


@given(SWITCHES)
def test_what_touches_the_border_is_what_scipy_spreads_from_it(mask):
    border = np.pad(np.zeros((1, 2), bool), 1, constant_values=True)
    np.testing.assert_array_equal(touching_border(mask), ndimage.binary_propagation(mask & border, mask=mask))


@pytest.mark.parametrize(
    "uncertainty", [InverseVariance([[0.25]]), StdDevUncertainty([[2000.0]], unit=u.mJy)]
)
def test_any_uncertainty_becomes_a_standard_deviation_in_the_images_unit(uncertainty):
    assert as_frame(NDData([[1.0]], unit=u.Jy, uncertainty=uncertainty)).sigma[0, 0] == pytest.approx(2)


def test_a_cube_is_refused():
    with pytest.raises(InputError, match="3 dimensions"):
        as_frame(np.ones((2, 2, 2)))


def test_what_fits_cannot_hold_becomes_text():
    header = as_header({"a long name": 3, "who": "Zoë\n", "gain": np.nan, "axes": (1, 2)})
    assert list(header.values()) == [3, r"Zo\xeb\n", "nan", "(1, 2)"]


@given(st.text(max_size=40))
def test_any_text_makes_a_valid_card(text):
    fits.Card("KEY", header_text(text)).verify("exception")
