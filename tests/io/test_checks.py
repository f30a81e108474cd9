import numpy as np
import pytest

from gcicorr.core.errors import InputError
from gcicorr.core.frame import as_frame
from gcicorr.io.checks import check_pixels


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "no valid pixel"), (0.0, "every pixel is zero")])
def test_empty(value, cause):
    with pytest.raises(InputError, match=cause):
        check_pixels(as_frame(np.full((300, 300), value)))


def test_one_pixel_between_the_samples_is_not_empty():
    frame = as_frame(np.zeros((512, 512)))
    frame.meta["CHANNEL"] = "NFI"
    frame.data[1, 1] = 5
    check_pixels(frame)


def test_a_plateau_is_saturation_only_when_it_is_large(l1b):
    l1b.data[:3, 6:] = 65535
    check_pixels(l1b)
    l1b.data[:16, 6:] = 65535
    with pytest.raises(InputError, match=r"50% of the field .* 65535"):
        check_pixels(l1b)


def test_the_saturate_keyword(l1b):
    l1b.meta["SATURATE"] = 1640
    with pytest.raises(InputError, match=r"50% of the field .* 1640"):
        check_pixels(l1b)


def test_a_constant_image_is_saturated_only_if_it_claims_a_channel():
    frame = as_frame(np.ones((20, 20)))
    check_pixels(frame)
    frame.meta["CHANNEL"] = "WFI"
    with pytest.raises(InputError, match="saturated"):
        check_pixels(frame)


def test_the_ceiling_in_dn_does_not_refuse_a_product(l1c):
    l1c.meta["SATURATE"] = 65535
    check_pixels(l1c)
    l1c.meta["LEVEL"] = "L1B"
    with pytest.raises(InputError, match="saturated"):
        check_pixels(l1c)
