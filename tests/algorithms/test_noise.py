import numpy as np
import pytest
from algorithms import synthetic
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.algorithms.detector.noise import fit_noise_model, noise_map

PSF = synthetic.psf()
SCENE = synthetic.blur(synthetic.geocorona(synthetic.earth(384)), PSF)


@given(gain=st.floats(0.5, 50), scale=st.sampled_from([1e-15, 1.0, 1e4]), seed=st.integers(0, 99))
def test_the_fitted_noise_is_the_true_noise_at_any_scale(gain, scale, seed):
    image, sigma = synthetic.noisy(SCENE, gain, seed)
    image[:40, :40] = np.nan
    image = image * np.float32(scale)
    ratio = noise_map(image, *fit_noise_model(image))[50:] / (sigma[50:] * scale)
    assert np.median(ratio) == pytest.approx(1, abs=0.02)
    assert np.quantile(np.abs(ratio - 1), 0.9) < 0.05


def test_stars_do_not_raise_the_fitted_noise():
    places = np.random.default_rng(1).integers(20, 360, (60, 2))
    image, _ = synthetic.noisy(SCENE + synthetic.stars(SCENE.shape, places, 5e4, synthetic.psf()))
    assert fit_noise_model(image)[0] == pytest.approx(4, rel=0.08)


def test_constant_noise_has_no_gain():
    image = np.random.default_rng(0).normal(0, 3, (200, 200)).astype(np.float32)
    assert noise_map(image, *fit_noise_model(image)).mean() == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("image", [np.zeros((20, 20)), np.full((20, 20), 7.0), np.ones((2, 2))])
def test_an_image_without_noise_gets_a_tiny_positive_one(image):
    sigma = noise_map(image.astype(np.float32), *fit_noise_model(image))
    assert (sigma > 0).all() and sigma.max() < 1e-4


@pytest.mark.parametrize("flat", [0.0, 0.01])
def test_flat_field_errors_are_found_only_where_they_are(flat):
    scene = np.broadcast_to(np.geomspace(1e3, 3e5, 400), (400, 400))
    image, _ = synthetic.noisy(scene * (1 + flat * np.random.default_rng(5).normal(size=scene.shape)))
    model = fit_noise_model(image, refined=True)
    assert (model.gain, model.flat) == (pytest.approx(4, rel=0.1), pytest.approx(flat, rel=0.05))


@pytest.mark.parametrize("place", [(20, 20), (45, 61), (64, 64), (101, 33)])
def test_one_spike_does_not_tilt_the_curve_of_a_small_image(place):
    image, _ = synthetic.noisy(1e3 + 20 * synthetic.blur(synthetic.geocorona(synthetic.earth(128, 2.0)), PSF))
    image[place] *= 80
    assert fit_noise_model(image, refined=True).gain == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("refined", [False, True])
def test_a_model_that_is_mostly_constant_has_next_to_no_noise(refined):
    model = fit_noise_model(
        (1e4 * synthetic.disk(synthetic.earth(256, 30.0))).astype(np.float32), refined=refined
    )
    assert model.floor < 1e-6 and model.gain < 1e-6
