import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from published.scenes import add_noise, blur, make_psf, polar

from gcicorr.algorithms.published.deblur import deblur, noise_response
from gcicorr.core.errors import ConfigError, InputError

PSF = make_psf()
RADIUS, _ = polar(96, 20)
TRUTH = 1 + 5 * np.exp(-np.maximum(RADIUS - 1, 0) / 0.15)
BLURRED = blur(TRUTH, PSF)


def test_the_limb_is_restored_and_flux_is_kept():
    image, sigma = add_noise(BLURRED, 0.005)
    sharp, limb = deblur(image, PSF, sigma=sigma), abs(RADIUS - 1.1) < 0.4
    assert (sharp - TRUTH)[limb].std() < 0.5 * (image - TRUTH)[limb].std()
    assert sharp.sum() == pytest.approx(image.sum(), rel=1e-3)


def test_a_lopsided_psf_is_not_flipped():
    psf = np.roll(PSF, (1, -2), (0, 1))
    sharp = deblur(blur(TRUTH, psf), 7 * psf, sigma=0.003)
    np.testing.assert_allclose(sharp, deblur(BLURRED, PSF, sigma=0.003), atol=0.05)


@settings(max_examples=10)
@given(st.integers(1, 40), st.integers(1, 40), st.integers(-13, 8))
def test_any_shape_and_scale(rows, cols, exponent):
    image, scale = add_noise(BLURRED, 0.05)[0][:rows, :cols], 10.0**exponent
    sharp = deblur(image * scale, PSF, sigma=0.05 * scale, iterations=8)
    assert (sharp.shape, sharp.dtype) == (image.shape, np.float32)
    np.testing.assert_allclose(sharp / scale, deblur(image, PSF, sigma=0.05, iterations=8), rtol=1e-3)


def test_holes_and_the_edge_of_the_field_neither_ring_nor_spread():
    y, x = np.indices(RADIUS.shape)
    ramp = 100 + 0.3 * x - 0.2 * y
    missing = (RADIUS > 2.2) | (np.hypot(x - 40, y - 55) < 9) | ((x == 60) & (y == 30))
    sharp = deblur(np.where(missing, np.nan, ramp), PSF, sigma=np.where(missing, np.nan, 2))
    np.testing.assert_array_equal(np.isnan(sharp), missing)
    assert np.nanmax(np.abs(sharp / ramp - 1)) < 3e-3


def test_a_bright_disk_leaves_the_edge_of_the_image_flat():
    assert np.abs(deblur(BLURRED, PSF, sigma=0.03) - TRUTH)[[0, 1, -2, -1]].max() < 2e-3


@pytest.mark.slow
def test_adam_finds_the_exact_minimum():
    image, sigma = (plane[20:52, 10:42] for plane in add_noise(BLURRED, 0.05))
    image[5:9, 5:9] = np.nan
    exact, adam = (deblur(image, PSF, sigma=sigma, solver=solver) for solver in ("fourier", "adam"))
    assert np.nanmax(np.abs(adam - exact) / sigma) < 0.3
    assert 0 < np.nanstd((adam - exact) / sigma) < 0.03


@pytest.mark.parametrize("threshold", [0.5, 1.5])
def test_noise_gain_predicts_the_scatter_where_noise_varies(threshold):
    sigma = np.where(np.indices((128, 192))[1] < 96, 1.0, 5.0)
    image = 100 + sigma * np.random.default_rng(1).standard_normal(sigma.shape)
    error = (deblur(image, PSF, sigma=sigma, threshold=threshold) - 100) / sigma
    for half in (error[8:-8, 8:84], error[8:-8, 108:-8]):
        assert half.std() == pytest.approx(noise_response(PSF, threshold=threshold)[0], rel=0.1)


@pytest.mark.parametrize("width", [0.7, 1.2, 2.5])
def test_the_defaults_amplify_noise_less_than_the_paper_reports(width):
    assert noise_response(make_psf(width))[0] < 2.2


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_blank_image_comes_back(value):
    np.testing.assert_array_equal(deblur(np.full((5, 7), value), PSF, sigma=1, iterations=2), value)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("device", "abacus"),
        ("device", "cuda:99"),
        ("device", "meta"),
        ("solver", "adm"),
        ("wavelet", "bior2.2"),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(ConfigError, match=value):
        deblur(BLURRED, PSF, sigma=1, **{name: value})


def test_a_bad_psf_or_noise_is_refused():
    with pytest.raises(InputError, match="PSF"):
        deblur(BLURRED, 0 * PSF, sigma=1)
    with pytest.raises(InputError, match="uncertainty"):
        deblur(BLURRED, PSF, sigma=np.nan)
