"""Richardson-Lucy against the truth of simulated images."""

import numpy as np
import pytest
from astropy.nddata import CCDData
from gcicorr_richardson_lucy import RichardsonLucyStep

from gcicorr import StepOrderError
from gcicorr.analysis import tangent_radius
from gcicorr.steps import DeblurStep
from gcicorr.testing import check_step, sample_image, sample_references

REFERENCES = sample_references(RichardsonLucyStep)
PSF = REFERENCES["override_psf"].kernel


def deblurred(image, **settings):
    image = image if isinstance(image, CCDData) else CCDData(image, unit="DN")
    return RichardsonLucyStep.call(image, **REFERENCES, **settings)


def test_it_conforms():
    check_step(RichardsonLucyStep, iterations=3)


def test_a_blurred_wave_regains_its_amplitude_about_a_level_of_zero():
    wave, offsets = np.cos(2 * np.pi * np.arange(96) / 8), np.arange(len(PSF)) - len(PSF) // 2
    left = PSF.sum(axis=0) @ np.cos(2 * np.pi * offsets / 8)
    assert left < 0.65
    noise = np.random.default_rng(0).normal(0, 1e-4, (96, 96))
    row = deblurred(left * wave + noise).data[48, 16:-16]
    assert (row.mean(), 2 * np.mean(row * wave[16:-16])) == pytest.approx((0, 1), abs=0.01)


def test_a_star_is_sharpened_and_keeps_its_flux():
    image = np.full((65, 65), 10.0)
    image[20:45, 20:45] += 1e4 * PSF
    result = deblurred(image).data - 10
    assert result.sum() == pytest.approx(1e4, rel=0.01)
    assert result[32, 32] > 3 * 1e4 * PSF.max()


def test_holes_and_the_edge_of_the_field_do_not_ring():
    image = np.where(sample_image().mask, np.nan, 100.0)
    image[100:110, 60:90] = np.nan
    result = deblurred(image)
    np.testing.assert_allclose(result.data, image, rtol=1e-4)


@pytest.mark.parametrize("iterations", [3, 30])
def test_the_uncertainty_and_its_correlation_are_those_of_the_real_errors(iterations):
    noisy, clean = (
        deblurred(sample_image(seed=seed, stars=False), iterations=iterations) for seed in (0, None)
    )
    errors = np.where(tangent_radius(noisy) > 2, (noisy.data - clean.data) / noisy.sigma, np.nan)
    assert np.nanstd(errors) == pytest.approx(1, abs=0.06)
    assert np.nanmean(errors[1:] * errors[:-1]) / np.nanvar(errors) == pytest.approx(
        noisy.meta["CORR1"], abs=0.03
    )


def test_it_counts_as_the_deblur():
    with pytest.raises(StepOrderError, match="deblur has already been applied"):
        DeblurStep.call(deblurred(sample_image(), iterations=1), **REFERENCES)
