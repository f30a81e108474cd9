"""Polar cells, against sums over masks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcicorr.algorithms.scene.cells import PolarGrid

Y, X = np.mgrid[-40:40, -40:40] / 4 + 0.113
RADIUS, AZIMUTH = np.hypot(X, Y), np.arctan2(Y, X)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 7), st.sampled_from([0.0, -1.3, 4.0]), st.integers(0, 99))
def test_a_cell_is_the_mean_of_the_known_pixels_in_it(sectors, start, seed):
    rng, grid = np.random.default_rng(seed), PolarGrid(np.array([2, 3.5, 9]), sectors, start)
    values, sigma = np.where(rng.random(X.shape) < 0.2, np.nan, X), rng.uniform(1, 2, X.shape)
    cells, labels = (
        grid.average(values, sigma, RADIUS, AZIMUTH),
        grid.labels(RADIUS, AZIMUTH, ~np.isnan(values)),
    )
    azimuth = (AZIMUTH - start) % (2 * np.pi)
    for number, (ring, sector) in enumerate(np.ndindex(grid.shape)):
        inside = (np.digitize(RADIUS, grid.edges) == ring + 1) & (azimuth * sectors // (2 * np.pi) == sector)
        used = inside & ~np.isnan(values)
        assert np.array_equal(labels == number, used)
        count, place = used.sum(), (RADIUS[used].mean(), start + azimuth[used].mean())
        expected = (
            values[used].mean(),
            np.sum(sigma[used] ** 2) / count**2,
            *place,
            count,
            count / inside.sum(),
        )
        assert [each[ring, sector] for each in cells] == pytest.approx(expected)


def test_a_power_law_has_one_mean_however_a_cell_is_masked():
    grid, image = PolarGrid.geometric(3, 1.5, 2, 4), RADIUS**-2.0
    masked = np.where((RADIUS > 3.8) & (RADIUS < 5), np.nan, image)
    whole, part = (grid.average(each, 1, RADIUS, AZIMUTH, power=2).mean for each in (image, masked))
    np.testing.assert_allclose(part, whole)
    strict = grid.average(masked, 1, RADIUS, AZIMUTH, min_coverage=0.7).mean
    assert np.isnan(strict[0]).all() and grid.mean_over_area(strict) == pytest.approx(strict[1].mean())
