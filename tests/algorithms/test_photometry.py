"""Aperture photometry of stars of known flux."""

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, StdDevUncertainty

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.filters import gaussian_kernel
from gcicorr.algorithms.photometry.apertures import StarFlag, light_outside, measure_stars
from gcicorr.algorithms.stars.search import find_stars
from gcicorr.steps import StarMaskStep

WIDTH, NOISE = 2.4, 2.0


def measured(stars, seed=0):
    """The table of Gaussian stars (x, y, flux) on a sloping sky."""
    y, x = np.mgrid[:200, :200]
    image, variance = (
        500 + 0.2 * x + np.random.default_rng(seed).normal(0, NOISE, x.shape),
        (WIDTH / 2.355) ** 2,
    )
    for column, row, flux in stars:
        image += (
            flux * np.exp(-((x - column) ** 2 + (y - row) ** 2) / (2 * variance)) / (2 * np.pi * variance)
        )
    ccd = CCDData(image, unit=u.DN, uncertainty=StdDevUncertainty(np.full(x.shape, NOISE)))
    return StarMaskStep.call(ccd, override_psf=gaussian_kernel(WIDTH)).tables["STARS"]


def test_fluxes_are_unbiased_and_their_errors_hold():
    places = np.stack(np.meshgrid(*[np.arange(25, 190, 30)] * 2), -1).reshape(-1, 2)
    places = places + np.random.default_rng(1).random(places.shape)
    table = measured([(x, y, 1000) for x, y in places])
    assert len(table) == len(places) and not table["flags"].any() and table["flux"].unit == u.adu
    sigmas = (table["flux"] - 1000) / table["flux_error"]
    assert abs(sigmas.mean()) < 0.5 and 0.7 < sigmas.std() < 1.3
    assert np.hypot(table["x"][:, None] - places[:, 0], table["y"][:, None] - places[:, 1]).min(1).max() < 0.2


def test_stars_that_are_blended_or_cut_are_flagged():
    table = measured([(50, 50, 9000), (56, 50, 1500), (150, 1, 1000), (120, 120, 500)])
    assert table["flags"][1:].tolist() == [StarFlag.BLENDED, StarFlag.INCOMPLETE, 0]
    assert table["flux"][3] == pytest.approx(500, rel=0.1)


def test_the_background_round_earth_takes_no_light_from_stars_near_it():
    y, x = np.mgrid[:160, :160].astype(np.float32) - 80
    earth, psf = Earth(80, 80, 5, np.hypot(x, y) / 5), gaussian_kernel(WIDTH)
    image = 2000 * (1 + 0.1 * np.cos(np.arctan2(y, x))) / (1 + earth.radius**2)
    for place in (16, 26j, -36, -46j):
        star = np.exp(-0.5 * (np.abs(x + 1j * y - place) * 2.355 / WIDTH) ** 2)
        image += 70 * star / star.sum()
    sigma, none = np.ones_like(image), np.zeros(image.shape, bool)
    stars = find_stars(image, sigma, psf, earth=earth, longest_trail=0)
    found = measure_stars(stars, sigma, psf, earth=earth, saturated=none, defects=none)
    assert sorted(found.flags) == [0, 0, 0, StarFlag.NEAR_LIMB]
    assert found.flux[found.flags == 0] == pytest.approx(70, rel=0.03)


def test_light_outside_the_aperture_is_that_of_the_wings():
    core, wings = gaussian_kernel(WIDTH), np.zeros((41, 41))
    wings[0, 0], core = 1, np.pad(core, 20 - len(core) // 2)
    modes = np.array([0.003, 0.004])[:, None, None] * (wings - core)
    # A Gaussian has 1.3% of its light beyond 1.25 widths, and pixels spread a little more.
    assert light_outside(0.9 * core + 0.1 * wings, modes) == pytest.approx((0.115, 0.005), rel=0.05)


def test_an_image_without_stars_has_an_empty_table():
    table = measured([])
    assert len(table) == 0 and "flux_error" in table.colnames
