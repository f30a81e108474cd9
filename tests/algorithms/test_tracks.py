"""Long, faint tracks in pure noise, and the lines of light that must not be taken for them."""

import numpy as np
import pytest
from scipy import ndimage

from gcicorr.algorithms.detector.radon import LENGTH, line_sums
from gcicorr.algorithms.detector.tracks import find_tracks

SHAPE = (200, 220)
Y, X = np.indices(SHAPE) - 100


def line(degrees, length, width):
    """A ridge of unit height, with a Gaussian cross-section of this sigma."""
    place = (X + 1j * Y) * np.exp(-1j * np.radians(degrees))
    return np.exp(-0.5 * (place.imag / width) ** 2) * (np.abs(place.real) < length / 2)


def found_in(light, seed=0):
    image = (light + np.random.default_rng(seed).normal(size=SHAPE)).astype(np.float32)
    return find_tracks(image, np.ones(SHAPE, np.float32), np.zeros(SHAPE, bool))


@pytest.mark.parametrize("degrees", [0, 17, 45, 71, 90, 112, 160])
def test_a_track_of_two_and_a_half_sigma_is_masked_at_any_angle(degrees):
    track = line(degrees, 70, 0.7)
    found = found_in(2.5 * track, seed=degrees)
    assert track[found].sum() > 0.75 * track.sum()
    assert not found[line(degrees, 100, 2) < 0.1].any()


@pytest.mark.parametrize(
    "light",
    [0, 3 * line(30, 90, 2.5), 3 * line(30, 14, 0.8), 3 * (X > 0.3 * Y), 2 * np.cos(X * 0.6 + Y * 0.2)],
    ids=["noise", "blurred arc", "star trail", "edge", "ripple"],
)
def test_light_is_no_track(light):
    assert not any(found_in(light, seed).any() for seed in range(3))


def test_resampled_noise_is_no_track():
    noise = ndimage.uniform_filter(np.random.default_rng(0).normal(0, 2, (512, 512)), 2).astype(np.float32)
    assert not find_tracks(noise, np.ones_like(noise), np.zeros(noise.shape, bool), area=4).any()


def test_the_radon_transform_sums_columns_and_diagonals_exactly():
    scores = np.random.default_rng(0).integers(-7, 8, (48, 64)).astype(np.int8)
    sums, strip = line_sums(scores)[:, 1], scores[LENGTH // 2 :][:LENGTH]
    np.testing.assert_array_equal(sums[0, LENGTH:], strip.sum(axis=0))
    np.testing.assert_array_equal(sums[-1], [np.trace(strip, first) for first in range(-LENGTH, 64)])
