"""`method: auto` against least squares."""

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes import fit
from misoid_nodes.estimation import Plant, paper_example
from misoid_nodes.protocol.checkpoint import capture
from test.helpers.cores import NODES, PLANT, RATE, FaultyFleet, Stream
from test.helpers.marks import more, thorough
from test.helpers.measured_data import DATA, RECORDINGS, needs_data
from test.helpers.reference import (
    coefficients,
    design,
    holdout_fit_of_least_squares,
    least_squares,
    relative,
)

WINDOW = 4096
NOISY = Plant(PLANT.filters, sigma=0.3)


@thorough
@needs_data
@pytest.mark.parametrize(("name", "inputs", "output", "taps"), RECORDINGS)
def test_measured_data_fits_as_well_as_least_squares(misoid, name, inputs, output, taps):
    model = misoid.json("fit", DATA / name, "--inputs", inputs, "--output", output, "--taps", taps)
    assert model["fit"]["holdout"] > holdout_fit_of_least_squares(name, taps) - 0.01
    assert model["outliers"] == 0


@pytest.mark.parametrize("method", ["auto", "batch", "central"])
@pytest.mark.parametrize("pole", [0.0, 0.98])
def test_a_recording_with_gaps_gives_the_least_squares_answer(method, pole, rng):
    taps, delays = [3, 40, 1], [1, 0, 5]
    plant = Plant([rng.standard_normal(count) for count in taps], sigma=0.5)
    inputs = lfilter([1], [1, -pole], plant.simulate(3000, rng, 0.9)[0], axis=0) + 7
    output = plant.output(inputs, rng) - 20
    inputs[[500, 1500], [0, 1]] = output[rng.random(3000) < 0.05] = np.nan
    expected, offset = least_squares(inputs, output, taps, delays)
    model = fit(inputs, output, taps, delay=delays, holdout=0, method=method)
    assert relative(coefficients(model), expected) < 1e-5
    assert model.offset == pytest.approx(offset, abs=1e-3)


@pytest.mark.parametrize(("correlation", "within", "later"), [(0.0, 1.2, 1.5), (0.9, 2.0, None)])
@thorough
def test_the_running_error_stays_near_that_of_least_squares(correlation, within, later):
    marks = [*range(2000, WINDOW, 97), WINDOW, 10 * WINDOW]
    errors = np.zeros((len(marks), 2))
    for seed in range(4):
        plant = paper_example(seed)
        inputs, output = plant.simulate(marks[-1], np.random.default_rng(seed + 50), correlation)
        matrix, stream = (
            design(inputs, plant.taps),
            Stream(plant.taps, window=WINDOW, error_bars=False),
        )
        for row, (start, end) in enumerate(zip([0, *marks], marks, strict=False)):
            seen = matrix[9:end]
            central = np.linalg.solve(seen.T @ seen, seen.T @ output[9:end])
            estimates = np.array([stream.feed(inputs[start:end], output[start:end]), central])
            errors[row] += np.square(estimates - plant.parameters).sum(axis=1)
    ratios = errors[:, 0] / errors[:, 1]
    assert ratios[:-1].max() <= within
    assert errors[-1, 0] <= errors[-2, 0]
    assert later is None or ratios[-1] <= later


@pytest.mark.parametrize("settings", [{}, {"memory": 300}])
@pytest.mark.parametrize("signal", [0, 1, 2])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1000)])
def test_units_and_operating_points_do_not_matter(signal, scale, shift, settings, plant, rng):
    data = np.column_stack(plant.simulate(2000, rng, 0.5))
    changed, scales = data.copy(), np.ones(3)
    changed[:, signal] = scale * data[:, signal] + shift * data[:, signal].std()
    scales[signal] = scale
    base, model = (fit(each[:, :2], each[:, 2], 3, **settings) for each in (data, changed))
    factors = np.repeat(scales[2] / scales[:2], 3)
    assert relative(coefficients(model) / factors, coefficients(base)) < 1e-7
    assert model.fit["holdout"] == pytest.approx(base.fit["holdout"], abs=1e-5)
    for name, factor in zip(base.inputs, factors[::3], strict=True):
        assert relative(model.inputs[name].stderr / factor, base.inputs[name].stderr) < 1e-3
        assert model.inputs[name].verdict == base.inputs[name].verdict


@thorough
@pytest.mark.parametrize(
    ("noise_pole", "input_pole", "window"),
    [(0, 0, 0), (0.9, 0, 0), (0.8, 0.8, 0), (0.8, 0, 600)],
)
def test_intervals_hold_the_truth_95_times_in_100(noise_pole, input_pole, window, rng):
    plant = Plant([rng.standard_normal(5) for _ in range(4)], 0.3, ([1], [1, -noise_pole]))
    taps_held, gains_held = [], []
    for _ in range(120):
        inputs = lfilter([1], [1, -input_pole], plant.simulate(2000, rng, 0.9)[0], axis=0)
        model = fit(inputs, plant.output(inputs, rng), 5, holdout=0, window=window)
        for each, true in zip(model.inputs.values(), plant.filters, strict=True):
            taps_held += list(np.abs(each.coefficients - true) < 1.96 * each.stderr)
            gains_held.append(abs(each.gain - true.sum()) < 1.96 * each.gain_stderr)
    assert 0.92 <= np.mean(taps_held) <= 0.98
    assert 0.92 <= np.mean(gains_held) <= 0.98


def stepped(plant):
    return Plant([1.5 * plant.filters[0], plant.filters[1]], plant.sigma)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
@pytest.mark.parametrize("memory", [50, 400, more(5000)])
def test_a_step_in_gain_is_followed_within_five_memories(memory, correlation, plant, rng):
    inputs, before = plant.simulate(15 * memory, rng, correlation)
    after, stream = stepped(plant).output(inputs, rng), Stream(plant.taps, memory=memory)
    stream.feed(inputs[: 10 * memory], before[: 10 * memory])
    estimate = stream.feed(inputs[10 * memory :], after[10 * memory :])
    assert estimate[:3].sum() == pytest.approx(1.5 * 1.75, abs=0.1 * 0.5 * 1.75)


@pytest.mark.parametrize("resting", [[0, 1], more([0])])
@pytest.mark.parametrize(
    ("jitter", "level"), [more(0.0, 0.0), more(0.01, 0.0), (0.05, 2.0), more(0.25, 0.0)]
)
def test_a_long_stop_erases_nothing_and_learning_resumes(jitter, level, resting, plant, rng):
    memory = 200
    inputs = rng.standard_normal((115 * memory, 2))
    stop, go = 10 * memory, 110 * memory
    inputs[stop:go, resting] = level
    output = np.append(plant.output(inputs, rng)[:go], stepped(plant).output(inputs, rng)[go:])
    inputs[stop:go, resting] += jitter * rng.standard_normal((go - stop, len(resting)))
    stream = Stream(plant.taps, memory=memory)
    before = stream.feed(inputs[:stop], output[:stop])
    after = stream.feed(inputs[stop:go], output[stop:go])
    # Large jitter is noise to an input that goes on moving, whose estimate then wanders more.
    kept = slice(3 * len(resting) if jitter > 0.1 else None)
    assert relative(after[kept], before[kept]) < 0.01
    resumed = stream.feed(inputs[go:], output[go:])
    assert resumed[:3].sum() == pytest.approx(1.5 * 1.75, abs=0.1 * 0.5 * 1.75)


def test_inputs_that_moved_as_one_for_long_are_told_apart_once_they_part(plant, rng):
    inputs = rng.standard_normal((12_000, 2))
    inputs[:10_000, 1] = inputs[:10_000, 0]
    estimate = Stream(plant.taps, window=1000).feed(inputs, plant.output(inputs, rng))
    assert relative(estimate, plant.parameters) < 0.02


@pytest.mark.parametrize("window", [0, 2000])
@pytest.mark.parametrize("size", ["of the noise", more("of the output"), "absurd"])
def test_spikes_are_counted_and_do_no_harm(size, window, rng):
    plant = paper_example()
    inputs, clean = plant.simulate(5000, rng)
    spikes, spiked = rng.choice(np.arange(9, 5000), 50, replace=False), clean.copy()
    height = {"of the noise": 100 * 0.1, "of the output": 100 * clean.std(), "absurd": 1e30}[size]
    spiked[spikes] += height * rng.choice([-1, 1], 50)
    models = [fit(inputs, each, plant.taps, holdout=0, window=window) for each in (clean, spiked)]
    errors = [np.square(coefficients(each) - plant.parameters).sum() for each in models]
    assert errors[1] <= 1.2 * errors[0]
    assert [each.outliers for each in models] == [0, 50]


def test_the_errors_of_a_brief_drive_between_long_rests_are_not_outliers(plant, rng):
    inputs = np.zeros((10_000, 2))
    inputs[5000:5150] = np.repeat(rng.standard_normal((30, 2)), 5, axis=0)
    output = Plant(plant.filters, 1e-4).output(inputs, rng)
    output[1:] += 0.3 * np.diff(inputs[:, 0]) * rng.standard_normal(9999)  # Uneven timing.
    model = fit(inputs, output, 3, holdout=0)
    assert model.outliers == 0
    assert relative(coefficients(model), least_squares(inputs, output, [3, 3])[0]) < 1e-6


def test_a_constant_or_noiseless_output_is_fitted_exactly(plant, rng):
    inputs, output = Plant(plant.filters).simulate(500, rng)
    assert relative(coefficients(fit(inputs, output, 3)), plant.parameters) < 1e-9
    flat = fit(inputs, np.full(500, 0.1), 3)
    assert (flat.offset, np.abs(coefficients(flat)).max(), flat.fit["holdout"]) == (0.1, 0, None)


@thorough
@pytest.mark.parametrize("loss", [0.0, 0.1])
def test_the_live_path_stays_near_least_squares_and_its_intervals_hold(loss):
    errors, held = np.zeros(2), []
    for seed in range(16):
        network = FaultyFleet(seed, 700, NOISY, correlation=0.9, window=256, deadline=5)
        network.loss = loss
        network.run(700)
        assert (network.injected["loss"] > 100) == (loss > 0)
        central = least_squares(network.inputs, network.output, NOISY.taps)[0]
        errors += np.square(np.array([network.estimate, central]) - NOISY.parameters).sum(axis=1)
        for name, true in zip(NODES, NOISY.filters, strict=True):
            (own,) = network.cores[name].learner.estimates()
            held += list(np.abs(own.coefficients - true) < 1.96 * own.diagnostics.stderr)
    assert errors[0] <= 2.0 * errors[1]
    assert np.mean(held) >= 0.9


@thorough
def test_the_live_path_follows_a_step_drops_spikes_and_keeps_its_model_when_parked(rng):
    memory = 100
    network = FaultyFleet(samples=40 * memory, memory=memory / RATE)
    network.inputs[15 * memory :] = 0.0
    network.output = PLANT.output(network.inputs, rng)
    network.output[10 * memory :] = stepped(PLANT).output(network.inputs, rng)[10 * memory :]
    network.inputs[15 * memory :] += 0.2 * rng.standard_normal((25 * memory, 2))
    network.output[200 : 10 * memory : 100] += 100
    assert network.run(10 * memory).error < 0.01
    assert network.check_accounts().dropped["wild readings of the output"] == 8
    driven = network.run(5 * memory).estimate
    assert driven[:2].sum() == pytest.approx(1.5 * 1.5, abs=0.1 * 0.5 * 1.5)
    assert relative(network.run(25 * memory).estimate, driven) < 0.01


def numbers_in(state):
    return sum(map(numbers_in, state.values())) if isinstance(state, dict) else np.size(state)


@thorough
def test_over_a_million_samples_the_state_is_bounded_and_sigma_is_positive_definite(plant, rng):
    stream, sizes = Stream(plant.taps, window=WINDOW, error_bars=False), []
    estimator, fusion = stream.fleet.estimator, stream.fleet.fusion
    inputs, output = plant.simulate(1_000_000, rng, 0.9)
    for piece in np.split(np.arange(1_000_000), 200):
        estimate = stream.feed(inputs[piece], output[piece])
        assert np.linalg.eigvalsh(estimator.learner.predictors[0].bank.covariance).min() > 0
        sizes.append(numbers_in(capture(estimator)) + numbers_in(capture(fusion)))
    assert max(sizes) < 9 * WINDOW
    assert relative(estimate, plant.parameters) < 1e-3
