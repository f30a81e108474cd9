import numpy as np
import pytest
from published.scenes import RESPONSE, add_noise, blur, limb_lines, make_psf, polar

from gcicorr.algorithms.published.deblur import deblur
from gcicorr.algorithms.published.limb import LimbModel, Unknowns
from gcicorr.algorithms.published.oob import bridging_error, deblurred_disk, fit_oob
from gcicorr.algorithms.published.stack import registered, stacked
from gcicorr.core.errors import InputError

RADIUS, AZIMUTH = polar(121, 36)
LINES = np.tensordot(RESPONSE, limb_lines(RADIUS, AZIMUTH, 0.05), 1)
ALBEDO = np.array([2.0, 30.0, 25.0, 20.0])
SKIRT = 0.05 / (1 + ((RADIUS - 1) / 0.05) ** 2)
IMAGES = (LINES + ALBEDO[:, None, None] * SKIRT).astype(np.float32)


def error_over_lyman_alpha(fit):
    """The error of the oxygen lines as LyaN sees them."""
    truth = limb_lines(fit.radii[:, None], fit.azimuths, 0.05)
    error = np.tensordot(RESPONSE[0, 1:], [fit.o1304, fit.o1356] - truth[1:], 1)
    return error / (RESPONSE[0, 0] * truth[0])


@pytest.mark.parametrize("scale", [1e-9, 1e5])
def test_lines_and_albedo_are_separated(scale):
    fit = fit_oob(IMAGES * scale, RADIUS, AZIMUTH, RESPONSE * scale, SKIRT)
    assert np.abs(error_over_lyman_alpha(fit)).max() < 0.005
    # The albedo's skirt is nearly an exponential too, so the optimiser stops anywhere in a long valley.
    np.testing.assert_allclose(fit.albedo / scale, ALBEDO, rtol=0.1, atol=1)
    ring = (RADIUS > 1.078) & (RADIUS < 1.4)
    np.testing.assert_allclose(fit.model[:, ring] / scale, IMAGES[:, ring], atol=0.2)
    assert np.isnan(fit.model[:, ~ring]).all()
    assert fit.albedo_shape[32].mean() == pytest.approx(0.05 / (1 + (0.239 / 0.05) ** 2), rel=0.05)


def test_missing_pixels_are_bridged_in_azimuth():
    images = IMAGES.copy()
    images[2, abs(AZIMUTH + 0.05) < 0.15] = np.nan
    fit = fit_oob(images, RADIUS, AZIMUTH, RESPONSE, SKIRT)
    assert np.abs(error_over_lyman_alpha(fit)).max() < 0.015
    assert fit.coverage == pytest.approx(1 - 0.15 / np.pi, abs=0.01)


def test_a_ring_that_stars_mostly_hide_is_used_and_its_error_covers_the_gaps():
    images = IMAGES.copy()
    images[1, np.cos(3 * AZIMUTH) < 0.6] = np.nan
    fit = fit_oob(images, RADIUS, AZIMUTH, RESPONSE, SKIRT)
    whole = fit_oob(IMAGES, RADIUS, AZIMUTH, RESPONSE, SKIRT)
    assert fit.coverage < 0.35 and bridging_error(whole, 0.3) == 0
    missed = (fit.o1304 - whole.o1304).mean(axis=0).std() / whole.o1304.mean()
    assert 0 < missed < bridging_error(fit, 0.3) < 0.5


def test_blurred_and_noisy_images_with_a_bright_disk():
    psf = make_psf()
    noisy = [add_noise(blur(LINES[b] + ALBEDO[b] * (RADIUS < 1), psf), 0.005, seed=b) for b in range(4)]
    images = np.array([deblur(image, psf, sigma=sigma) for image, sigma in noisy])
    error = error_over_lyman_alpha(fit_oob(images, RADIUS, AZIMUTH, RESPONSE, deblurred_disk(RADIUS, psf)))
    assert abs(error.mean()) < 0.003
    assert error.std() < 0.01


def test_the_deblurred_disk_has_lost_its_wings():
    disk = deblurred_disk(RADIUS, make_psf())
    assert disk[RADIUS < 0.8].mean() == pytest.approx(1, abs=0.005)
    assert abs(disk[RADIUS > 1.15].mean()) < 3e-4


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_frames_are_stacked_by_exposure_and_a_pixel_that_none_has_stays_blank():
    first, second = np.array([[1.0, np.nan, np.nan]]), np.array([[4.0, 5.0, np.nan]])
    np.testing.assert_allclose(stacked([first, second], [2, 1]), [[2, 5, np.nan]])


def test_a_frame_is_registered_onto_a_turned_and_shrunk_grid():
    to_radius, to_azimuth = 0.7 * RADIUS, AZIMUTH + 0.3
    found = registered(RADIUS * np.cos(AZIMUTH), RADIUS, AZIMUTH, to_radius, to_azimuth)
    np.testing.assert_allclose(found, to_radius * np.cos(to_azimuth), atol=1e-4)


def test_the_jacobian_is_the_derivative():
    rng = np.random.default_rng(0)
    model = LimbModel(rng.uniform(1, 1.4, 20), np.arange(20) % 5, RESPONSE * 1e10, rng.random(20))
    at, step = ([rng.normal(size=shape) for shape in [(3, 5), (3, 5), 4]] for _ in range(2))
    ahead, behind = (
        model.predict(Unknowns(*(a + h * s for a, s in zip(at, step, strict=True)))) for h in (1e-6, -1e-6)
    )
    slope = model.jacobian(Unknowns(*at)) @ np.concatenate([s.ravel() for s in step])
    np.testing.assert_allclose(slope, (ahead - behind).ravel() / 2e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("images", "radius", "response", "message"),
    [
        (IMAGES * np.nan, RADIUS, RESPONSE, "must show"),
        (IMAGES, RADIUS + 1.1, RESPONSE, "must show"),
        (np.where(AZIMUTH > 2.95, IMAGES, np.nan), RADIUS, RESPONSE, "only 3%"),
        (IMAGES, RADIUS, RESPONSE * [1, 1, 0], "responsivities"),
    ],
)
def test_what_cannot_be_fitted_is_refused(images, radius, response, message):
    with pytest.raises(InputError, match=message):
        fit_oob(images, radius, AZIMUTH, response, SKIRT)
