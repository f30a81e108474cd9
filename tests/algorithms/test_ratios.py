import numpy as np
import pytest
from algorithms import synthetic
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.algorithms.cross_cal.network import solve_network
from gcicorr.algorithms.cross_cal.ratios import overlap_cells, pair_ratio
from gcicorr.algorithms.cross_cal.screening import find_gain_step
from gcicorr.algorithms.cross_cal.stray_light import stray_light_corrections
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.algorithms.scene.channel_ratio import ratio_gradient, ratio_slope
from gcicorr.priors.instrument import InstrumentPriors

GRID, PRIORS = PolarGrid(np.linspace(2, 6, 9), 12), InstrumentPriors()


def cells(radius, gain, tilt=0.0, hide=False):
    earth = synthetic.earth(int(13 * radius), radius)
    azimuth = synthetic.azimuth(earth)
    image = gain * synthetic.geocorona(earth) * (1 + tilt * np.sin(azimuth))
    if hide:
        image[np.cos(azimuth) > 0.3] = np.nan
    return overlap_cells(GRID, image, 0.01 * image, earth.radius, azimuth)


@given(st.floats(0.1, 50), st.floats(6, 12))
def test_the_ratio_is_that_of_the_gains_whatever_the_pixel_size_and_mask(gain, radius):
    pair = pair_ratio(cells(30.0, gain, hide=True), cells(radius, 1.0), GRID, PRIORS)
    assert pair.ratio == pytest.approx(gain, rel=0.002)
    assert np.nanmax(np.abs(pair.by_radius / gain - 1)) < 0.005 and pair.scatter < 0.005


def test_a_flat_field_error_shows_by_azimuth():
    pair = pair_ratio(cells(20.0, 1.0, tilt=0.1), cells(10.0, 1.0), GRID, PRIORS)
    np.testing.assert_allclose(
        pair.by_azimuth, 1 + 0.1 * np.sin((np.arange(12) + 0.5) * np.pi / 6), atol=0.01
    )
    assert pair.scatter > 0.05
    assert ratio_gradient(pair.by_azimuth) == pytest.approx((0, 0.1), abs=0.005)
    assert ratio_slope(pair.by_radius * GRID.radii**0.05, GRID.radii) == pytest.approx(0.05, abs=0.003)


def test_no_common_sky_gives_no_ratio():
    assert pair_ratio(np.full((2, 8, 12), np.nan), cells(10.0, 1.0), GRID, PRIORS) is None


def test_chains_reach_what_has_no_direct_pair_and_outliers_are_dropped():
    links = np.array([[1, 0], [1, 0], [1, 0], [2, 1]])
    logs, covariance, _, kept = solve_network(
        links, np.log([10, 10, 14, 4.5]), np.full(4, 0.001), np.log([1, 9, 40, 3]), 0.02
    )
    np.testing.assert_allclose(np.exp(logs), [1, 10, 45, 3], rtol=1e-4)
    assert list(kept) == [True, True, False, True]
    errors = np.sqrt(np.diag(covariance))
    assert errors[1] < errors[2] < 0.002 and errors[3] == pytest.approx(1)


@given(st.integers(2, 8), st.floats(0.015, 0.2), st.booleans())
def test_a_step_in_gain_is_placed_on_the_side_that_is_farther_from_the_table(first, size, is_later):
    days, noise = np.arange(10.0), np.random.default_rng(first).normal(0, 0.001, 10)
    step = find_gain_step(days, noise + size * ((days >= first) == is_later), 0.001, 0.1 / 365, PRIORS)
    assert step[:2] == ((first - 1, np.inf) if is_later else (-np.inf, first))
    assert step.size == pytest.approx(size, abs=0.003)


@given(st.integers(0, 9))
def test_neither_one_bad_pair_nor_slow_ageing_is_a_step(bad):
    days, noise = np.arange(10.0), np.random.default_rng(bad).normal(0, 0.001, 10)
    assert find_gain_step(days, noise + 0.05 * (days == bad), 0.001, 0.1 / 365, PRIORS) is None
    assert find_gain_step(6 * days, noise + 0.1 * 6 * days / 365, 0.001, 0.1 / 365, PRIORS) is None


@pytest.mark.parametrize(("scatter", "corrected"), [(0.0003, [0.007, 0.04]), (0.004, [0, 0.04])])
def test_an_offset_is_stray_light_only_beyond_the_scatter_of_the_pairs(scatter, corrected):
    offsets = np.append(scatter * np.array([-1.5, -1, -1, -0.5, 0, 0.5, 1]), [0.007, 0.04])
    errors, days, both = np.full(9, 0.0005), np.arange(9.0), np.ones(9, bool)
    fractions, added = stray_light_corrections(offsets, errors, errors, days, both, 30, InstrumentPriors())
    np.testing.assert_allclose(fractions, [0] * 7 + corrected)
    assert added[7] >= 0.007 - corrected[0]  # What is not corrected counts as error.
