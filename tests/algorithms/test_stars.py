import numpy as np
import pytest
from algorithms import synthetic
from scipy import ndimage

from gcicorr.algorithms.common.filters import gaussian_kernel
from gcicorr.algorithms.stars.peaks import _local_maxima
from gcicorr.algorithms.stars.search import find_stars, measure_width, patch_defects
from gcicorr.core.correlation import NoiseCorrelation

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


def misshapen(kind):
    """Return the light of a source at (70, 250) that the PSF does not describe."""
    star = synthetic.stars(SCENE.shape, [(70, 250)], 3e7, PSF)
    if kind == "broad":
        return ndimage.gaussian_filter(star, 3) / 5
    light = np.minimum(star, 4e4)
    if kind == "bloomed":
        light[40:100, 249:252] = 4e4
    return light


@pytest.mark.parametrize("kind", ["saturated", "bloomed", "broad"])
@pytest.mark.parametrize("known", [True, False])
def test_a_bright_compact_source_is_taken_out_whatever_its_shape(kind, known):
    light = misshapen(kind)
    found, image, sigma = search(extra=light, psf_is_known=known)
    left = (image - found.light - synthetic.blur(SCENE, PSF)) / sigma
    assert found.mask[light > 0.2 * light.max()].all() and found.mask.sum() < 3000
    assert np.abs(left[~found.mask]).max() < 5.5


def test_a_broad_source_on_a_steep_glow_is_masked_and_an_arc_is_not():
    y, x = np.indices((200, 200))
    glow, distance = 1e6 / (1 + (x / 40) ** 2 + ((y - 100) / 60) ** 2), np.hypot(x - 120, y - 140)
    knots = 1 + 0.5 * np.cos(9 * np.arctan2(y - 140, x - 120))
    arc = 1e4 * knots * np.exp(-0.5 * ((distance - 40) / 1.5) ** 2)
    source = 2e5 * np.exp(-0.5 * (np.hypot(x - 130, y - 40) / 3) ** 2)
    image, sigma = synthetic.noisy(glow + arc + source, gain=1)
    found = find_stars(image, sigma, gaussian_kernel(2), psf_is_known=False)
    assert found.mask[source > 1e4].all() and not found.mask[arc > 100].any()


def test_particle_tracks_and_hot_pixels_do_not_set_the_trail():
    extra = synthetic.stars(SCENE.shape, PLACES[:4], 4e4, PSF, (0, 9))
    for row in range(20, 300, 25):
        extra[row, 10:24] += 4e3
        extra[row, 300] += 2e4
    assert np.abs(search(extra=extra)[0].trail) == pytest.approx([0, 9], abs=2)


@pytest.mark.parametrize("seed", range(2))
def test_correlated_noise_makes_no_stars(seed):
    noise = ndimage.uniform_filter(np.random.default_rng(seed).normal(size=SCENE.shape), 2)
    scene = synthetic.blur(SCENE, PSF)
    image, sigma = (scene + np.sqrt(4 * scene) * noise).astype(np.float32), np.sqrt(scene)
    assert find_stars(image, sigma, PSF, earth=EARTH, correlation=NoiseCorrelation((0.5,), (0.5,))).count == 0


def test_a_star_is_found_though_its_peak_is_masked_as_a_defect():
    _, image, sigma = search(extra=synthetic.stars(SCENE.shape, PLACES[:2], [2e4, 3e6], PSF))
    outliers, saturated = np.zeros(SCENE.shape, bool), image > 6e4
    outliers[PLACES[0]] = True
    image[outliers | saturated] = sigma[outliers | saturated] = np.nan
    found = find_stars(*patch_defects(image, sigma, outliers, saturated), PSF, earth=EARTH)
    assert saturated.sum() > 10 and found.mask[outliers | saturated].all()


def test_local_maxima_are_those_of_photutils():
    from photutils.detection import find_peaks

    image = np.pad(np.random.default_rng(0).normal(size=(60, 60)), 1)
    theirs = find_peaks(image, 2.0, box_size=3)
    ours = zip(*_local_maxima(image, np.ones(image.shape, bool), 2.0), strict=True)
    assert set(ours) == set(zip(theirs["y_peak"], theirs["x_peak"], strict=True))


def test_what_a_masked_track_spills_is_no_star():
    track = np.zeros(SCENE.shape)
    track[60, 240:246] = 3e3
    _, image, sigma = search(extra=ndimage.gaussian_filter(track, 0.6))
    defects = track > 0
    patched = patch_defects(np.where(defects, np.nan, image), sigma, defects, np.zeros_like(defects))
    assert find_stars(*patched, PSF, earth=EARTH).count == 1
    assert find_stars(*patched, PSF, earth=EARTH, defects=defects).count == 0


def test_a_faint_track_is_masked_as_a_defect_and_a_faint_star_as_a_star():
    track = np.zeros(SCENE.shape)
    track[60, 240:246] = 450
    extra = ndimage.gaussian_filter(track, 0.5) + synthetic.stars(SCENE.shape, PLACES[2:4], 4e3, PSF)
    found, _, _ = search(extra=extra, defects=np.zeros(SCENE.shape, bool), longest_trail=0)
    assert (
        found.count == 2 and found.impostors[60, 240:246].mean() > 0.5 and not found.mask[60, 240:246].any()
    )


def test_a_ragged_source_is_masked_whole_though_it_has_raised_its_own_noise():
    image = np.random.default_rng(0).normal(1, 1, (96, 96)).astype(np.float32)
    hit = np.s_[41:44, 41:47]
    image[hit] += [[0, 0, 30, 40, 55, 70], [15, 50, 50, 30, 60, 15], [0, 0, 15, 45, 55, 10]]
    sigma = np.sqrt(np.maximum(ndimage.uniform_filter(image, 5), 1))
    assert find_stars(image, sigma, gaussian_kernel(1), psf_is_known=False).mask[image > 8].all()
