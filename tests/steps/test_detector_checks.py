"""What the steps that clean an image report, when its flaws exceed what they assume."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from algorithms import synthetic
from astropy.nddata import CCDData, StdDevUncertainty
from scipy import ndimage

from gcicorr import DQ, GcicorrError, Observation
from gcicorr.algorithms.detector.persistence import find_bumps, find_persistent, small_spots
from gcicorr.algorithms.holes.spill import measure_glare
from gcicorr.core.frame import as_frame
from gcicorr.priors.detector import DetectorPriors
from gcicorr.steps import BadPixelsStep, DeblurStep, FillHolesStep, StarMaskStep, StripeSubtractStep
from gcicorr.steps.hot_pixel_fit import HotPixelFit

pytestmark = pytest.mark.filterwarnings("ignore::gcicorr.GcicorrWarning")
PSF, SHAPE, SKY, NOISE = synthetic.psf(), (200, 200), 1000.0, 10.0
DISTANCE = np.hypot(*(np.indices(SHAPE) - 100))


def sky(light=0.0, seed=0):
    return (SKY + light + np.random.default_rng(seed).normal(0, NOISE, SHAPE)).astype(np.float32)


def frame(image, sigma=NOISE, **meta):
    return CCDData(image, unit="adu", meta=meta, uncertainty=StdDevUncertainty(np.full(image.shape, sigma)))


def cleaned(ccd):
    for step in (BadPixelsStep, StarMaskStep):
        ccd = step.call(ccd, override_psf=PSF)
    return FillHolesStep.call(ccd)


def hits(fraction, seed=1):
    return 20 * NOISE * (np.random.default_rng(seed).random(SHAPE) < fraction)


def names(ccd):
    return {finding.name for finding in ccd.verdict.findings}


def test_an_ordinary_image_has_no_finding():
    stars = synthetic.stars(SHAPE, [(50, 60), (140, 120)], [3e3, 1e5], PSF)
    assert names(cleaned(frame(sky(stars + hits(0.002)), CHANNEL="WFI"))) == set()


@pytest.mark.parametrize("value", [0, 500])
def test_a_lost_half_is_neither_measured_nor_filled(value):
    image = sky()
    image[100:] = value
    result = cleaned(frame(image, CHANNEL="WFI"))
    assert result.mask[100:].all() and result.mask[:100].mean() < 0.01
    assert result.verdict.get("missing_data").size == pytest.approx(50, abs=3)


def test_a_particle_storm_is_reported():
    assert "particle_storm" in names(cleaned(frame(sky(hits(0.04)))))


def test_noise_beyond_the_stated_one_is_reported():
    assert cleaned(frame(sky(), NOISE / 2)).verdict.get("noise_excess").size == pytest.approx(2, rel=0.05)


def test_structure_at_the_scale_of_a_star_is_reported():
    blotches = ndimage.gaussian_filter(np.random.default_rng(2).normal(0, 4 * NOISE, SHAPE), 2.5)
    assert "fine_structure" in names(cleaned(frame(sky(blotches))))


def test_an_image_that_is_largely_filled_in_is_reported():
    image = sky()
    image[::6] = np.nan
    image[:, :2] = image[:, -2:] = SKY
    assert FillHolesStep.call(frame(image)).verdict.get("much_filled").size == pytest.approx(17, abs=1)


@pytest.mark.parametrize("meta", [{}, {"SATURATE": 4000}], ids=["unstated", "stated"])
@pytest.mark.parametrize("flux", [2e5, 1e6, 3e6])
def test_the_wings_of_a_clipped_star_are_subtracted(flux, meta):
    star = synthetic.stars(SHAPE, [(100, 100)], flux, PSF)
    result = cleaned(frame(np.minimum(sky(star), 4000), **meta))
    measured = ~result.has(DQ.INTERPOLATED) & ~result.mask
    assert result.has(DQ.SATURATED).sum() == np.sum(sky(star) >= 4000)
    assert np.sum(np.abs(result.data - sky())[measured] > NOISE) < 10
    assert abs(np.nanmean((result.data - SKY)[DISTANCE < 25])) < 0.3 * NOISE


def test_a_star_that_outshines_the_psf_is_flagged_unreliable():
    result = cleaned(frame(sky(synthetic.stars(SHAPE, [(100, 100)], 3e7, PSF))))
    assert "bright_star" in names(result)
    assert (
        result.has(DQ.UNRELIABLE)[DISTANCE < 35].all() and not result.has(DQ.UNRELIABLE)[DISTANCE > 60].any()
    )


def test_the_surroundings_of_a_saturated_glow_are_flagged_unreliable():
    image = np.minimum(sky(4000 * np.exp(-0.5 * (DISTANCE / 30) ** 2)), 4000)
    result = DeblurStep.call(cleaned(frame(image, SATURATE=4000)), override_psf=PSF)
    assert result.verdict.get("saturation").quality == "caution"
    assert result.has(DQ.UNRELIABLE)[(DISTANCE > 25) & (DISTANCE < 30)].all()
    assert not result.has(DQ.UNRELIABLE)[DISTANCE > 50].any()


@pytest.mark.parametrize("height", [0, 100])
def test_glare_round_a_mask_is_measured(height):
    glare, body = height * np.exp(-np.maximum(DISTANCE - 15, 0) / 3), DISTANCE < 15
    found = measure_glare(sky(glare), np.full(SHAPE, NOISE, np.float32), body)
    ring = ndimage.maximum_filter(body, 17) & ~body
    assert found.fraction == pytest.approx(glare[ring].mean() / SKY, rel=0.2, abs=3 * found.error)
    assert found.error < 0.003


@pytest.mark.parametrize("step", [BadPixelsStep, StripeSubtractStep, FillHolesStep])
def test_the_detector_cannot_be_corrected_after_deblurring(step):
    with pytest.raises(GcicorrError, match="deblur"):
        step.call(DeblurStep.call(frame(sky()), override_psf=PSF))


def test_a_hot_spot_as_wide_as_a_star_is_found_by_its_staying_in_place():
    spot, sigma = synthetic.stars(SHAPE, [(100, 100)], 800, PSF), np.full(SHAPE, NOISE, np.float32)
    moving = (synthetic.stars(SHAPE, [(40, 20 + 15 * day)], 800, PSF) for day in range(8))
    bumps = [np.flatnonzero(find_bumps(sky(spot + star, day), sigma)) for day, star in enumerate(moving)]
    hot = small_spots(find_persistent(bumps, spot.size), SHAPE)
    assert 100 * SHAPE[1] + 100 in hot and np.sum(DISTANCE.take(hot) > 3) <= 3


class Month:
    """The group and the references of ``hot_pixel_fit``, for images a day apart."""

    def __init__(self, images):
        first = Observation(datetime(2026, 3, 1, tzinfo=UTC), "WFI", "LyaN", 600, True)
        self.observations = [replace(first, start=first.start + timedelta(day)) for day in range(len(images))]
        self.images, self.left_out = dict(zip(self.observations, images, strict=True)), {}

    def summary(self, observation):
        summary = HotPixelFit().summarize(as_frame(frame(self.images[observation])), self)
        return {name: np.asarray(value) for name, value in summary.items()}

    def leave_out(self, observation, cause):
        self.left_out[self.observations.index(observation)] = cause

    def get(self, kind):
        return None

    def priors_of(self, subject):
        return DetectorPriors()


def test_hot_pixel_fit_names_the_frames_that_it_leaves_out_and_goes_on():
    hot = hits(0.001, seed=9)
    images = [sky(hot, seed) for seed in range(6)] + [sky(hot + hits(0.03)), sky(hot)[:128], sky() * 0 + SKY]
    month = Month(images)
    found = HotPixelFit().combine(month, month)
    assert sorted(month.left_out) == [6, 7, 8] and found.frames == 6
    assert "storm" in month.left_out[6] and "200 x 128" in month.left_out[7] and "noise" in month.left_out[8]
    assert np.isin(np.flatnonzero(hot), found.hot).mean() > 0.95 and len(found.hot) < 1.5 * np.sum(hot > 0)
