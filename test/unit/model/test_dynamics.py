"""A network's simulation, stability and state space, against plain arithmetic."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes import InputError, Network
from misoid_nodes.identification.curve import Curve
from test.helpers.network_plants import network_of


def loop(there, back):
    return network_of({"a": {"u": [1.0], "b": back}, "b": {"a": there}})


def test_a_loop_follows_its_transfer_function(rng):
    u = np.append(0, rng.standard_normal(300))
    found = loop([0, 0.5, 0.2], [0, 0, -0.9]).predict({"u": u})
    denominator = [1, 0, 0, 0.45, 0.18]
    assert found["a"] == pytest.approx(lfilter([1], denominator, u))
    assert found["b"] == pytest.approx(lfilter([0, 0.5, 0.2], denominator, u))


def test_links_without_a_delay_act_within_the_sample_in_any_order(rng):
    u = np.append(0, rng.standard_normal(50))
    network = network_of({"c": {"b": 3}, "b": {"a": 2}, "a": {"u": 1, "c": [0, 0.1]}})
    assert network.predict({"u": u})["c"] == pytest.approx(lfilter([6], [1, -0.6], u))


def test_it_starts_at_rest_under_the_first_inputs():
    network = network_of({"a": {"u": 1, "b": [0, 0.5]}, "b": {"a": [0, 1]}}, offset=10.0)
    found = network.predict({"u": np.full(5, 2.0)})
    assert (found["a"], found["b"]) == (pytest.approx([34] * 5), pytest.approx([44] * 5))


def test_a_gap_reaches_only_what_depends_on_the_input_and_the_loop_goes_on():
    network = network_of({"a": {"u": 1, "b": [0, 0.5]}, "b": {"a": [0, 1]}, "c": {"v": 1}})
    found = network.predict({"u": [1, 1, np.nan, 1], "v": [1, 1, 1, 1]})
    assert np.array_equal(found["b"], [2, 2, np.nan, 2], equal_nan=True)
    assert np.isfinite(found["c"]).all()


def with_curve(network, output, source, curve):
    model = network.outputs[output]
    inputs = {**model.inputs, source: replace(model.inputs[source], curve=curve)}
    return Network({**network.outputs, output: replace(model, inputs=inputs)})


def test_a_curve_in_a_loop_is_applied_and_its_outer_slope_counts_for_stability():
    network = loop([0, 1], [0, 0.6])
    limited = with_curve(network, "b", "a", Curve(np.array([2.0]), np.array([1.0, 0.0]), 2.0))
    assert limited.predict({"u": np.ones(9)})["a"] == pytest.approx([1 + 0.6 * 2] * 9)
    steep = with_curve(network, "b", "a", Curve(np.array([2.0]), np.array([1.0, 2.0]), 2.0))
    assert steep.instability and not network.instability


SLOW = np.append(0, 0.01 * 0.99 ** np.arange(1000))


@pytest.mark.parametrize(
    ("there", "back", "stable"),
    [
        (SLOW, 0.999 * SLOW, True),
        (SLOW, 1.001 * SLOW, False),
        (SLOW, -20 * SLOW, True),
        ([0, 1], [0, 1], False),
        ([0, 1], [0] * 700 + [-1.01], False),
        ([0, 1, -1], [0, 0.6], False),
        ([0, 1e6], [0, 0.9e-6], True),
    ],
)
def test_an_unstable_loop_is_named_and_not_simulated(there, back, stable):
    network = loop(there, back)
    if stable:
        assert np.isfinite(network.predict({"u": np.arange(9.0)})["b"]).all()
    else:
        with pytest.raises(InputError, match="unstable in the loop (a → b → a|b → a → b):"):
            network.predict({"u": np.ones(9)})


def test_stability_is_that_of_the_poles_and_the_state_space_simulates_alike(rng):
    outcomes = []
    for _ in range(150):
        names = "abcd"[: rng.integers(2, 5)]
        size = rng.uniform(0.15, 0.6)
        network = network_of(
            {
                name: {"u": rng.standard_normal(2)}
                | {e: [0, *size * rng.standard_normal(3)] for e in names if e != name}
                for name in names
            }
        )
        outcomes.append(bool(network.instability))
        if network.instability:
            with pytest.warns(UserWarning, match="unstable"):
                assert np.abs(network.to_control().poles()).max() > 1
            continue
        system, u = network.to_control(), np.append(0, rng.standard_normal(20))
        assert np.abs(system.poles()).max() < 1
        expected = np.array(list(network.predict({"u": u}).values()))
        assert control.forced_response(system, U=u).outputs[:, 1:] == pytest.approx(expected[:, 1:])
    assert 30 < sum(outcomes) < 120


def test_of_many_links_the_strongest_loop_is_named_in_its_direction():
    weak = {name: {e: [0, 0.01] for e in "abcd" if e != name} for name in "abcd"}
    for source, name in ("bc", "cd", "db"):
        weak[name][source] = [0, 1.1]
    named = network_of(weak).instability.split("loop ")[1].split(",")[0]
    assert named in "b → c → d → b → c → d" and named.count("→") == 3
