"""The noise's spectrum, measured on images whose noise was resampled in a known way."""

import numpy as np
import pytest
from algorithms import synthetic
from astropy.nddata import CCDData, StdDevUncertainty
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from gcicorr import InputWarning
from gcicorr.algorithms.detector.periodograms import cut_tiles, periodograms
from gcicorr.algorithms.detector.spectrum import match_spectrum
from gcicorr.core.correlation import OFF_AXIS_LAGS
from gcicorr.core.frame import as_frame
from gcicorr.toolkit import ensure_uncertainty, noise_correlation

SCENE = synthetic.blur(synthetic.geocorona(synthetic.earth(384, 25.0)), synthetic.psf())
PHOTON_NOISE = np.sqrt(4 * SCENE + 25)
RESAMPLINGS = {
    "shift": lambda noise: ndimage.shift(noise, (0.5, 0.2), order=1, mode="mirror"),
    "turn": lambda noise: ndimage.rotate(noise, 9, reshape=False, order=1, mode="mirror"),
    "cubic turn": lambda noise: ndimage.rotate(noise, 30, reshape=False, order=3, mode="mirror"),
    "smoothing": lambda noise: ndimage.gaussian_filter(noise, 0.8),
}


def white(seed=0):
    return np.random.default_rng(seed).normal(size=SCENE.shape)


def frame_with(noise, stated=None):
    meta = {"DNVAR": 4.0, "RDNOISE": 5.0} if stated == "keywords" else {}
    uncertainty = StdDevUncertainty(PHOTON_NOISE) if stated == "UNCERT" else None
    return as_frame(CCDData(SCENE + PHOTON_NOISE * noise, unit="adu", meta=meta, uncertainty=uncertainty))


@pytest.mark.parametrize("stated", [None, "keywords", "UNCERT"])
@pytest.mark.parametrize("name", RESAMPLINGS)
def test_resampled_noise_is_measured_among_hot_pixels_and_stripes(name, stated):
    rng = np.random.default_rng(1)
    flaws = (rng.random(SCENE.shape) < 1e-3) * rng.uniform(4, 40, SCENE.shape) + 0.4 * white(2)[0]
    noise = RESAMPLINGS[name](white())
    frame = frame_with(noise + RESAMPLINGS[name](flaws), stated)
    size, found = np.median(ensure_uncertainty(frame) / PHOTON_NOISE), noise_correlation(frame)
    assert size == pytest.approx(noise.std(), rel=0.04)
    assert found.along_x[0] == pytest.approx((noise[:, 1:] * noise[:, :-1]).mean() / noise.var(), abs=0.03)
    assert found.along_y[0] == pytest.approx((noise[1:] * noise[:-1]).mean() / noise.var(), abs=0.03)
    # Resampling keeps flux, so large bins have the noise that they had before it. The model lacks
    # the far diagonal lags of a large cubic turn, and errs on the safe side there.
    assert 0.95 < size * frame.meta["CORRAREA"] ** 0.5 < (1.13 if name == "cubic turn" else 1.05)


@given(st.integers(0, 999))
def test_white_noise_is_found_to_be_exactly_white_and_as_stated(seed):
    frame = frame_with(white(seed), "UNCERT")
    np.testing.assert_array_equal(ensure_uncertainty(frame), PHOTON_NOISE.astype(np.float32))
    assert frame.meta["NOISEFIT"] and noise_correlation(frame).is_white and "CORRAREA" not in frame.meta


def test_the_noise_is_measured_once():
    frame = frame_with(RESAMPLINGS["turn"](white()), "keywords")
    first = ensure_uncertainty(frame).copy()
    np.testing.assert_array_equal(ensure_uncertainty(frame.copy()), first)


def test_an_uncertainty_that_is_too_small_gives_way_to_the_image():
    frame = frame_with(3 * white(), "UNCERT")
    with pytest.warns(InputWarning, match="3.0 times the stated"):
        assert np.median(ensure_uncertainty(frame) / PHOTON_NOISE) == pytest.approx(3, rel=0.03)


def test_an_image_without_noise_keeps_its_stated_uncertainty():
    frame = frame_with(0, "UNCERT")
    np.testing.assert_allclose(ensure_uncertainty(frame), PHOTON_NOISE, rtol=1e-6)
    assert not frame.meta["NOISEFIT"]


def test_white_read_noise_does_not_hide_an_intensifiers_correlated_photon_noise():
    signal = np.broadcast_to(np.maximum(np.linspace(-3000, 6000, SCENE.shape[1]), 0), SCENE.shape)
    spread = RESAMPLINGS["smoothing"](white())
    photons = np.sqrt(8 * signal) * spread / spread.std()
    frame = as_frame(600 + signal + photons + 14 * white(1))
    ratio = ensure_uncertainty(frame) / np.sqrt(8 * signal + 14**2)
    assert noise_correlation(frame).lags[0] == pytest.approx(0.66, abs=0.04)
    assert np.median(ratio[:, 250:]) == pytest.approx(1, abs=0.1)
    assert np.median(ratio[:, :80]) == pytest.approx(1, abs=0.3)


def test_the_published_method_takes_the_noise_as_stated():
    frame = frame_with(RESAMPLINGS["turn"](white()), "UNCERT")
    ensure_uncertainty(frame, measure=False)
    np.testing.assert_allclose(ensure_uncertainty(frame), PHOTON_NOISE, rtol=1e-6)
    assert noise_correlation(frame).is_white


def test_filtered_noise_that_is_no_product_of_two_axes_has_its_lags_matched():
    kernel = np.sinc(np.hypot(*np.ogrid[-3:4, -3:4]) / 1.7)
    noise = ndimage.convolve(np.random.default_rng(0).normal(size=(400, 400)), kernel, mode="wrap")
    found = match_spectrum(periodograms(*cut_tiles([noise], 32, 16, 600)))
    true = ndimage.correlate(np.pad(kernel, 4), kernel)[7:, 7:]
    assert found.scale**2 == pytest.approx(true[0, 0], rel=0.02)
    true /= true[0, 0]
    np.testing.assert_allclose(found.correlation.lags, true[0, 1:5], atol=0.015)
    np.testing.assert_allclose(found.correlation.off_axis, [true[lag] for lag in OFF_AXIS_LAGS], atol=0.015)
    assert found.correlation.spectrum((8, 8))[0, 0] == pytest.approx(found.correlation.area, abs=1e-4)
