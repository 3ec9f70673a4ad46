"""The change alarm, on a live fleet in memory."""

import numpy as np
import pytest

from misoid_nodes import fit
from misoid_nodes.identification.learner import Terms
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.live.storage import seed
from misoid_nodes.protocol import checkpoint
from misoid_nodes.protocol.messages import Prediction
from test.helpers import ROOT
from test.helpers.cores import NODES, RATE, FaultyFleet, live_fleet
from test.helpers.marks import more, thorough
from test.helpers.plants import watch_for_change

GAINS = np.array([1.0, -1.5, 0.8])


@pytest.mark.parametrize("seed", [0, more(1), more(2), more(3)])
@pytest.mark.parametrize("grouped", [False, True])
def test_a_halved_gain_is_named_within_five_seconds_and_stays_raised(seed, grouped):
    change = watch_for_change(seed, 80, halved=(seed % 3, 60), grouped=grouped).change
    assert 60 < change.time <= 65
    assert (change.input, change.ratio) == (f"u{seed % 3}", pytest.approx(0.5, abs=0.2))


@thorough
def test_an_hour_of_driving_parking_and_creeping_raises_none():
    assert watch_for_change(0, 3600, parks=True, block=20).change is None


@thorough
def test_a_change_while_parked_shows_when_the_robot_sets_off():
    assert watch_for_change(1, 700, halved=(1, 500), parks=True, block=20).change.input == "u1"


def test_acknowledging_lowers_it():
    alarm = watch_for_change(0, 70, halved=(0, 60))
    assert alarm.change
    alarm.acknowledge()
    terms = Terms(np.ones((3, 20)), np.ones((3, 20)), np.ones(3), np.zeros(3), np.zeros((3, 20)))
    for second in range(20):
        alarm.add(np.ones(20), np.ones(20), terms, ("u0", "u1", "u2"), 70 + second)
    assert alarm.change is None


def about_levels(seed, after):
    """Three inputs that work around levels other than 0; `after` gives y from the 30th second."""
    rng = np.random.default_rng(seed)
    inputs = [5, 3, -4] + 0.5 * np.repeat(rng.standard_normal((100, 3)), 8, axis=0)
    output = np.append(inputs[:600] @ GAINS, after(inputs[600:])) + rng.normal(0, 0.05, 800)
    modules = [Module(f"u{i}", 3) for i in range(3)]
    return live_fleet(modules, Rules(20), inputs, output, 5)[0].combiner.alarm.change


@pytest.mark.parametrize("weak", [more(0), 1, more(2)])
def test_an_input_that_works_around_a_level_is_named(weak):
    change = about_levels(weak, lambda inputs: inputs @ (GAINS * (1 - 0.2 * np.eye(3)[weak])))
    assert 30 < change.time <= 35
    assert (change.input, change.rivals) == (f"u{weak}", ())
    assert change.ratio == pytest.approx(0.8, abs=0.05)


def test_a_gain_that_changes_about_the_middle_of_a_pulse_width_is_named():
    change = about_levels(0, lambda inputs: inputs @ GAINS - 0.5 * (inputs[:, 0] - 5))
    assert (change.input, change.ratio) == ("u0", pytest.approx(0.5, abs=0.1))


def test_a_disturbance_is_blamed_on_no_input():
    change = about_levels(0, lambda inputs: inputs @ GAINS + 2)
    assert 30 < change.time <= 35 and not change.input


def driven_until(network, seconds, weakened_from=None):
    if weakened_from is not None:
        first = weakened_from * RATE
        network.output[first:] += network.inputs[first:, 1]
    return network.run(seconds * RATE - network.index).cores["fusion"].combiner.alarm.change


def test_a_restart_keeps_what_is_usual_and_a_raised_alarm():
    network = FaultyFleet()
    assert driven_until(network, 20) is None
    network.start("fusion", network.checkpoint("fusion"))
    change = driven_until(network, 25, weakened_from=20)
    assert change.input == "b"
    network.start("fusion", network.checkpoint("fusion"))
    assert driven_until(network, 26) == change


def test_a_checkpoint_that_absurd_errors_have_blinded_recovers():
    network = FaultyFleet(samples=600)
    for name in list(network.cores):
        stored = checkpoint.read(ROOT / f"test/stored/{name}_2_blinded.npz", {"node": name})
        network.start(name, stored)
    assert max(network.cores["fusion"].combiner.monitor.history) > 1e20
    assert driven_until(network, 15) is None
    assert driven_until(network, 20, weakened_from=15).input == "b"


@pytest.mark.parametrize(("size", "alarmed"), [(1.0, True), (0.1, False)])
def test_a_saved_model_is_held_against_the_plant_at_once_but_only_in_its_range(size, alarmed, rng):
    inputs = rng.choice([-1, 1], (1000, 2)) * rng.uniform(0.5, 1, (1000, 2))
    saved = fit(
        dict(zip(NODES, inputs.T, strict=True)),
        inputs @ [1.5, -2] + rng.normal(0, 0.01, 1000),
        [2, 1],
        rate=RATE,
    )
    network = FaultyFleet(paused=True)
    network.inputs = size * inputs
    network.output = network.inputs @ [1.5, -1] + rng.normal(0, 0.01, 1000)
    for core in network.cores.values():
        seed(core, saved)
    change = driven_until(network, 5)
    assert (change.input if change else None) == ("b" if alarmed else None)


@pytest.mark.parametrize(("value", "count"), [(65535, 1), (1e30, 4)])
def test_wild_readings_of_the_output_neither_raise_it_nor_blind_it(value, count):
    network = FaultyFleet(samples=600)
    network.output[202 : 202 + count] = value
    assert driven_until(network, 25) is None
    assert driven_until(network, 30, weakened_from=25).input == "b"


def test_a_nodes_shares_are_about_its_baseline(rng):
    inputs, sent = [5, 3, -4] + rng.standard_normal((100, 3)), []
    modules = [Module(f"u{i}", 3) for i in range(3)]
    output = inputs @ GAINS + rng.normal(0, 0.05, 100)
    live_fleet(modules, Rules(20), inputs, output, 5, True, lambda _, each: sent.extend(each))
    last = [each for each in sent if isinstance(each, Prediction) and len(each.values)][-1]
    assert last.shares.reshape(3, -1).sum(axis=0) == pytest.approx(
        last.values - last.baseline, abs=1e-5
    )
    assert last.baselines == pytest.approx(GAINS * [5, 3, -4], abs=0.6)


def test_it_is_ready_only_while_it_has_something_to_compare_with():
    network = FaultyFleet()
    alarm = network.cores["fusion"].combiner.alarm
    assert driven_until(network, 8) is None and not alarm.ready
    assert driven_until(network, 20) is None and alarm.ready
    network.inputs[20 * RATE :] += 10
    network.output[20 * RATE :] += 10 * (1.5 - 2)
    assert driven_until(network, 23) is None and not alarm.ready
