import numpy as np
import pytest
from astropy.io import fits
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import unit
from gcicorr.io.netcdf.pinhole import Pinhole
from gcicorr.io.wcs import header_wcs

quaternions = (
    st.lists(st.integers(-9, 9), min_size=4, max_size=4).filter(any).map(lambda q: unit(np.array(q)))
)
focal_lengths = st.sampled_from([-1600.0, 300.0, 16000.0])
IDENTITY = np.array([0.0, 0, 0, 1])


@given(quaternions, quaternions, focal_lengths, focal_lengths, st.floats(-5, 5))
@example(IDENTITY, IDENTITY, 300.0, 300.0, 0.0)
@example(np.array([1.0, 0, 0, 0]), IDENTITY, 300.0, -1600.0, 0.0)
def test_the_wcs_follows_the_formula_and_gives_the_model_back(spacecraft, mount, fx, fy, skew):
    model = Pinhole(spacecraft, mount, np.array([fx, fy]), np.array([52.3, 38.4]), np.array([skew]))
    camera = Camera(header_wcs(fits.Header(model.wcs_cards())), (80, 100))
    yn = (70 - 38.4) / fy
    rotation = Rotation.from_quat(spacecraft) * Rotation.from_quat(mount)
    assert_allclose(
        camera.directions(5, 70), unit(-rotation.apply([(5 - 52.3 - skew * yn) / fx, yn, 1])), atol=1e-9
    )
    fitted = Pinhole.fit(camera)
    assert fitted.misfit(camera) < 1e-5
    assert_allclose(np.abs(fitted.cam_focal_length), np.abs([fx, fy]), rtol=1e-6)


def test_a_galactic_wcs(header):
    header.update(CTYPE1="GLON-TAN", CTYPE2="GLAT-TAN", CRVAL1=0.0)
    cards = fits.Header(Pinhole.fit(Camera(header_wcs(header), (32, 40))).wcs_cards())
    assert (cards["CRVAL1"], cards["CRVAL2"]) == pytest.approx((266.405, -28.936), abs=1e-3)
