"""Destriping against known stripes in simulated images."""

import numpy as np
import pytest
from gcicorr_destripe import DestripeStep

from gcicorr.testing import check_step, sample_image

CHANNELS = pytest.mark.parametrize("channel", ["NFI", "WFI"])


def noise_of(channel):
    return np.nanmedian(np.abs(sample_image(channel).data - sample_image(channel, seed=None).data)) / 0.6745


def test_it_conforms():
    check_step(DestripeStep)


@CHANNELS
@pytest.mark.parametrize("strength", [0.5, 3])
def test_known_stripes_are_found_among_stars_and_subtracted(channel, strength):
    image = sample_image(channel)
    stripes = strength * noise_of(channel) * np.random.default_rng(1).standard_normal(image.shape[1])
    image.data += stripes
    result = DestripeStep.call(image)
    assert np.std(result.layers["STRIPES"][0] - stripes) < 0.2 * stripes.std() + 0.1 * noise_of(channel)
    assert result.meta["STRIPRMS"] == pytest.approx(stripes.std(), rel=0.1)
    np.testing.assert_allclose(result.data + result.layers["STRIPES"], image.data, rtol=1e-5)


@CHANNELS
@pytest.mark.parametrize(("seed", "allowed"), [(0, 0.25), (None, 0.1)])
def test_the_exosphere_is_not_taken_for_stripes(channel, seed, allowed):
    image = sample_image(channel, seed=seed)
    columns = np.nanmedian(image.data, axis=0)
    assert np.ptp(columns) > 5 * noise_of(channel)
    assert np.abs(DestripeStep.call(image).layers["STRIPES"]).max() < allowed * noise_of(channel)


def test_an_image_with_nothing_to_measure_is_unchanged():
    image = sample_image()
    np.testing.assert_array_equal(DestripeStep.call(image, inner=100).data, image.data)
