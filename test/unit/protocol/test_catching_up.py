"""A live model catches up with its samples, however far behind refinement was."""

import numpy as np
import pytest

from misoid_nodes.protocol.messages import Step
from test.helpers.cores import PLANT, RATE, FaultyFleet
from test.helpers.marks import thorough
from test.helpers.reference import least_squares


def while_refining(samples):
    """Return a fleet that has at least this many samples, and has just begun to solve."""
    network, fits = FaultyFleet(samples=3000).run(samples), []

    def slow_down(message):
        if isinstance(message, Step) and message.request.method == "set_up":
            fits.append(message)
            network.latency = 1
        return [message]

    network.tamper = slow_down
    while not fits:
        network.run(1)
    return network


def test_a_refinement_that_ends_under_a_paused_clock_is_adopted():
    network = while_refining(200)
    before = network.cores["fusion"].revision
    network.run(20 * RATE, paused_clock=True)
    assert len({core.revision for core in network.cores.values()}) == 1
    assert network.cores["fusion"].revision > before
    network.latency = 0
    network.run(50)
    assert network.samples == [network.index - 1] * 2 and set(network.updates.values()) == {1}


@pytest.mark.parametrize("paused_clock", [True, False], ids=["clock pauses", "topics end"])
def test_the_last_samples_are_refined_when_no_more_come(paused_clock):
    network = FaultyFleet(samples=3000, correlation=0.9)
    network.output[550:] = np.nan
    network.run(550)
    exact, _ = least_squares(network.inputs, network.output, PLANT.taps)
    assert np.abs(network.estimate - exact).max() > 1e-4
    network.run(5 * RATE, paused_clock)
    np.testing.assert_allclose(network.estimate, exact, atol=2e-5)


@thorough
def test_short_runs_between_stops_do_not_each_cost_a_refinement():
    network, revisions = FaultyFleet(samples=3000).run(2000), set()
    for _ in range(20):
        revisions.add(network.run(20).run(3 * RATE, paused_clock=True).cores["fusion"].revision)
    assert 2 <= len(revisions) <= 4


def test_a_short_drive_during_a_slow_refinement_is_not_left_as_wild():
    network = FaultyFleet(samples=3000)
    network.inputs[:] = 0.0
    network.output[:] = 0.01 * network.rng.standard_normal(3000)
    fusion = network.cores["fusion"]
    network.run(1000)
    fusion.coordinator.hurry = True
    network.inputs[1005:1035], network.output[1005:1035] = PLANT.simulate(30, network.rng)
    network.output[1035] += PLANT.parameters[1] * network.inputs[1034, 0]
    network.latency = 4
    network.run(120)
    network.latency = 0
    assert network.run(200).error < 0.02


def test_a_refinement_that_was_given_up_is_made_again_without_waiting_for_more_data():
    network = while_refining(500)
    fusion, lose_steps = network.cores["fusion"], lambda m: [] if isinstance(m, Step) else [m]
    before, network.tamper, network.latency = fusion.revision, lose_steps, 0
    while not fusion.counts["refinements abandoned"]:
        network.run(1)
    network.tamper = lambda message: [message]
    assert network.run(RATE).cores["fusion"].revision > before
