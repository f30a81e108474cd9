import numpy as np
import pytest
from algorithms import synthetic
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from gcicorr.algorithms.deblur.restore import deblur, remove_wings
from gcicorr.algorithms.detector.spectrum import measure_spectrum

PSF, SHAPE = synthetic.psf(), (192, 192)
ONES, INNER = np.ones(SHAPE, np.float32), np.s_[30:-30, 30:-30]
NOISE = np.random.default_rng(0).normal(size=SHAPE).astype(np.float32)


def kept(period, amplitude, **options):
    """Return the fraction of a wave that is left before and after deblurring."""
    wave = synthetic.wave(SHAPE, period)
    blurred = synthetic.blur(amplitude * wave, PSF) + NOISE
    images = (blurred, deblur(blurred, ONES, PSF, **options).image)
    return [(image * wave)[INNER].sum() / (amplitude * wave**2)[INNER].sum() for image in images]


@pytest.mark.parametrize("gain", [0.4, 0.7, 1.5])
@pytest.mark.parametrize("width", [0.8, 1.6])
def test_the_noise_is_what_was_asked_for_and_what_is_stated(gain, width):
    result = deblur(100 + NOISE, ONES, synthetic.psf(width), noise_gain=gain)
    assert result.image[INNER].std() == pytest.approx(gain, rel=0.07)
    assert result.sigma[INNER].mean() == pytest.approx(gain, rel=0.03)
    error = result.image - 100
    assert (error[:, 1:] * error[:, :-1]).mean() / error.var() == pytest.approx(
        result.bands.correlation[0], abs=0.05
    )


def test_a_faint_ripple_is_restored_whole():
    before, after = kept(10, 1.0)
    assert before < 0.7 and after == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("period", [3.5, 4, 5])
def test_fine_detail_is_restored_only_where_it_stands_above_the_noise(period):
    before, after = kept(period, 200.0)
    assert after > max(0.8, 3 * before)
    assert kept(3.5, 1.0)[1] < 0.05


@pytest.mark.parametrize("peak", [15, 100, 1000])
@pytest.mark.parametrize("width", [0.85, 1.2])
def test_a_bright_point_gets_sharper(peak, width):
    kernel, points = synthetic.psf(width), np.zeros(SHAPE)
    points[24::24, 24::24] = peak / kernel.max()
    assert deblur(synthetic.blur(points, kernel) + NOISE, ONES, kernel).image[points > 0].mean() > peak


@given(st.integers(0, 999), st.integers(90, 131), st.sampled_from([1e-13, 1.0, 1e7]))
def test_flux_is_kept_at_any_size_and_scale(seed, size, scale):
    places = np.random.default_rng(seed).integers(35, size - 35, (3, 2))
    image = (scale * (50 + synthetic.stars((size, size + 1), places, 1e4, PSF))).astype(np.float32)
    result = deblur(image, np.full(image.shape, scale, np.float32), PSF).image
    assert (result / scale - 50).sum() == pytest.approx(3e4, rel=0.01)


@pytest.mark.parametrize("kernel", [PSF, synthetic.psf(1.6)])
def test_the_limb_the_fields_edge_and_holes_do_not_ring(kernel):
    earth = synthetic.earth(300, 70.0)
    truth = synthetic.geocorona(earth)
    image = synthetic.blur(truth, kernel)
    sigma = np.sqrt(4 * image)
    image[earth.radius > 2.2] = image[40:52, 150:162] = np.nan
    result = deblur(image, sigma, kernel, earth=earth).image
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    above = (earth.radius > 1.078) & np.isfinite(image)
    assert np.abs(image / truth - 1)[above].max() > 0.02
    assert np.abs(result / truth - 1)[above & (earth.radius < 2)].max() < 0.002
    assert np.abs((result - truth) / sigma)[above].max() < 0.2


def test_a_filled_pixel_keeps_its_own_error():
    filled = np.zeros(SHAPE, bool)
    filled[90:110, 90:110] = True
    result = deblur(np.where(filled, 0, NOISE), np.where(filled, 0.1, ONES), PSF, filled=filled)
    assert result.sigma[100, 100] == pytest.approx(0.1, rel=0.01)


def test_removing_wings_restores_ring_averages():
    earth = synthetic.earth(200, 7.0)
    truth = synthetic.geocorona(earth) + 2e5 * synthetic.disk(earth)
    image, ring = synthetic.blur(truth, PSF), (earth.radius > 2) & (earth.radius < 4)
    assert image[ring].sum() / truth[ring].sum() > 1.1
    assert remove_wings(image, PSF, earth=earth)[ring].sum() == pytest.approx(truth[ring].sum(), rel=0.01)


@pytest.mark.parametrize("angle", [0.0, 0.5, 9.0])
def test_resampled_noise_is_not_taken_for_detail(angle):
    noise = ndimage.rotate(NOISE, angle, reshape=False, order=1, mode="mirror") if angle else NOISE
    noise = noise if angle else ndimage.shift(noise, (0.5, 0.3), order=1, mode="mirror")
    found = measure_spectrum(noise, ONES)
    result = deblur(100 + noise, found.scale * ONES, PSF, correlation=found.correlation)
    error = result.image[INNER] - 100
    assert error.std() < 0.7
    assert result.sigma[INNER].mean() == pytest.approx(error.std(), rel=0.07)
    assert (result.sigma[INNER] ** 2).mean() * result.bands.area == pytest.approx(1, abs=0.15)


def test_one_huge_error_does_not_spoil_the_others():
    sigma = ONES.copy()
    sigma[5, 5] = 1e30
    assert deblur(NOISE, sigma, PSF).sigma[INNER].mean() == pytest.approx(0.7, rel=0.03)


def test_the_unknown_light_of_a_saturated_disk_is_in_the_errors():
    earth = synthetic.earth(200, 40.0)
    truth = synthetic.geocorona(earth)
    image = synthetic.blur(truth, PSF)
    sigma, saturated = np.sqrt(4 * image), image > 1.6e4
    result = deblur(np.where(saturated, np.nan, image), sigma, PSF, earth=earth, saturated=saturated)
    above = earth.radius > 1.078
    assert np.abs((result.image - truth) / sigma)[above].max() > 1
    assert np.abs((result.image - truth) / result.sigma)[above].max() < 1.5
    assert result.sigma[5, 5] == pytest.approx(0.7 * sigma[5, 5], rel=0.05)
