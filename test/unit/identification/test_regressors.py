"""Every quick product with Φ equals that of the matrix written out."""

from functools import wraps

import numpy as np
import pytest

from misoid_nodes import fit
from misoid_nodes.estimation import Plant, regressors
from misoid_nodes.identification.regressors import (
    Filtered,
    Joined,
    Lags,
    Mixed,
    Weighting,
    row_weights,
)
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.identification.solver import Solver
from test.helpers.cores import live_fleet


def lags(rng, positions):
    series = rng.standard_normal((3, positions[-1] + 7)) + [[0], [50], [-3]]
    matrix = [signal[positions + 6 - lag] for signal in series for lag in range(7)]
    return Lags(series, positions, 7), np.array(matrix)


def filtered(rng, positions):
    signal, responses = rng.standard_normal((1, positions[-1] + 90)), rng.standard_normal((3, 90))
    matrix = np.array([np.convolve(signal[0], each)[positions + 89] for each in responses])
    return Filtered(lambda samples: signal[:, samples], responses, positions + 89), matrix


def mixed(rng, positions):
    (first, above), (second, below) = lags(rng, positions), filtered(rng, positions)
    mixing = rng.standard_normal((3, 24))
    return Mixed(mixing, Joined([first, second])), mixing @ np.vstack([above, below])


@pytest.mark.parametrize("kind", [lags, filtered, mixed])
@pytest.mark.parametrize(("memory", "whitener"), [(0, [1.0]), (300, [1.0]), (0, [1.0, -0.7, 0.2])])
@pytest.mark.parametrize("columns", [1, 5])
def test_products_in_pieces_are_those_of_the_whole(kind, memory, whitener, columns, rng):
    positions = np.flatnonzero(rng.random(700) > 0.02)
    quick, matrix = kind(rng, positions)
    quick.stride, used = 128, rng.random(len(positions)) > 0.02
    weighting = Weighting(row_weights(used, memory), np.array(whitener))
    weights, values = rng.random((len(matrix), columns)), rng.random((columns, len(positions)))
    np.testing.assert_allclose(quick.times(weights, len(positions)), weights.T @ matrix)
    np.testing.assert_allclose(quick.transposed_times(values), matrix @ values.T)
    np.testing.assert_allclose(quick.picked(~used), matrix[:, ~used])
    mean = quick.mean(weighting)
    whitened = weighting.whitened(matrix - mean[:, None])
    whole, size = whitened @ whitened.T, len(matrix) // 3
    np.testing.assert_allclose(quick.gram(weighting, mean)[0], whole, atol=1e-6)
    np.testing.assert_allclose(quick.gram(weighting, mean, 3)[2], whole[-size:, -size:])


def test_one_group_solves_inputs_that_move_alike_in_a_step_or_two(rng, monkeypatch):
    steps, step = [], Solver.step
    monkeypatch.setattr(Solver, "step", wraps(step)(lambda *a: steps.append(1) or step(*a)))
    plant = Plant(list(rng.standard_normal((6, 8))), 0.01)
    inputs, output = plant.simulate(3000, rng, correlation=0.9999)
    model = fit(inputs, output, 8, holdout=0)
    matrix = np.hstack([*(regressors(signal, 8) for signal in inputs.T), np.ones((3000, 1))])
    expected = np.linalg.lstsq(matrix[7:], output[7:], rcond=None)[0][:-1]
    found = np.concatenate([link.coefficients for link in model.inputs.values()])
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert len(steps) <= 2 and not model.warnings


def test_inputs_apart_and_in_one_group_get_the_same_error_bars(rng):
    plant, modules = Plant(list(rng.standard_normal((3, 4))), 0.1), [Module(n, 4) for n in "abc"]
    signals, stderrs = plant.simulate(800, rng, correlation=0.95), []
    for grouped in (False, True):
        _, estimators = live_fleet(modules, Rules(20), *signals, block=50, grouped=grouped)
        estimates = [each for node in estimators for each in node.learner.estimates()]
        stderrs.append([each.diagnostics.stderr for each in estimates])
    np.testing.assert_allclose(*stderrs, rtol=0.05)
