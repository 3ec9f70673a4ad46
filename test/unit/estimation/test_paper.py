"""The method as published."""

import numpy as np
import pytest

from misoid_nodes import fit
from misoid_nodes.estimation import (
    CentralRLS,
    FusionModule,
    LocalEstimator,
    Plant,
    batch_estimate,
    central_lyapunov,
    distributed_lyapunov,
    identify_alone,
    paper_example,
    regressors,
    run_distributed,
)
from test.helpers.cores import Stream
from test.helpers.reference import coefficients, design, relative, transcription

BLOCKS = [1, 7, 64, [3, 1, 64, 17, 200, 2]]


def simulate(plant, samples, rng, correlation=0.0):
    inputs, output = plant.simulate(samples, rng, correlation)
    return [regressors(u, taps) for u, taps in zip(inputs.T, plant.taps, strict=True)], output


def test_the_example_has_the_papers_size():
    for seed in range(3):
        taps = paper_example(seed).taps
        assert (len(taps), sum(taps)) == (20, 102)
        assert set(taps) <= set(range(1, 11))


def test_regressors_hold_the_newest_sample_first():
    assert regressors(np.array([1.0, 2, 3, 4]), 2, delay=1).tolist() == [
        [0, 0],
        [1, 0],
        [2, 1],
        [3, 2],
    ]


def test_filtered_noise_has_the_filters_variance_and_correlation(rng):
    plant = Plant([np.zeros(1)], sigma=2.0, noise_filter=([1.0], [1.0, -0.8]))
    noise = plant.simulate(100_000, rng)[1]
    assert noise.var() == pytest.approx(4 / (1 - 0.8**2), rel=0.05)
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("block", BLOCKS)
def test_blocks_match_the_papers_equations(block, rng):
    plant = paper_example()
    local, output = simulate(plant, 400, rng)
    expected, expected_errors, covariances = transcription(local, output)
    estimators = [LocalEstimator(taps) for taps in plant.taps]
    estimates, errors = run_distributed(estimators, FusionModule(), local, output, block)
    assert relative(estimates[-1], expected) < 1e-9
    assert relative(errors, expected_errors) < 1e-9
    for estimator, covariance in zip(estimators, covariances, strict=True):
        assert relative(estimator.covariance, covariance) < 1e-9


@pytest.mark.parametrize("block", BLOCKS)
def test_blocks_match_with_any_start_and_a_gamma_that_varies(block, rng):
    plant = Plant([rng.standard_normal(taps) for taps in (2, 30, 120)], sigma=0.1)
    local, output = simulate(plant, 300, rng, correlation=0.5)
    gammas = [lambda k: 3.0, lambda k: 10 + k, lambda k: 20 + 10 * np.sin(k)]
    starts = [rng.standard_normal(taps) for taps in plant.taps]
    roots = [rng.standard_normal((taps, 2 * taps)) for taps in plant.taps]
    covariances = [root @ root.T / len(root) for root in roots]
    expected = transcription(local, output, 0.3, gammas, starts, covariances)[0]
    estimators = list(map(LocalEstimator, plant.taps, gammas, starts, covariances))
    estimates, _ = run_distributed(estimators, FusionModule(0.3), local, output, block)
    assert relative(estimates[-1], expected) < 1e-9


@pytest.mark.parametrize("block", [1, 7, 64])
def test_the_fleet_matches_the_equations_on_exactly_the_whole_samples(block, rng):
    taps, delays = [3, 1, 40], [0, 2, 1]
    inputs, output = rng.standard_normal((700, 3)), rng.standard_normal(700)
    inputs[[100, 101, 300], 0] = inputs[200, 1] = inputs[450, 2] = np.nan
    output[rng.random(700) < 0.1] = np.nan
    matrix = design(inputs, taps, delays)
    whole = np.isfinite(matrix).all(axis=1) & np.isfinite(output)
    expected = transcription(np.split(matrix[whole], [3, 4], axis=1), output[whole])[0]
    model = fit(inputs, output, taps, delay=delays, method="paper", holdout=0, block=block)
    assert relative(coefficients(model), expected) < 1e-9
    assert (model.samples, model.offset) == (whole.sum(), 0)
    assert sum(model.dropped.values()) == 700 - whole.sum()


def test_the_fleet_gives_the_same_result_however_the_samples_arrive(plant, rng):
    inputs, output = plant.simulate(500, rng)
    stream = Stream(plant.taps, method="paper")
    for piece in np.split(np.arange(500), [1, 2, 9, 200, 203]):
        estimate = stream.feed(inputs[piece], output[piece])
    expected = transcription(np.split(design(inputs, plant.taps)[2:], [3], axis=1), output[2:])[0]
    assert relative(estimate, expected) < 1e-9


def test_central_rls_from_a_batch_is_least_squares(rng):
    local, output = simulate(paper_example(), 600, rng)
    matrix = np.hstack(local)
    recursion = CentralRLS.from_batch(matrix[:150], output[:150])
    for row, measured in zip(matrix[150:200], output[150:200], strict=True):
        recursion.update(row, measured)
    recursion.update(matrix[200:], output[200:])
    assert relative(recursion.coefficients, np.linalg.lstsq(matrix, output, rcond=None)[0]) < 1e-9
    assert relative(recursion.covariance, 0.01 * np.linalg.inv(matrix.T @ matrix)) < 1e-9


def test_central_rls_from_scratch_is_ridge_regression(plant, rng):
    local, output = simulate(plant, 50, rng)
    matrix, recursion = np.hstack(local), CentralRLS(6, sigma=0.5, covariance=2.0)
    recursion.update(matrix, output)
    expected = np.linalg.solve(matrix.T @ matrix + 0.25 / 2 * np.eye(6), matrix.T @ output)
    assert relative(recursion.coefficients, expected) < 1e-9


def test_the_central_variant_with_gamma_matches_its_equations(plant, rng):
    local, output = simulate(plant, 200, rng)
    recursion = CentralRLS(6, gamma=100.0)
    recursion.update(np.hstack(local), output)
    assert relative(recursion.coefficients, transcription([np.hstack(local)], output)[0]) < 1e-9


def test_the_batch_covariance_is_the_estimates_scatter(plant, rng):
    matrix = np.hstack(simulate(plant, 40, rng, correlation=0.8)[0])
    runs = [
        batch_estimate(matrix, matrix @ plant.parameters + 0.3 * rng.standard_normal(40))
        for _ in range(3000)
    ]
    estimates, covariances = zip(*runs, strict=True)
    assert relative(np.cov(np.transpose(estimates)), np.mean(covariances, axis=0)) < 0.1


def test_identifying_alone_is_consistent_only_for_uncorrelated_inputs(plant, rng):
    def error(correlation):
        alone = identify_alone(*simulate(plant, 50_000, rng, correlation))
        return np.abs(np.concatenate(alone) - plant.parameters).max()

    assert error(0.0) < 0.03
    assert error(0.9) > 0.5


def test_w_c_falls_at_every_step_by_the_propositions_amount(rng):
    plant = paper_example()
    matrix = np.hstack(simulate(plant, 300, rng)[0])
    trace = central_lyapunov(CentralRLS(102), matrix, plant.parameters)
    assert trace.values[0] == pytest.approx(plant.parameters @ plant.parameters / 100)
    assert (np.diff(trace.values) < 0).all()
    np.testing.assert_allclose(np.diff(trace.values), trace.differences, rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("gamma", [0.5, 100.0, 1e4])
def test_w_b_falls_wherever_the_condition_on_gamma_holds(gamma, rng):
    plant = paper_example()
    estimators = [LocalEstimator(taps, gamma) for taps in plant.taps]
    trace = distributed_lyapunov(
        estimators, FusionModule(), simulate(plant, 200, rng)[0], plant.filters
    )
    differences = np.diff(trace.values)
    np.testing.assert_allclose(differences, trace.differences, rtol=1e-6, atol=1e-10)
    assert (differences[trace.condition] < 0).all()
    if gamma < 1:
        assert (differences > 0).any(), "without the condition, W_B can rise"
    else:
        assert trace.condition.any()


def test_with_noise_the_mean_estimate_tends_to_the_truth(rng):
    plant, runs = Plant([np.array([1.0, -0.5]), np.array([2.0])], sigma=1.0), 300
    errors = []
    for _ in range(runs):
        local, output = simulate(plant, 256, rng, correlation=0.5)
        estimators = [LocalEstimator(taps, 10.0, covariance=0.1) for taps in plant.taps]
        errors.append(run_distributed(estimators, FusionModule(1.0), local, output, 16)[0])
    errors = np.array(errors) - plant.parameters
    scores = np.abs(errors.mean(axis=0)) / (errors.std(axis=0) / np.sqrt(runs))
    assert scores[0].max() > 10
    assert scores[-1].max() < 3.5


@pytest.mark.parametrize(
    "covariance", [0.0, np.array([[1, 2], [2, 1]]), np.array([[1, 0.5], [0, 1]])]
)
def test_a_covariance_that_is_not_positive_definite_is_refused(covariance):
    with pytest.raises(ValueError, match="positive definite"):
        LocalEstimator(2, covariance=covariance)


def test_the_paper_verb_draws_four_figures_from_a_seed(misoid, tmp_path):
    outputs = []
    for seed in (1, 1, 2):
        assert misoid("paper", "--seed", seed, "--samples", 30, "--out", tmp_path) == 0
        outputs.append(misoid.out)
    assert outputs[0] == outputs[1] != outputs[2]
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [b"\x89PNG"] * 4
