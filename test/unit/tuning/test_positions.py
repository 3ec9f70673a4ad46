"""Position loops: the gains from a log, closed on the true axis."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml

from misoid_nodes import InputError, fit, tune
from misoid_nodes.simulation.robots import HeldArm
from test.helpers import axes, traps
from test.helpers.marks import more


@cache
def tuned(kind, seed=1):
    axis = axes.axis(kind, seed)
    model = replace(axes.model_of(axis, seed, 60), output="position")
    return axis, model, tune(model)


def gains(tuning):
    return np.array([tuning.p, tuning.i, tuning.d])


@pytest.mark.parametrize("seed", [1, more(2), more(3)])
@pytest.mark.parametrize("kind", [*axes.TORQUE_DRIVEN, "driven by speed", "steering rack"])
def test_the_axis_settles_as_predicted_and_bears_a_load_better(kind, seed):
    axis, _, tuning = tuned(kind, seed)
    own, raised = (axes.trial(axis, factor * gains(tuning)) for factor in (1, 1.7))
    assert max(own.late_swing, raised.late_swing) < 0.05 and own.overshoot < 0.3
    assert 1.3 < axes.true_peak(axis, gains(tuning)) < 1.8
    assert own.rise_time == pytest.approx(tuning.step.rise_time, rel=0.3)
    assert 100 * own.overshoot == pytest.approx(tuning.step.overshoot, abs=10)
    assert own.error < axes.trial(axis, axis.logged_gains).error
    assert bool(tuning.d) == axis.by_torque == ("This is a PID" in "".join(tuning.advice))


def test_a_mass_is_unstable_under_its_least_gain_and_over_its_greatest():
    axis, model, tuning = tuned("drone's axis")
    least, most = tuning.margins.least_gain, tuning.margins.gain_margin
    for factor, stable in (
        (least / 2, False),
        (3 * least, True),
        (0.7 * most, True),
        (1.3 * most, False),
    ):
        assert tune(model, gains=factor * gains(tuning)).margins.stable == stable
        assert (axes.trial(axis, factor * gains(tuning)).late_swing < 0.1) == stable
    logged = tune(model, gains=axis.logged_gains).margins
    assert logged.peak == pytest.approx(axes.true_peak(axis, axis.logged_gains), abs=0.05)


def test_a_coarse_encoder_limits_the_derivative():
    axis, model, tuning = tuned("coarse encoder", 2)
    blind = tune(replace(model, sensor_noise=None))
    assert "noise limits d" in tuning.advice[-1] and tuning.d < 0.85 * blind.d
    assert axes.trial(axis, gains(tuning)).chatter < 0.07


def test_the_feed_forward_has_inertia_friction_and_gravity():
    axis, _, tuning = tuned("damped joint")
    truth = {"acceleration": 1, "velocity": axis.damping, "constant": axis.gravity}
    found = {name: value / axis.inertia for name, value in tuning.inverse_dynamics.items()}
    assert found == pytest.approx(truth, rel=0.15)


def test_friction_widens_the_band_and_a_poor_fit_is_refused():
    axis, model, tuning = tuned("sticky joint")
    link = model.inputs["effort"]
    assert link.verdict == "nonlinear" and "not linear" in tuning.warnings[0]
    assert tuning.margins.peak < 1.4 and axes.trial(axis, gains(tuning)).late_swing < 0.05
    with pytest.raises(InputError, match="poor fit"):
        tune(replace(model, inputs={"effort": replace(link, verdict="poor fit")}))


def test_an_integrator_too_many_cancels():
    axis = axes.axis("damped joint", 1)
    tuning = tune(axes.model_of(axis, 1, 60, integrators=2))
    assert gains(tuning) == pytest.approx(gains(tuned("damped joint")[2]), rel=0.3)


@pytest.mark.parametrize("distro", ["humble", "jazzy"])
def test_both_controllers_get_their_own_names(distro, misoid, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", distro)
    _, model, tuning = tuned("damped joint")
    replace(model, output_source={"field": "position[elbow]"}).save(path := tmp_path / "m.json")
    assert misoid("tune", path) == 0 and "(inertia)" in misoid.out
    own = yaml.safe_load(misoid.out)["/**/pid_controller"]["ros__parameters"]
    assert own["reference_and_state_interfaces"] == ["position", "velocity"]
    assert misoid("tune", path, "--controller", "joint_trajectory_controller") == 0
    found = yaml.safe_load(misoid.out)["/**/joint_trajectory_controller"]["ros__parameters"]
    found = found["gains"]["elbow"]
    assert found.pop("ff_velocity_scale") == own["gains"]["elbow"]["feedforward_gain"] > 0
    assert found.pop("i_clamp") == np.inf and found["d"] == pytest.approx(tuning.d, rel=1e-3)
    assert found.items() <= own["gains"]["elbow"].items()
    assert (set(found) == set("pid")) == (distro == "humble")


def test_the_trajectory_controller_holds_no_speed(misoid, tmp_path, rng):
    record = traps.record(traps.slow_tail, 0)
    replace(fit({"effort": record.input}, record.output, rate=50), output="speed").save(
        tmp_path / "m"
    )
    refusal = misoid.refusal("tune", tmp_path / "m", "--controller", "joint_trajectory_controller")
    assert "it holds a position" in refusal


@pytest.mark.parametrize("pose", [0.0, 1.4])
def test_an_arms_log_is_drafted_fitted_and_tuned_with_no_option(pose, misoid, tmp_path, rng):
    setpoints = pose + 0.4 * traps.steps(rng, 60, 3000)
    rows = np.column_stack([np.arange(3000) / 50, setpoints, axes.held(HeldArm(), setpoints)])
    log, fleet, model = (tmp_path / name for name in ("log.csv", "fleet.yaml", "model.json"))
    np.savetxt(log, rows, delimiter=",", header="t,setpoint,effort,position,velocity", comments="")
    assert misoid("inspect", log, "--save", fleet) == 0 and "warning" not in misoid.err
    drafted = yaml.safe_load(fleet.read_text())
    assert drafted["output"] == {"column": "position"}
    assert drafted["inputs"] == {"effort": {"column": "effort", "reference": "setpoint"}}
    assert misoid("fit", log, "--config", fleet, "--save", model) == 0
    found, arm = misoid.json("tune", model), HeldArm()
    arm.gains[0] = [found[term] for term in "pid"]
    axes.assert_steps_as_predicted(arm, pose, found["step"])


def test_gains_far_slower_than_the_logged_moves_are_not_vouched_for():
    """Gravity may be as stiff as they are."""
    axis, model, _ = tuned("drone's axis")
    slow = tune(model, gains=axis.logged_gains * [1 / 25, 1 / 125, 1 / 5]).margins
    assert slow.stable and slow.peak < 1.5 and slow.worst_peak > 3


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_differences_that_are_nearly_all_noise_still_give_a_mass_its_pid(seed):
    axis = axes.axis("500 Hz", seed)
    tuning = tune(axes.model_of(axis, seed, 30))
    assert tuning.d and axes.true_peak(axis, gains(tuning)) < 1.8
    assert axes.trial(axis, gains(tuning)).late_swing < 0.05
