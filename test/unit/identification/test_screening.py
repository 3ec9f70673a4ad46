"""What is real is learned from, and what is a fault is counted."""

import numpy as np
import pytest

from misoid_nodes import fit
from misoid_nodes.estimation import Plant
from test.helpers.cores import Stream
from test.helpers.marks import thorough
from test.helpers.measured_data import measured_plants, needs_data
from test.helpers.reference import coefficients, least_squares, relative

MEMORY = 200


def pulses(rng, every=400, samples=9000):
    inputs = rng.standard_normal((samples, 2))
    inputs[:, 1] = np.arange(samples) % every == every - 1
    return inputs


@pytest.mark.parametrize("taps", [3, 10, 40])
@pytest.mark.parametrize("height", ["equal", "varied", "tiny", "uneven response"])
def test_rare_pulses_beside_a_busy_input_give_least_squares(height, taps, plant, rng):
    inputs = pulses(rng)
    inputs[:, 1] *= {"varied": rng.standard_normal(len(inputs)), "tiny": 0.2}.get(height, 1.0)
    acting = inputs.copy()
    if height == "uneven response":
        acting[:, 1] *= rng.uniform(0.5, 1.5, len(inputs))
    output = Plant(plant.filters, 0.002).output(acting, rng)
    model = fit(inputs, output, taps, holdout=0)
    assert relative(coefficients(model), least_squares(inputs, output, [taps] * 2)[0]) < 1e-6
    assert model.outliers == 0


@pytest.mark.parametrize("window", [0, 1000])
def test_spikes_are_still_found_among_pulses_and_on_them(window, plant, rng):
    inputs = pulses(rng)
    output = Plant(plant.filters, 0.002).output(inputs, rng)
    output[rng.choice(len(output), 90, replace=False)] += 50
    output[4000] += 50
    model = fit(inputs, output, 10, holdout=0, window=window)
    assert model.inputs["u2"].gain == pytest.approx(-1.5, abs=0.01)
    assert model.outliers == pytest.approx(91, abs=2)
    assert model.samples + sum(model.dropped.values()) == len(output)


@pytest.mark.parametrize("settings", [{}, {"window": 500}, {"memory": MEMORY}])
@pytest.mark.parametrize(("value", "at"), [(65535, 2000), (-1e30, 2000), (80, 2000), (65535, 150)])
def test_a_burst_of_wild_input_is_left_out_and_counted(value, at, settings, plant, rng):
    inputs, output = plant.simulate(4000, rng)
    inputs[at : at + 25, 0] = value
    model = fit(inputs, output, 3, holdout=0, **settings)
    assert model.inputs["u1"].gain == pytest.approx(1.75, abs=0.02)
    assert model.dropped["wild readings of an input"] == 27
    assert model.samples + sum(model.dropped.values()) == 4000


def test_a_burst_on_a_parked_robot_is_left_out(plant, rng):
    inputs = rng.standard_normal((8000, 2))
    inputs[2000:] = 0.0
    output = plant.output(inputs, rng)
    inputs[5000:5025, 0] = 65535
    estimate = Stream(plant.taps, memory=MEMORY).feed(inputs, output)
    assert relative(estimate, plant.parameters) < 0.01


def test_a_large_movement_that_the_output_follows_is_kept(plant, rng):
    inputs = rng.standard_normal((4000, 2))
    inputs[2000:2025, 0] = 500
    model = fit(inputs, plant.output(inputs, rng), 3, holdout=0)
    assert model.samples == 3998


@pytest.mark.parametrize("hold", [1, 25])
@pytest.mark.parametrize("smaller", [6, 20])
def test_small_commands_that_the_output_follows_are_learned_from(smaller, hold, rng):
    inputs = np.repeat(rng.standard_normal((25 * MEMORY // hold, 1)), hold, axis=0)
    change = 10 * MEMORY
    inputs[change:] /= smaller
    before, after = (Plant([np.array([2, 1]) * gain / 3], 0.01) for gain in (1.5, 0.75))
    output = np.append(before.output(inputs, rng)[:change], after.output(inputs, rng)[change:])
    model = fit(inputs, output, 2, holdout=0, memory=MEMORY)
    assert model.inputs["u1"].gain == pytest.approx(0.75, rel=0.05)


def test_parking_after_small_commands_keeps_the_model(plant, rng):
    inputs = rng.standard_normal((80 * MEMORY, 2))
    inputs[10 * MEMORY :] /= 20
    inputs[30 * MEMORY :] = 0.0
    output = Plant(plant.filters, 0.01).output(inputs, rng)
    inputs[30 * MEMORY :] += 0.03 * rng.standard_normal((50 * MEMORY, 2))
    estimate = Stream(plant.taps, memory=MEMORY).feed(inputs, output)
    assert relative(estimate, plant.parameters) < 0.05


@thorough
@needs_data
@pytest.mark.parametrize("taps", [10, 40])
def test_every_measured_plant_fits_as_under_batch(taps):
    for name, inputs, output in measured_plants():
        auto, batch = (fit(inputs, output, taps, method=m).fit for m in ("auto", "batch"))
        assert auto["holdout"] == pytest.approx(batch["holdout"], abs=0.2), name
