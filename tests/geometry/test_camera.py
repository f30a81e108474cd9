import numpy as np
import pytest
from astropy.wcs import WCS, Sip
from geometry.cameras import every_direction, looking_at, make_wcs

from gcicorr.core.errors import InputError
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import from_ecliptic, separation, to_vectors

SHAPE = (41, 60)


def distorted():
    wcs = make_wcs(359, 80, SHAPE, 0.3, 20, ("RA---TAN-SIP", "DEC--TAN-SIP"))
    terms = np.array([[0, 0, 2e-4], [0, 1e-4, 0], [-3e-4, 0, 0]])
    wcs.sip = Sip(terms, terms.T, None, None, wcs.wcs.crpix)
    return wcs


@pytest.mark.parametrize(
    "wcs",
    [
        make_wcs(45, 21, SHAPE, 0.3, 165),
        make_wcs(120, -30, SHAPE, 0.3, 10, ("GLON-TAN", "GLAT-TAN")),
        make_wcs(21, 45, SHAPE, 0.3, 10, ("DEC--TAN", "RA---TAN")),
        distorted(),
    ],
    ids=["equatorial", "galactic", "swapped", "sip"],
)
def test_lines_of_sight_are_astropys(wcs):
    camera, (y, x) = Camera(wcs, SHAPE), np.indices(SHAPE)
    expected = np.moveaxis(wcs.pixel_to_world(x, y).icrs.cartesian.xyz.value, 0, -1)
    assert separation(camera.directions(x, y), expected).max() < 1e-6
    np.testing.assert_allclose(camera.pixels(expected), (x, y), atol=1e-3)
    np.testing.assert_allclose(camera.smooth_map(lambda sight: sight[..., 0]), expected[..., 0], atol=2e-6)


def test_an_ecliptic_wcs_is_not_taken_for_equatorial():
    camera = Camera(make_wcs(90, 0, SHAPE, 0.3, 0, ("ELON-TAN", "ELAT-TAN")), SHAPE)
    assert separation(camera.boresight, from_ecliptic(90, 0)) < 1e-9


def test_what_is_behind_the_camera_has_no_pixel():
    camera = looking_at(to_vectors(10, 20))
    assert np.isnan(camera.pixels(-every_direction(camera))).all()


def test_solid_angle_ignores_roll():
    assert looking_at(to_vectors(10, 20), roll=33).solid_angle == pytest.approx(np.radians(0.15) ** 2)


@pytest.mark.parametrize("wcs", [None, WCS(naxis=2), make_wcs(0, 0, SHAPE, 1, 0, ("HPLN-TAN", "HPLT-TAN"))])
def test_a_wcs_that_is_not_on_the_sky_is_refused(wcs):
    with pytest.raises(InputError, match="WCS"):
        Camera(wcs, SHAPE)
