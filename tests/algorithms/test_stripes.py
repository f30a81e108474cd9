"""Stripes that are drawn on a detector's grid and turned by scipy, over a scene with known truth."""

import numpy as np
import pytest
from algorithms import synthetic
from astropy.nddata import CCDData, StdDevUncertainty
from scipy import ndimage

from gcicorr.algorithms.stripes.fit import fit_stripes
from gcicorr.algorithms.stripes.profile import Disk
from gcicorr.steps import StripeSubtractStep

SIDE, NOISE = 320, 20.0
EARTH = synthetic.earth(SIDE, 12.0)
DISK = Disk(EARTH.x, EARTH.y, EARTH.size)
SCENE = synthetic.blur(synthetic.geocorona(EARTH), synthetic.psf()) + 400
SIGMA = np.full(SCENE.shape, NOISE, np.float32)


def stripes(angle, size=0.5, step=0.5, seed=1):
    y, x = np.indices(SCENE.shape) - (SIDE - 1) / 2
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    column, row = x * cos + y * sin, y * cos - x * sin
    offsets = np.random.default_rng(seed).normal(0, size, (2, 2 * SIDE)) + np.array([[0], [step]])
    image = NOISE * ndimage.map_coordinates(offsets, [row > 0, column + SIDE - 0.5], order=1)
    return image - image.mean()


def observe(extra, seed=0):
    return (SCENE + extra + np.random.default_rng(seed).normal(0, NOISE, SCENE.shape)).astype(np.float32)


@pytest.mark.parametrize("angle", [0, 0.7, -12, 45, -46, 70, 89.5])
def test_stripes_are_measured_at_any_angle_within_their_stated_error(angle):
    true = stripes(angle)
    found = fit_stripes(observe(true), SIGMA, disk=DISK)
    left = np.std((found.image - true)[EARTH.radius * EARTH.size < SIDE / 2]) / NOISE
    assert found.angle == pytest.approx(angle, abs=0.1) and abs(found.boundary) < 4
    assert left < min(0.35 * true.std() / NOISE, 1.5 * found.error)
    assert abs(found.step) == pytest.approx(0.5, abs=0.15)
    assert found.image.mean() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_stars_a_wave_and_correlated_noise_are_no_stripes(seed):
    random = np.random.default_rng(seed)
    stars = synthetic.stars(SCENE.shape, random.integers(20, 300, (40, 2)), 3e4, synthetic.psf(), (0, 9))
    wave = 0.3 * NOISE * synthetic.wave(SCENE.shape, 10, seed)
    noise = ndimage.uniform_filter(random.normal(0, 2 * NOISE, SCENE.shape), 2)
    assert fit_stripes((SCENE + stars + wave + noise).astype(np.float32), SIGMA, disk=DISK) is None


def test_a_ripple_along_the_stripes_is_kept():
    y, x = np.indices(SCENE.shape)
    envelope = np.exp(-((x - 90) ** 2 + (y - 100) ** 2) / (2 * 14**2))
    ripple, true = 3 * NOISE * envelope * synthetic.wave(SCENE.shape, 10, 0), stripes(0)
    found = fit_stripes(observe(true + ripple), SIGMA, disk=DISK)
    assert abs(np.sum((found.image - true) * ripple) / np.sum(ripple**2)) < 0.07


def test_a_step_alone_is_removed_if_the_angle_is_given():
    image = observe(stripes(20, size=0, step=0.5))
    assert fit_stripes(image, SIGMA, disk=DISK, angle=20).step == pytest.approx(0.5, abs=0.05)
    assert fit_stripes(observe(0), SIGMA, disk=DISK, angle=20) is None


def test_one_masked_pixel_hardly_changes_the_stripes():
    image = observe(stripes(-12))
    first = fit_stripes(image, SIGMA, disk=DISK).image
    image[60, 100] = np.nan
    assert np.abs(fit_stripes(image, SIGMA, disk=DISK).image - first).max() < 0.05 * NOISE


def test_the_step_keeps_what_it_removed_and_leaves_a_clean_image_alone():
    clean = observe(400 - SCENE)
    untouched, result = corrected(clean), corrected(clean + stripes(30))
    np.testing.assert_array_equal(untouched.data, clean)
    assert not untouched.meta["STRIPED"] and not untouched.layers
    assert result.meta["STRIPED"] and result.meta["STRIPANG"] == pytest.approx(30, abs=0.1)
    np.testing.assert_allclose(result.data + result.layers["STRIPING"], clean + stripes(30), atol=1e-3)


def test_strong_stripes_do_not_count_as_noise():
    result = StripeSubtractStep.call(CCDData(observe(400 - SCENE + stripes(25, size=2.5)), unit="adu"))
    assert np.median(result.sigma) == pytest.approx(np.std(result.data), rel=0.06)


def corrected(image):
    return StripeSubtractStep.call(CCDData(image, unit="adu", uncertainty=StdDevUncertainty(SIGMA)))


@pytest.mark.parametrize(("width", "height"), [(8, 1.2), (12, 1.5), (12, -1.5)])
def test_a_broad_band_along_the_columns_is_kept_and_reported(width, height):
    y, x = np.indices(SCENE.shape)
    band = height * NOISE * np.exp(-0.5 * ((x - 110) / width) ** 2) / (1 + np.exp((170 - y) / 5))
    plain, banded = (corrected(observe(400 - SCENE + stripes(0) + extra)) for extra in (0, band))
    core = np.abs(band) > np.abs(band).max() / 2
    assert (banded.data - plain.data)[core].sum() / band[core].sum() == pytest.approx(1, abs=0.2)
    assert plain.verdict.quality == "good" and banded.verdict.get("column_band").quality == "caution"


def test_stripes_in_two_directions_are_both_removed_and_their_error_is_stated():
    result = corrected(observe(400 - SCENE + stripes(0, 1.0) + stripes(90, 0.3, step=0, seed=2)))
    left = result.data - observe(400 - SCENE)
    assert np.std(left) < 0.3 * NOISE and result.meta["STRIPROW"] == pytest.approx(0.3, abs=0.07)
    broad = left.reshape(2, 160, 16, 20).mean(axis=(1, 3))
    assert 0.3 < broad.std() / result.budget.get("stripes").size < 1.5
