"""The solver, against dense textbook solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

from gcicorr.algorithms import fitting
from gcicorr.algorithms.fitting import Block, Group, NormalEquations, Prior, fit_blocks, fit_linear

quick = settings(max_examples=20, deadline=None, derandomize=True)
problems = st.tuples(st.integers(0, 999), st.integers(1, 25), st.integers(2, 8))


def problem(seed, rows, size):
    """Return a design, data, their sigma and a prior."""
    rng = np.random.default_rng(seed)
    prior = Prior(rng.uniform(0.3, 3, size), rng.normal(size=size))
    return rng.normal(size=(rows, size)), rng.normal(size=rows), rng.uniform(0.2, 2, rows), prior


def dense(design, data, sigma, prior):
    """Return the mean, covariance and log evidence, worked out in the space of the data."""
    before = np.diag(prior.sigma**2)
    spread = design @ before @ design.T + np.diag(sigma**2)
    gain = before @ design.T @ np.linalg.inv(spread)
    evidence = stats.multivariate_normal(design @ prior.mean, spread).logpdf(data)
    mean = prior.mean + gain @ (data - design @ prior.mean)
    return mean, before - gain @ design @ before, evidence + np.log(np.sqrt(2 * np.pi) * sigma).sum()


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-8)


@quick
@given(problems, st.booleans())
def test_a_fit_is_the_dense_solution_in_any_units(shape, hold):
    design, data, sigma, prior = problem(*shape)
    prior.sigma[0] *= not hold
    mean, covariance, evidence = dense(design, data, sigma, prior)
    unit = np.logspace(-9, 9, len(mean))
    fit = fit_linear(design / unit, data, sigma, Prior(prior.sigma * unit, prior.mean * unit))
    close(fit.mean / unit, mean)
    close(fit.covariance / np.outer(unit, unit), covariance)
    close(fit.log_evidence, evidence)
    close(fit.error_of(design / unit) ** 2, np.diag(design @ covariance @ design.T))
    close(fit.determined.sum(), np.trace(design @ covariance @ design.T / sigma**2))


@quick
@given(problems, st.sampled_from([slice(1, None), slice(1), slice(0), slice(None), slice(0, None, 2), [1]]))
def test_marginalising_changes_no_answer(shape, nuisance):
    design, data, sigma, prior = problem(*shape)
    mean, covariance, evidence = dense(design, data, sigma, prior)
    kept = np.delete(np.arange(len(mean)), nuisance)
    equations = NormalEquations.from_design(design, data, sigma)
    reduced = equations.marginalise(nuisance, Prior(prior.sigma[nuisance], prior.mean[nuisance]))
    shared = reduced.solve(Prior(prior.sigma[kept], prior.mean[kept]))
    own = reduced.recover(shared.mean, shared.covariance)
    close(shared.mean, mean[kept])
    close(shared.log_evidence, evidence)
    close(own.mean, mean[nuisance])
    close(own.covariance, covariance[nuisance][:, nuisance])


@quick
@given(problems)
def test_a_batch_is_its_systems_and_their_equations_add(shape):
    parts = [problem(shape[0] + number, *shape[1:]) for number in range(3)]
    design, data, sigma = (np.array([part[item] for part in parts]) for item in range(3))
    prior = parts[0][3]
    options = {"loss": fitting.cauchy(), "groups": [Group(slice(1, None), 0.1)]}
    batch, alone = (fit_linear(design[at], data[at], sigma[at], prior, **options) for at in (slice(None), 1))
    for name in ("mean", "covariance", "log_evidence", "weights", "reduced_chi_squared"):
        close(getattr(batch, name)[1], getattr(alone, name))
    each = NormalEquations.from_design(design, data, sigma)
    mean, _, evidence = dense(np.vstack(design[:2]), data[:2].ravel(), sigma[:2].ravel(), prior)
    for total in (each.total() - each[2], sum([each[0], each[1]])):
        close(total.solve(prior).mean, mean)
        close(total.solve(prior).log_evidence, evidence)
    close(each.marginalise([0], Prior(2.0)).matrix[1], each[1].marginalise([0], Prior(2.0)).matrix)


def test_blocks_are_one_large_fit():
    parts = [problem(seed, 12, 5) for seed in range(4)]
    places = [np.array([seed, 5, 4]) for seed in range(4)]
    blocks = [
        Block(design[:, :3], design[:, 3:], data, sigma, Prior(0.7, 0.2), places=where)
        for (design, data, sigma, _), where in zip(parts, places, strict=True)
    ]
    shared, own = fit_blocks(blocks, Prior(np.full(6, 2.0)))
    left = np.vstack([block.design @ np.eye(6)[block.places] for block in blocks])
    design = np.hstack([left, linalg.block_diag(*(block.nuisance for block in blocks))])
    data, sigma = (np.concatenate([part[item] for part in parts]) for item in (1, 2))
    prior = Prior(np.repeat([2, 0.7], [6, 8]), np.repeat([0, 0.2], [6, 8]))
    mean, covariance, evidence = dense(design, data, sigma, prior)
    close(np.concatenate([shared.mean, *(each.mean for each in own)]), mean)
    close(own[-1].covariance, covariance[-2:, -2:])
    close(shared.log_evidence, evidence)
    close(np.concatenate([each.residual for each in own]), data - design @ mean)


def test_rows_without_a_measurement_are_ignored():
    design, data, sigma, prior = problem(0, 20, 3)
    clean = fit_linear(design[5:], data[5:], sigma[5:], prior, loss=fitting.huber())
    design[0], data[:2], sigma[2:5] = np.nan, (np.nan, np.inf), (0, np.inf, np.nan)
    fit = fit_linear(design, data, sigma, prior, loss=fitting.huber())
    close(fit.mean, clean.mean)
    assert not fit.weights[:5].any()
    close(fit_linear(design, data * np.nan, sigma, prior, loss=fitting.huber()).error, prior.sigma)


def test_what_nothing_constrains_gets_a_huge_error():
    x = np.linspace(0, 1, 9)
    fit = fit_linear(np.column_stack([x, x, 0 * x, 1 + 0 * x]), 2 * x + 1)
    assert (fit.error[:3] > 1e4).all() and fit.error[3] < 1
    close(fit.residual, 0)


def test_a_design_or_prior_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="not finite"):
        fit_linear(np.array([[np.nan]]), np.ones(1))
    with pytest.raises(ValueError, match="negative or NaN"):
        fit_linear(np.ones((1, 1)), np.ones(1), prior=Prior(np.nan))


@pytest.mark.parametrize("name", ["huber", "capped", "cauchy", "student_t", "geman_mcclure", "tukey", "clip"])
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_loss_discounts_outliers_and_finds_the_noise(name, dtype):
    rng = np.random.default_rng(1)
    design = np.vander(np.linspace(-1, 1, 2000), 2).astype(dtype)
    data = design @ [2, 5] + rng.normal(0, 0.3, 2000) + 100 * (rng.random(2000) < 0.03)
    fit = fit_linear(design, data.astype(dtype), 0.1, loss=getattr(fitting, name)(), iterations=8)
    assert (np.abs(fit.mean - [2, 5]) < 4 * fit.error).all() and fit.error.max() < 0.02
    assert fit.scale == pytest.approx(3, rel=0.1)


def test_the_learnt_width_is_that_of_greatest_evidence():
    design, _, sigma, _ = problem(2, 60, 20)
    rng = np.random.default_rng(3)
    ratios = np.linspace(1, 2, 20)
    equations = NormalEquations.from_design(
        design, design @ rng.normal(0, ratios) + rng.normal(0, sigma), sigma
    )
    learnt = fitting.maximise_evidence(equations, Prior(30 * ratios), [Group(slice(None))], iterations=30)
    best = optimize.minimize_scalar(
        lambda x: -equations.solve(Prior(x * ratios)).log_evidence, bounds=(0.1, 9)
    )
    np.testing.assert_allclose(learnt.prior.sigma, best.x * ratios, rtol=1e-4)


def test_models_are_averaged_by_their_evidence():
    design, data, sigma, prior = problem(4, 6, 3)
    sigmas = np.outer([0.3, 2], prior.sigma)
    answers = [dense(design, data, sigma, Prior(each, np.zeros(3))) for each in sigmas]
    means, covariances, evidences = map(np.array, zip(*answers, strict=True))
    weights = np.exp(evidences) / np.exp(evidences).sum()
    second = np.tensordot(weights, covariances + means[:, None] * means[..., None], 1)
    equations, basis = NormalEquations.from_design(design, data, sigma), sigmas[:, None] * np.eye(3)
    for average in (
        fitting.average_models(equations.solve(Prior(sigmas))),
        fitting.average_models(equations.transformed(basis).solve(Prior(1.0)), basis=basis),
    ):
        close(average.mean, weights @ means)
        close(average.covariance, second - np.outer(average.mean, average.mean))


def test_gauss_newton_reaches_the_minimum_that_scipy_finds():
    x = np.linspace(0, 3, 50)
    data = 4 * np.exp(-1.5 * x) + np.random.default_rng(5).normal(0, 0.05, 50) + 3 * (np.arange(50) == 20)

    def linearise(parameters):
        curve = np.exp(-parameters[1] * x)
        return np.column_stack([curve, -x * parameters[0] * curve]), data - parameters[0] * curve, 0.05

    options = {"loss": fitting.huber(2, min_scale=None), "max_step": [2, 0.5]}
    fit = fitting.fit_nonlinear(linearise, [1, 1], tolerance=1e-9, iterations=50, **options)
    best = optimize.least_squares(lambda p: linearise(p)[1] / 0.05, [1, 1], loss="huber", f_scale=2)
    assert fit.converged
    np.testing.assert_allclose(fit.mean, best.x, rtol=1e-4)
    assert not fitting.fit_nonlinear(linearise, [1, 1], iterations=2, **options).converged
