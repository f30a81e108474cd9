import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.algorithms.fitting import Estimate
from gcicorr.algorithms.flat.ratio import PairCells, fit_ratio_flat
from gcicorr.algorithms.flat.response import field_position, response_error
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.priors.instrument import InstrumentPriors

EDGES, DISTANCE, PIXEL = np.linspace(2, 8, 13), 230.0, 0.14
RADIUS, AZIMUTH = np.meshgrid(EDGES[1:] - 0.25, np.radians(np.arange(15, 360, 30)), indexing="ij")
EAST, NORTH = np.degrees(RADIUS / DISTANCE) / 1.8 * np.array([-np.cos(AZIMUTH), np.sin(AZIMUTH)])
SIGNAL, SLOPE = 1 / (1 + (RADIUS / 2.5) ** 2.5), 2.5 / RADIUS / (1 + (2.5 / RADIUS) ** 2.5)
ONE_BAD_CELL = 1 + 0.5 * (np.arange(144) == 65).reshape(12, 12)


def fit(narrow, wide=(0, 0, 0), *, pairs=4, pixel=PIXEL, wings=0.0, spoil=ONE_BAD_CELL):
    """Fit noisy ratios, each with a pointing error and a spoiled cell. Return the flat, truth and misfit."""
    rng = np.random.default_rng(0)
    terms = np.array([EAST, NORTH, EAST**2 + NORTH**2])
    true = (1 + np.tensordot(narrow, terms, 1)) / (
        1 + np.tensordot(np.multiply(wide, [0.2, 0.2, 0.04]), terms, 1)
    )
    pointing = [np.cos(AZIMUTH - rng.uniform(0, 7)) * 0.06 * pixel * SLOPE for _ in range(pairs)]
    ratios = (
        9.6
        * true
        * (1 + np.array(pointing) + 0.07 * pixel * SLOPE * np.cos(AZIMUTH) + wings / RADIUS**3 / SIGNAL)
        * rng.normal(1, 0.002, (pairs, 12, 12))
    )
    ratios[:, -2:] = np.nan
    cells = [PairCells(each, SIGNAL[:, 0], DISTANCE, pixel) for each in ratios * spoil]
    flat, own_misfit = fit_ratio_flat(cells, PolarGrid(EDGES, 12), InstrumentPriors())
    own = flat.of_nfi(Estimate(np.pad(wide, (0, 5)), np.zeros((8, 8))))
    return flat._replace(coefficients=own.mean), true[:-2], own_misfit


def test_nfis_flat_is_told_from_wfis_and_from_pointing_and_psf_errors():
    flat, true, _ = fit((0.008, -0.005, -0.015), (0.01, 0, -0.02), wings=0.01)
    np.testing.assert_allclose(flat.coefficients[:3], (0.008, -0.005, -0.015), atol=0.002)
    assert flat.to_axis == pytest.approx(1 / np.average(true, weights=(RADIUS * SIGNAL)[:-2]), abs=0.001)
    assert response_error(flat.covariance)[1] < 0.003


def test_an_even_response_is_left_alone():
    flat, _, _ = fit((0, 0, 0), wings=0.01)
    assert np.abs(flat.coefficients).max() < 0.001 and flat.to_axis == pytest.approx(1, abs=5e-4)


def test_coarse_pixels_state_a_larger_error():
    fine, coarse = (response_error(fit((0, 0, -0.015), pixel=size)[0].covariance)[1] for size in (0.14, 0.6))
    assert coarse > 1.2 * fine


def test_a_pair_without_cells_is_not_used():
    assert not PairCells(np.full((12, 12), np.nan), np.ones(12), DISTANCE, PIXEL).is_usable


def test_a_patch_that_no_flat_explains_is_found_in_all_pairs_or_in_one():
    flat, _, own_misfit = fit((0, 0, -0.015), wings=0.01, spoil=1)
    assert not flat.misfit.any() and not own_misfit.any()
    patch = 1 + 0.02 * np.exp(-((EAST - 0.3) ** 2 + (NORTH + 0.4) ** 2) / 0.05)
    flat, _, own_misfit = fit((0, 0, -0.015), spoil=patch)
    assert 0.007 < flat.misfit.max() < 0.02 and not own_misfit.any()
    flat, _, own_misfit = fit((0, 0, -0.015), spoil=patch ** (np.arange(4) == 2)[:, None, None])
    assert not flat.misfit.any() and list(own_misfit.max(axis=1) > 0.007) == [False, False, True, False]


def test_real_structure_that_only_nfi_resolves_is_no_misfit():
    ripple = np.ones((12, 12))
    ripple[1:5, 7:9] += np.array([[0.018], [-0.021], [0.002], [0.017]])
    for spoil in (ripple, ripple ** (np.arange(4) == 2)[:, None, None]):
        flat, _, own_misfit = fit((0, 0, 0), spoil=spoil)
        assert not flat.misfit.any() and not own_misfit.any()


@given(st.floats(0, 360), st.floats(-80, 80))
def test_north_and_east_are_the_ecliptics_anywhere_on_the_sky(lon, lat):
    step = 0.09
    places = np.array([lon, lon + step / np.cos(np.radians(lat)), lon]), np.array([lat, lat, lat + step])
    east, north = field_position(places[0] % 360, places[1], (lon, lat), "WFI")
    np.testing.assert_allclose([east, north], [[0, 0.01, 0], [0, 0, 0.01]], atol=1e-4)
