import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import gcicorr
from gcicorr import DQ
from gcicorr.core.frame import RADIANCE_UNIT, Frame, as_frame

SHAPE = (150, 203)
pytestmark = pytest.mark.parametrize("name", ["a.fits", "a.nc"])


@pytest.fixture
def frame(l1c):
    """Noise that varies fivefold, a smooth layer, a sharp one, and every flag."""
    y, x = np.indices(SHAPE)
    sigma = 1e7 * (1 + 4 * np.exp(-np.hypot(x - 90, y - 70) / 10))
    noise = sigma * np.random.default_rng(0).standard_normal(SHAPE)
    frame = as_frame(Frame(3 * sigma + noise, unit=RADIANCE_UNIT, meta=l1c.meta, wcs=l1c.wcs))
    frame.sigma = sigma
    frame.layers["IPH"] = (5e8 + 2e7 * np.sin(x / 90 + y / 70)).astype("f4")
    frame.layers["Stripes"] = np.where(y > 100, np.nan, 1e6 * (x % 3)).astype("f4")
    frame.dq[80, : len(DQ)], frame.dq[:64] = list(DQ), DQ.DO_NOT_USE
    frame.settle()
    return frame


@pytest.mark.parametrize("compress", [False, True])
def test_everything_comes_back_far_within_the_noise(name, compress, frame, tmp_path):
    gcicorr.write(frame, tmp_path / name, compress=compress)
    back, sigma = gcicorr.read(tmp_path / name), frame.sigma
    error = ((back.data - frame.data) / sigma)[~frame.mask]
    assert np.abs(error).max() < (0.064 if compress else 1e-6)
    assert abs(error.mean()) < 1e-3
    assert_allclose(back.sigma, sigma, rtol=0.008)
    assert_array_equal(back.dq, frame.dq, strict=True)
    assert list(back.layers) == ["IPH", "Stripes"]
    for key, layer in frame.layers.items():
        assert_allclose(back.layers[key], layer, rtol=0, atol=1e7 / 63)
    assert (back.unit, back.meta["RECORD"]) == (frame.unit, frame.meta["RECORD"])
    assert_array_equal(back.wcs.wcs.crpix, frame.wcs.wcs.crpix)


def test_it_is_smaller_and_the_same_every_time(name, frame, tmp_path):
    contents = []
    for compress in (False, True, True):
        gcicorr.write(frame, tmp_path / name, compress=compress)
        contents.append((tmp_path / name).read_bytes())
    gcicorr.write(frame[80:82, :2], tmp_path / f"tiny{name}")
    metadata = (tmp_path / f"tiny{name}").stat().st_size
    assert len(contents[1]) - metadata < (len(contents[0]) - metadata) / 3
    assert contents[1] == contents[2]
    if name == "a.fits":
        with fits.open(tmp_path / name) as hdus:
            assert (hdus[0].header["GCIFMT"], hdus["IPH"].data.size) == (2, 20 * 27)
            assert_allclose(hdus["SCI"].data, frame.data, rtol=0, atol=1e7 / 15)


def test_rewriting_adds_no_more_error(name, frame, tmp_path):
    back = frame
    for _ in range(3):
        gcicorr.write(back, tmp_path / name, compress=True)
        back = gcicorr.read(tmp_path / name)
    assert np.nanstd((back.data - frame.data) / frame.sigma) < 0.04


@pytest.mark.parametrize("fault", ["no uncertainty", "huge value", "tiny sigma"])
def test_what_cannot_be_rounded_safely_is_kept(name, fault, frame, tmp_path):
    if fault == "no uncertainty":
        frame.uncertainty = None
    elif fault == "huge value":
        frame.data[99, 99] = -1e31
    else:
        frame.sigma[99, 99] = 1e-3
    gcicorr.write(frame, tmp_path / name, compress=True)
    assert gcicorr.read(tmp_path / name).data[99, 99] == pytest.approx(frame.data[99, 99], rel=1e-6)
