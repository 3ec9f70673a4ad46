"""An output that integrates is found to, and is learned, predicted and scored as itself."""

import control
import numpy as np
import pytest
from scipy.signal import dlsim, lfilter

from misoid_nodes import InputError, Model, fit, fit_network
from misoid_nodes.identification.integrators import (
    Integration,
    OverHorizon,
    over_horizon,
    unit_roots,
)
from misoid_nodes.model.model import InputModel
from misoid_nodes.model.network import Network
from test.helpers import axes, slow_plants, traps
from test.helpers.marks import more

RATE = 20


def count(inputs, output):
    return unit_roots(list(inputs), output, np.arange(len(output))).count(0)


def summed(rng, times, samples=1500, noise=1e-3):
    """Steps about 3, through a lag of gain 2 and some integrators; and that without its noise."""
    command = traps.steps(rng, 40, samples) * (np.arange(samples) > 20)
    output = lfilter([0, 0.6], [1, -0.7], command)
    for _ in range(times):
        output = output.cumsum() / RATE
    return command + 3, output + rng.normal(0, noise, samples), output


@pytest.mark.parametrize("kind", [*axes.TORQUE_DRIVEN, "driven by speed", "steering rack"])
def test_an_axis_in_a_loop_gets_its_number(kind):
    for seed in range(3):
        _, effort, position = axes.log(axis := axes.axis(kind, seed), seed, 40)
        assert count([effort], position) == axis.integrators


def test_stable_plants_get_none_however_slow_their_tails_and_their_drifts():
    families = slow_plants.FAMILIES.values()
    records = [slow_plants.record(family, seed)[:2] for family in families for seed in range(12)]
    records += [
        (traps.record(kind, 0)[0][:, None], traps.record(kind, 0)[1])
        for kind in traps.TRAPS.values()
    ]
    assert not any(count(inputs.T, output) for inputs, output in records)
    heaters = map(slow_plants.few_steps, range(40))  # Some records end before a step has bent.
    assert sum(count(inputs.T, output) for inputs, output, _ in heaters) <= 3


def test_a_room_that_is_far_from_warm_integrates_and_one_that_has_warmed_does_not(rng):
    heater = 1.0 * (np.arange(2000) > 200)
    for constant, expected in ((40_000, 1), (400, 0)):
        rise = lfilter([0, 1], [1, -np.exp(-1 / constant)], heater)
        assert count([heater], rise + rng.normal(0, 0.005 * rise.max(), 2000)) == expected


@pytest.mark.parametrize(("times", "unit"), [(1, "per s"), (2, "per s²")])
def test_the_gain_is_the_derivatives_and_all_else_is_of_the_output(times, unit, rng, tmp_path):
    command, output, truth = summed(rng, times)
    fit({"u": command}, 7 + output, rate=RATE).save(tmp_path / "model.json")
    model = Model.load(tmp_path / "model.json")
    link = model.inputs["u"]
    assert (model.integrators, link.gain_unit, link.verdict) == (times, unit, "good")
    assert link.gain == pytest.approx(2, rel=0.02) and model.fit["holdout"] > 95
    assert model.sensor_noise == pytest.approx(1e-3, rel=0.1)
    early, room = slice(200), 0.05 * np.ptp(truth[:200])
    assert model.predict({"u": command})[early] == pytest.approx(truth[early], abs=room)
    converted = control.forced_response(model.to_control(), U=command[early] - 3).outputs
    assert converted == pytest.approx(truth[early], abs=room)
    assert dlsim(model.to_scipy()["u"], command[early] - 3)[1][:, 0] == pytest.approx(converted)


def test_gaps_and_spikes_in_a_position_are_left_out(rng):
    command, output, _ = summed(rng, 1)
    output[rng.random(len(output)) < 0.05] = np.nan
    output[[300, 700, 1300]] = 40.0
    model = fit({"u": command}, output, rate=RATE)
    assert model.integrators == 1 and model.inputs["u"].gain == pytest.approx(2, rel=0.02)
    assert model.fit["holdout"] > 90


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("kind", ["joint under gravity", more("500 Hz")])
def test_a_joints_gain_is_its_inverse_inertia_whatever_friction_does_later(kind, named):
    axis = axes.axis(kind, 0)
    model = axes.model_of(axis, 0, 40, named)
    link = model.inputs["effort"]
    assert link.gain * axis.inertia == pytest.approx(1, abs=0.07) and link.direct != named
    assert -model.offset / link.gain == pytest.approx(axis.gravity * axis.inertia, rel=0.1)


def test_a_joint_that_holds_one_setpoint_shows_only_its_controller():
    axis = axes.axis("free joint", 0)
    effort, position = axes.run(axis, axis.logged_gains, np.zeros(3000), load=1.0)
    for integrators in ("auto", 2):
        model = fit({"u": effort}, position, integrators=integrators, rate=axis.rate)
        assert model.inputs["u"].verdict == "in a loop"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"integrators": 3}, "auto, 0, 1 or 2"),
        ({"integrators": 1, "method": "batch"}, "needs method"),
    ],
)
def test_a_number_that_cannot_be_had_is_refused(settings, message, rng):
    with pytest.raises(InputError, match=message):
        fit(*summed(rng, 1)[:2], **settings)


def test_a_network_is_simulated_and_converted_through_its_integrator(rng):
    command, level, truth = summed(rng, 1)
    drain = lfilter([0, 0.25], [1, -0.5], truth)
    outputs = {"level": level, "drain": drain + rng.normal(0, 1e-3, len(drain))}
    network = fit_network({"u": command}, outputs, links={"drain": ["level"]}, rate=RATE)
    assert [model.integrators for model in network.outputs.values()] == [1, 0]
    early, room = slice(30, 300), 0.03 * np.ptp(truth[:300])
    predicted = network.predict({"u": command})
    converted = np.squeeze(
        control.forced_response(network.to_control(), U=command[:300] - 3).outputs
    )
    for name, own, expected in zip(outputs, converted, (truth, drain), strict=True):
        assert predicted[name][early] == pytest.approx(expected[early], abs=room)
        assert own[early] == pytest.approx(expected[early], abs=room)
    assert network.gains is None and not network.instability


@pytest.mark.parametrize(("back", "stable"), [(-0.5, True), (0.5, False), (-30, False)])
def test_a_loop_around_an_integrator_is_stable_if_it_pulls_back_gently(back, stable):
    level = Model({"flow": InputModel(np.ones(1), 1, integrators=1)}, sample_time=0.05)
    flow = Model({"level": InputModel(np.full(1, back), 1)}, sample_time=0.05)
    assert bool(Network({"level": level, "flow": flow}).instability) != stable


def test_a_live_score_is_the_recordings(rng):
    values, integration, live = rng.normal(size=300), Integration(2, 9), OverHorizon()
    pieces = [live(piece[None], integration, RATE)[0] for piece in np.array_split(values, 40)]
    assert np.concatenate(pieces) == pytest.approx(
        over_horizon(values, integration, RATE), abs=1e-4
    )


def test_dry_friction_is_no_damping_and_a_joint_that_sticks_keeps_its_gain():
    axis = axes.axis("free joint", 0)._replace(friction=1.5, damping=0.0, gains=(20, 10, 5))
    model = axes.model_of(axis, 0, 60)
    assert model.integrators == 2
    assert model.inputs["effort"].gain * axis.inertia == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_half_a_minute_at_a_high_rate_shows_both(seed):
    _, effort, position = axes.log(axes.axis("500 Hz", seed)._replace(rate=250), seed, 21)
    assert count([effort], position) == 2
