import numpy as np
import pytest
from algorithms import synthetic

from gcicorr.algorithms.common.filters import gaussian_kernel
from gcicorr.algorithms.stars.search import find_stars, measure_width

PSF, EARTH = synthetic.psf(), synthetic.earth(320)
SCENE = synthetic.geocorona(EARTH)
PLACES = [(40, 50), (60, 250), (270, 70), (280, 260), (160, 225), (100, 160)]


def search(sharp=SCENE, extra=0.0, seed=0, kernel=PSF, **options):
    image, sigma = synthetic.noisy(synthetic.blur(sharp, PSF) + extra, seed=seed)
    return find_stars(image, sigma, kernel, earth=EARTH, **options), image, sigma


@pytest.mark.parametrize("seed", range(4))
def test_a_lopsided_limb_is_not_a_star(seed):
    assert search(seed=seed)[0].count == 0


@pytest.mark.parametrize("angle", [0.0, 0.6, 1.3])
@pytest.mark.parametrize("amplitude", [0.08, 0.5])
def test_a_ripple_is_not_a_star(angle, amplitude):
    y, x = np.indices(SCENE.shape)
    envelope = np.exp(-((x - 100) ** 2 + (y - 110) ** 2) / (2 * 12**2))
    assert search(SCENE * (1 + amplitude * envelope * synthetic.wave(SCENE.shape, 10, angle)))[0].count == 0


@pytest.mark.parametrize("where", [0.0, 0.7, np.pi / 2])
def test_an_aurora_is_not_a_star_even_along_the_trails(where):
    along, height = np.angle(np.exp(1j * (synthetic.azimuth(EARTH) - where))), EARTH.radius - 1
    aurora = 2e4 * np.exp(-0.5 * (along / 0.2) ** 2 - np.abs(height) / 0.08) * (height > 0)
    found, _, _ = search(SCENE + aurora, synthetic.stars(SCENE.shape, PLACES[:4], 3e5, PSF, (10, 0)))
    assert found.count == 4
    assert not found.mask[EARTH.radius < 1.5].any()


@pytest.mark.parametrize("trail", [(0, 0), (11, 2), (-4, 7)])
def test_trailed_stars_are_found_and_their_trail_measured(trail):
    found, _, _ = search(extra=synthetic.stars(SCENE.shape, PLACES, 4e4, PSF, trail))
    assert found.count == len(PLACES)
    assert all(found.mask[place] for place in PLACES)
    assert min(np.hypot(*(sign * found.trail - trail)) for sign in (1, -1)) < 2.1


def test_the_matched_filter_finds_stars_that_no_pixel_shows():
    light = synthetic.stars(SCENE.shape, PLACES[:4], 2200, PSF)
    found, _, sigma = search(extra=light)
    assert (light / sigma).max() < 4
    assert all(found.mask[place] for place in PLACES[:4])


def test_a_bright_stars_wings_are_subtracted_even_if_the_psf_is_a_little_wrong():
    light = synthetic.stars(SCENE.shape, PLACES[:1], 3e6, PSF, (8, 0))
    found, image, sigma = search(extra=light, kernel=synthetic.psf(1.17, wings=0.14))
    wings = (light > 0.2 * sigma) & ~found.mask
    left = ((image - found.light - synthetic.blur(SCENE, PSF)) / sigma)[wings]
    assert (light / sigma)[wings].mean() > 2
    assert abs(left.mean()) < 0.15
    assert found.mask.sum() < 900


def test_a_faint_star_beside_a_bright_one_is_found():
    light = synthetic.stars(SCENE.shape, [(50, 50), (50, 64)], [2e6, 1.5e4], PSF)
    assert search(extra=light)[0].mask[50, 64]


def test_stars_on_a_steep_glow_with_no_psf():
    y, x = np.indices((200, 200))
    places = [(row, col) for row in range(15, 200, 28) for col in range(15, 200, 28)]
    glow = 1e6 / (1 + (x / 40) ** 2 + ((y - 100) / 60) ** 2)
    light = synthetic.stars(
        glow.shape, places, 40 * np.sqrt([glow[place] for place in places]), gaussian_kernel(1.5)
    )
    image, sigma = synthetic.noisy(glow + light, gain=1)
    width = measure_width(image, sigma)
    found = find_stars(image, sigma, gaussian_kernel(width), psf_is_known=False)
    assert width == pytest.approx(1.5, abs=0.3)
    assert np.mean([found.mask[place] for place in places]) > 0.9
    assert found.mask.mean() < 0.05 and not found.light.any()
