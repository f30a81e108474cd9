import numpy as np

from gcicorr.algorithms.fitting import NormalEquations, Prior, fit_linear, shift_without


def test_leaving_data_out_moves_the_solution_as_a_new_fit_does():
    rng, places, prior = np.random.default_rng(0), np.array([4, 1, 2]), Prior([1, 2, np.inf, 0, 0.5, 1], 0.3)
    design, data = rng.normal(size=(20, 6)), rng.normal(size=20)
    design[:5] *= np.isin(range(6), places)
    whole, rest = fit_linear(design, data, 0.5, prior), fit_linear(design[5:], data[5:], 0.5, prior)
    left_out = NormalEquations.from_design(design[:5, places], whole.residual[:5], 0.5)
    np.testing.assert_allclose(whole.mean + shift_without(whole, places, left_out), rest.mean, atol=1e-10)
