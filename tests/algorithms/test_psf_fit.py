"""The PSF fit, on simulated stars whose shape is none that the fit starts from."""

from functools import partial

import numpy as np
import pytest
from algorithms import synthetic
from scipy import signal

from gcicorr.algorithms.pointing.limb import fit_limb
from gcicorr.algorithms.psf.edge import expected_blur
from gcicorr.algorithms.psf.fit import StarField, fit_psf
from gcicorr.algorithms.psf.motion import turning_rates
from gcicorr.algorithms.psf.screening import star_width
from gcicorr.algorithms.psf.shape import measure_shape, shape_errors
from gcicorr.algorithms.psf.stamps import OFFSETS, cut_stars
from gcicorr.algorithms.psf.stars import Star
from gcicorr.algorithms.scene import limb
from gcicorr.geometry.frames import from_ecliptic
from gcicorr.priors.instrument import InstrumentPriors

Y, X = np.mgrid[-25:26, -25:26].astype(float)
SIDE = 240

fit = partial(fit_psf, reach=25, priors=InstrumentPriors())


def moffat(x, y, *, width=3.0, stretch=1.0, power=1.8, ghost=0.0):
    along, across = (x + y) / np.sqrt(2 * stretch), (y - x) * np.sqrt(stretch / 2)
    radius = np.hypot(x, y)
    core = (1 + (2 ** (1 / power) - 1) * (along**2 + across**2) * 4 / width**2) ** -power
    return (core + ghost * np.exp(-((x - 9) ** 2 + y**2) / 4)) * np.clip((25 - radius) / 8, 0, 1)


def kernel(**shape):
    values = moffat(X, Y, **shape)
    return values / values.sum()


def star_field(seed, peak, *, trail=(0.0, 0.0), known=True, growth=0.0, spoil=lambda image: None, **shape):
    """Nine stars on unit noise, the first of this peak and the others fainter."""
    random = np.random.default_rng(seed)
    image, (rows, cols) = random.normal(size=(SIDE, SIDE)), np.indices((SIDE, SIDE))
    for number in range(9):
        x, y = 40 + 80 * np.array(divmod(number, 3)) + random.uniform(-0.5, 0.5, 2)
        box = np.s_[int(y) - 32 : int(y) + 33, int(x) - 32 : int(x) + 33]
        scale = 1 + growth * (2 * x / SIDE - 1)
        moments = (np.arange(12) + 0.5) / 12 - 0.5 if any(trail) else [0]
        places = [(cols[box] - x - t * trail[0], rows[box] - y - t * trail[1]) for t in moments]
        star = np.mean([moffat(dx / scale, dy / scale, **shape) for dx, dy in places], axis=0)
        image[box] += peak / (1 + number / 2) * star
    spoil(image)
    stamps = cut_stars(image.astype(np.float32), np.ones_like(image, np.float32), earth=None, max_stars=12)
    places = 2 * stamps.places / SIDE - 1
    stars = [Star(*each) for each in zip(stamps.images, stamps.noise, stamps.curvature, places, strict=True)]
    return StarField(stars, np.array(trail) if known else np.array([5.0, 0]), 0.05 if known else 4.0)


def assert_right(fitted, truth, width=0.02, wings=0.08):
    found, true = measure_shape(fitted.kernel), measure_shape(truth)
    errors = np.abs([found.width / true.width - 1, found.wings / true.wings - 1])
    assert (errors < (width, wings)).all()
    assert (errors < 2.5 * np.array(shape_errors(fitted.kernel, fitted.errors))).all()
    assert found.ellipticity == pytest.approx(true.ellipticity, abs=0.02)


@pytest.mark.parametrize("supplied", [kernel(width=2.4, power=2.3), None])
def test_core_ellipticity_and_wings_are_measured_through_unknown_trails(supplied):
    fields = [
        star_field(seed, 3000, trail=trail, known=False, stretch=1.15)
        for seed, trail in enumerate([(9.0, 4.0), (-2.0, 7.0)])
    ]
    fitted = fit(fields, supplied)
    assert_right(fitted, kernel(stretch=1.15))
    assert measure_shape(fitted.kernel).angle == pytest.approx(45, abs=4)


def test_a_short_known_trail_is_not_taken_for_ellipticity_of_an_undersampled_core():
    fitted = fit([star_field(2, 2000, trail=(1.6, 0.0), width=1.8)], kernel(width=1.5))
    assert_right(fitted, kernel(width=1.8), width=0.03)


def test_a_good_psf_keeps_its_shape_even_where_the_stars_are_too_faint():
    truth = kernel(ghost=0.004)
    fitted = fit([star_field(3, 40, ghost=0.004)], truth)
    assert np.abs(fitted.kernel - truth).sum() < 0.02
    assert fitted.kernel[25, 34] == pytest.approx(truth[25, 34], rel=0.08)


def test_wings_are_added_to_a_small_gaussian():
    gaussian = np.exp(-(X**2 + Y**2) / 3)[19:32, 19:32]
    fitted = fit([star_field(4, 10_000, power=1.4)], gaussian / gaussian.sum())
    assert measure_shape(fitted.kernel).wings == pytest.approx(
        measure_shape(kernel(power=1.4)).wings, rel=0.15
    )


def test_a_psf_for_another_grid_is_set_aside():
    fitted = fit([star_field(5, 3000)], kernel(width=9))
    assert not fitted.refined
    assert_right(fitted, kernel())


def test_a_blend_a_clipped_star_and_particle_hits_do_no_harm():
    def spoil(image):
        image[105:135, 25:55] += image[105:135, 22:52].copy()
        np.minimum(image, 2100, out=image)
        image[80, 70:90] += 1500
        image[160, 160] += 2000

    assert_right(fit([star_field(6, 4000, spoil=spoil)], kernel(width=2.5)), kernel())


def test_a_width_that_changes_over_the_field_is_reported():
    variation = fit([star_field(seed, 500, growth=0.12) for seed in (7, 8)], kernel()).variation
    assert (variation.along_x, variation.along_y) == pytest.approx((0.12, 0), abs=0.02)
    assert variation.rms == pytest.approx(0.12 * 0.55, rel=0.2)


def test_without_stars_the_edge_makes_a_psf_or_rules_one_out():
    empty = [star_field(9, 0)]
    assert fit(empty, None) is None
    assert fit(empty, kernel(), edge=(3.3, 0.12)) is None
    assert 4 < measure_shape(fit(empty, kernel(), edge=(5.5, 0.12)).kernel).width < 5.5
    fitted = fit(empty, None, edge=(3.3, 0.12))
    assert measure_shape(fitted.kernel).width == pytest.approx(3.3, rel=0.1)
    assert (np.array(shape_errors(fitted.kernel, fitted.errors)) > (0.1, 0.4)).all()


EARTH = synthetic.earth(280, 70.0)
SCENE = 3 * synthetic.disk(EARTH) + 1 / np.maximum(EARTH.radius, 1)


@pytest.mark.parametrize("width", [2.2, 5.0])
def test_earths_edge_gives_the_width(width):
    image = signal.fftconvolve(SCENE, kernel(width=width), "same")
    found = fit_limb(image, np.full_like(image, 0.01), EARTH.x, EARTH.y, EARTH.size, np.array([0, 0, 1.0]))
    of_psf = np.sqrt(found.blur**2 - 1 / 12)  # The drawn disk has a pixel's blur of its own.
    assert of_psf == pytest.approx(expected_blur(kernel(width=width), EARTH.size), rel=0.08)
    assert 2.355 * found.blur == pytest.approx(width, rel=0.18)


def test_the_stated_limb_error_is_what_a_wrong_psf_does():
    true, wrong = kernel(), kernel(power=1.7)
    blurred = signal.fftconvolve(SCENE, true, "same")
    spectra = [np.fft.rfft2(each, SCENE.shape) for each in (true, wrong)]
    error = np.fft.irfft2(np.fft.rfft2(SCENE) * (spectra[0] / spectra[1] - 1))
    stated = limb.limb_error(limb.limb_profile(blurred, EARTH), np.array([wrong - true]))
    above = (limb.HEIGHTS > 6) & (limb.HEIGHTS < 14)
    excess = stated[above] / np.abs(limb.limb_profile(error, EARTH))[above]
    assert excess[:5] == pytest.approx(1.1, abs=0.15) and (excess < 2).all()


def test_trails_follow_the_line_to_earth_and_else_the_years_mean():
    days = np.array([0.0, 1.0, 100.0])
    rates, errors = turning_rates(days, from_ecliptic(1.8 * days, 0 * days))
    np.testing.assert_allclose(np.degrees(np.linalg.norm(rates, axis=1)), [1.8, 1.8, 0.986], rtol=0.01)
    assert rates[2] @ from_ecliptic(270, 0) > 0 and errors[2] > 5 * errors[0]


def test_one_blend_among_two_stars_does_not_make_a_frame_seem_blurred():
    stars = np.array([np.exp(-0.5 * (OFFSETS**2).sum(axis=0) / sigma**2) for sigma in (1.4, 2.3)])
    assert star_width(stars, np.full_like(stars, 0.01))[0] == pytest.approx(2.355 * 1.4, rel=0.01)
