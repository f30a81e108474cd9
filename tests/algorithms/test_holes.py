import numpy as np
import pytest
from algorithms import synthetic
from scipy import ndimage

from gcicorr.algorithms.holes.fill import fill_holes
from gcicorr.algorithms.holes.spill import spilled_light

EARTH = synthetic.earth(320, 20.0)
SCENE = synthetic.blur(synthetic.geocorona(EARTH), synthetic.psf())
Y, X = np.indices(SCENE.shape)


def circles(places, radius):
    return np.any([np.hypot(Y - y, X - x) < radius for y, x in places], axis=0)


@pytest.mark.parametrize("radius", [2, 5, 9])
def test_fills_are_quieter_than_the_data_and_know_their_error(radius):
    holes = circles([(y, x) for y in range(30, 300, 50) for x in range(30, 300, 50)], radius) & (
        EARTH.radius > 2
    )
    errors, pulls = [], []
    for seed in range(6):
        image, sigma = synthetic.noisy(SCENE, seed=seed)
        values, stated, filled = fill_holes(np.where(holes, np.nan, image), sigma, holes, earth=EARTH)
        np.testing.assert_array_equal(filled, holes)
        np.testing.assert_array_equal(values[~holes], image[~holes])
        errors.append(((values - SCENE) / sigma)[holes])
        pulls.append(((values - SCENE) / stated)[holes])
    assert np.std(errors) < 0.25 and abs(np.mean(errors)) < 0.05
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.68, abs=0.12)


def test_a_wave_is_carried_across_a_hole():
    truth = 1000 + 150 * synthetic.wave(SCENE.shape, 10)
    image, sigma = synthetic.noisy(truth, gain=1)
    hole = circles([(100, 100)], 4.5)
    values, stated, _ = fill_holes(np.where(hole, np.nan, image), sigma, hole)
    assert (values - truth)[hole].std() < 0.3 * truth[hole].std()
    assert (stated[hole] > (values - truth)[hole].std()).all()


def test_large_and_forbidden_holes_stay():
    small, large, forbidden = (
        circles([place], size) for place, size in (((40, 40), 3), ((99, 99), 12), ((200, 40), 3))
    )
    image, sigma = synthetic.noisy(SCENE)
    image[small | large | forbidden] = np.nan
    values, _, filled = fill_holes(image, sigma, ~forbidden, max_size=100)
    np.testing.assert_array_equal(filled, small)
    np.testing.assert_array_equal(np.isnan(values), large | forbidden)


def test_a_hole_in_the_corner_does_not_blow_up():
    image, sigma = synthetic.noisy(SCENE)
    hole = circles([(0, 0)], 14)
    values, _, _ = fill_holes(np.where(hole, np.nan, image), sigma, hole)
    assert np.abs((values - SCENE) / sigma)[hole].max() < 3


def test_the_moons_wings_are_modelled():
    moon = synthetic.blur(2e4 * circles([(70, 70)], 12), synthetic.psf())
    image, sigma = synthetic.noisy(SCENE + moon)
    mask = circles([(70, 70)], 16)
    box, light = spilled_light(image, sigma, mask, synthetic.psf(), earth=EARTH)
    near = (circles([(70, 70)], 24) & ~mask)[box]
    assert light[near].sum() == pytest.approx(moon[box][near].sum(), rel=0.1)


@pytest.mark.parametrize("correlated", [False, True])
def test_thin_defects_are_filled_through_a_ripple_with_errors_that_hold(correlated):
    rng = np.random.default_rng(0)
    truth = SCENE * (1 + 0.03 * synthetic.wave(SCENE.shape, 12))
    noise = rng.normal(size=SCENE.shape)
    noise = 2 * ndimage.uniform_filter(noise, 2) if correlated else noise
    sigma = np.sqrt(4 * truth).astype(np.float32)
    holes = ndimage.maximum_filter(rng.random(SCENE.shape) < 0.004, 2) & (EARTH.radius > 1.5)
    holes[40:42] = True
    image = np.where(holes, np.nan, truth + sigma * noise).astype(np.float32)
    area = 4 if correlated else 1
    values, stated, filled = fill_holes(image, sigma, holes, defects=holes, area=area, earth=EARTH)
    np.testing.assert_array_equal(filled, holes)
    assert ((values - truth) / sigma)[holes].std() < 0.45 * area**0.5
    assert np.mean((np.abs(values - truth) < stated)[holes]) == pytest.approx(0.68, abs=0.08)
