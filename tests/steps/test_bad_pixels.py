"""Hot pixels, tracks and impossible values, planted in a simulated scene with stars."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from algorithms import synthetic
from astropy.nddata import CCDData, StdDevUncertainty
from scipy import ndimage

from gcicorr import DQ, InputError, Observation
from gcicorr.algorithms.detector.impossible import find_impossible
from gcicorr.algorithms.detector.outliers import find_outliers
from gcicorr.algorithms.detector.persistence import SUSPICION, find_persistent
from gcicorr.instrument.hot_pixel_frames import choose_hot_pixel_frames
from gcicorr.references.hot_pixels import HotPixels
from gcicorr.steps import BadPixelsStep, FillHolesStep

PSF, SHAPE, MARCH = synthetic.psf(), (256, 256), datetime(2026, 3, 1, tzinfo=UTC)
STARS = [(30, 30), (40, 200), (220, 50), (210, 215)]
SCENE = synthetic.blur(synthetic.geocorona(synthetic.earth(256, 30.0)), PSF)
SCENE += synthetic.stars(SHAPE, STARS, [5e3, 5e4, 5e5, 5e6], PSF)
SIGMA = synthetic.noisy(SCENE)[1]
HOT = np.s_[15:250:45, 70:190:19]


def observe(sigmas=0.0, *, seed=0, resampled=False):
    noise = np.random.default_rng(seed).normal(size=SHAPE) + sigmas
    if resampled:
        noise = ndimage.shift(noise, (0.4, 0.3), order=1, mode="mirror")
    return (SCENE + SIGMA * noise).astype(np.float32)


def planted(where, sigmas):
    image = np.zeros(SHAPE)
    image[where] = sigmas
    return image


def masked(image, *, meta=None, sigma=None, **options):
    uncertainty = None if sigma is None else StdDevUncertainty(sigma)
    frame = CCDData(image, unit="adu", meta=meta, uncertainty=uncertainty)
    return BadPixelsStep.call(frame, override_psf=PSF, **options)


@pytest.mark.parametrize("resampled", [False, True])
def test_stars_and_the_limb_are_no_defects(resampled):
    assert masked(observe(resampled=resampled)).meta["NOUTLIER"] <= 4


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.parametrize("sigmas", [-15, 15, 200])
def test_hot_and_dead_pixels_are_masked_and_filled(sigmas, resampled):
    result = masked(observe(planted(HOT, sigmas), resampled=resampled))
    assert result.has(DQ.OUTLIER)[HOT].mean() > 0.9 and result.meta["NOUTLIER"] < 9 * SCENE[HOT].size
    filled = FillHolesStep.call(result)
    assert np.median(np.abs(filled.data - SCENE)[HOT] / SIGMA[HOT]) < 0.7


@pytest.mark.parametrize("slope", [0, 0.4, 1])
def test_a_track_is_masked_from_end_to_end(slope):
    track = np.rint(60 + slope * np.arange(20)).astype(int), 20 + np.arange(20)
    assert masked(observe(planted(track, 12))).has(DQ.OUTLIER)[track].all()


@pytest.mark.parametrize(
    ("where", "value"), [((70, 70), -1e31), ((70, 70), 3e38), (np.s_[70:72], 0), (np.s_[:, 70], -999)]
)
def test_impossible_values_are_masked_and_do_not_spoil_the_noise(where, value):
    image = observe()
    image[where] = value
    result = masked(image)
    assert result.has(DQ.OUTLIER)[where].all()
    assert np.nanmedian(result.sigma / SIGMA) == pytest.approx(1, abs=0.03)


def test_models_without_noise_are_possible():
    assert not find_impossible(np.tile(np.cos(2 * np.pi * np.arange(96) / 8), (96, 1))).any()
    assert not find_impossible(1e-13 + np.abs(synthetic.stars(SHAPE, STARS, 1e4, PSF))).any()


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_pixel_with_an_unusable_error_is_masked(value):
    sigma = SIGMA.copy()
    sigma[70, 70] = value
    assert masked(observe(), sigma=sigma).has(DQ.OUTLIER)[70, 70]


def test_saturated_pixels_are_flagged():
    result = masked(image := np.minimum(observe(), 1e5), meta={"SATURATE": 1e5})
    np.testing.assert_array_equal(result.has(DQ.SATURATED), image == 1e5)
    assert result.meta["NSATURAT"] == np.sum(image == 1e5) > 0


def test_the_users_map_is_applied_if_it_fits():
    assert masked(observe(), override_bad_pixels=planted(HOT, 1)).has(DQ.OUTLIER)[HOT].all()
    with pytest.raises(InputError, match="128 x 256 pixels and the image 256 x 256"):
        masked(observe(), override_bad_pixels=planted(HOT, 1)[:, :128])


def test_faint_hot_pixels_are_found_by_persistence_and_masked_only_where_they_show(tmp_path):
    images = [observe(planted(HOT, 4), seed=seed) for seed in range(10)]
    options = {"psf_width": 2.8, "threshold": SUSPICION, "tracks": False}
    suspects = [np.flatnonzero(find_outliers(image, SIGMA, **options).bright) for image in images]
    hot = find_persistent(suspects, SCENE.size)
    assert len(hot) < 1.2 * SCENE[HOT].size
    HotPixels(SHAPE, hot, hot[:0], channel="NFI", time=MARCH, frames=10).write(tmp_path / "hot.fits")
    alone, helped = masked(images[0]), masked(images[0], override_hot_pixels=tmp_path / "hot.fits")
    assert alone.has(DQ.OUTLIER)[HOT].mean() < 0.4 and helped.has(DQ.OUTLIER)[HOT].mean() > 0.8
    assert masked(observe(), override_hot_pixels=tmp_path / "hot.fits").meta["NHOTPIX"] == 0


def test_a_month_takes_its_first_frames_and_borrows_what_it_lacks():
    hours = [*range(72), 24 * 31, 24 * 31 + 1]
    frames = [Observation(MARCH + timedelta(hours=hour), "WFI", "LyaN", 600, True) for hour in hours]
    march, april = choose_hot_pixel_frames(frames, 16).values()
    assert march == frames[:6] + frames[24:30] + frames[48:52]
    assert april == march[2:] + frames[-2:]
