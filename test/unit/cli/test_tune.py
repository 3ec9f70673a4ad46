"""`misoid tune` on a model file."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy import signal

from misoid_nodes import Model, fit, tune


@pytest.fixture(scope="module")
def wheel():
    """It has a dead band of 0.7, a limit at 4 and a gain of 2."""
    rng = np.random.default_rng(0)
    command = rng.uniform(-5, 5, 250).repeat(6)
    driven = np.clip(command, -4, 4) - np.clip(command, -0.7, 0.7)
    speed = signal.lfilter([0, 0.4], [1, -0.8], driven) + rng.normal(0, 0.05, len(command))
    model = fit({"effort": command}, speed, curves="auto", rate=50)
    return replace(model, output="speed", output_source={"field": "velocity[left_wheel]"})


@pytest.fixture
def path(wheel, tmp_path):
    wheel.save(tmp_path / "model.json")
    return tmp_path / "model.json"


def test_all_that_it_prints_is_a_file_for_pid_controller(misoid, wheel, path):
    assert misoid("tune", path, "--pid", "--rate", 100) == 0
    tuning = tune(wheel, derivative=True, rate=100)
    found = yaml.safe_load(misoid.out)["/**/pid_controller"]["ros__parameters"]
    gains = found.pop("gains")["left_wheel"]
    assert found == {
        "type": "pid_controller/PidController",
        "dof_names": ["left_wheel"],
        "command_interface": "effort",
        "reference_and_state_interfaces": ["velocity"],
        "update_rate": 100,
        "enable_feedforward": True,
    }
    assert gains.pop("antiwindup_strategy") == "back_calculation"
    assert gains.pop("tracking_time_constant") == pytest.approx(tuning.p / tuning.i, rel=0.01)
    assert {type(each) for each in gains.values()} == {float}
    expected = {"p": tuning.p, "i": tuning.i, "d": tuning.d, "feedforward_gain": tuning.feedforward}
    expected |= {"u_clamp_min": -4, "u_clamp_max": 4, "i_clamp_min": -np.inf, "i_clamp_max": np.inf}
    assert gains == pytest.approx(expected, rel=0.01)
    assert "add 0.6" in misoid.out and "phase margin" in misoid.out


def test_a_position_loop_feeds_its_setpoints_speed_forward(misoid, path):
    assert misoid("tune", path, "--position") == 0
    found = yaml.safe_load(misoid.out)["/**/pid_controller"]["ros__parameters"]
    assert found["reference_and_state_interfaces"] == ["position", "velocity"]
    assert found["gains"]["left_wheel"]["feedforward_gain"] == pytest.approx(0.5, rel=0.02)


def test_names_stay_text(misoid, wheel, path, tmp_path):
    name = "a\nb: <script>alert(1)</script>"
    replace(wheel, inputs={name: wheel.inputs["effort"]}, output=name + "!", output_source={}).save(
        path
    )
    assert misoid("tune", path, "--report", tmp_path / "r.html") == 0
    assert list(yaml.safe_load(misoid.out)) == ["/**/pid_controller"]
    assert "<script>alert" not in (tmp_path / "r.html").read_text()


def test_a_model_without_a_rate_gets_gains_in_samples_and_no_parameters(misoid, wheel, path):
    replace(wheel, sample_time=None).save(path)
    assert misoid("tune", path) == 0
    assert yaml.safe_load(misoid.out) is None and "in samples" in misoid.out
    assert misoid.json("tune", path)["i"] == pytest.approx(tune(wheel).i / 50)
    assert "no rate of its own" in misoid.refusal("tune", path, "--rate", 10)


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        ("0.3,3", "room to spare"),
        ("1.6,20", "near to unstable"),
        ("9,5", "UNSTABLE"),
        ("0.5,0", "ends at 50%"),
    ],
)
def test_given_gains_are_judged_and_drawn(gains, words, misoid, path, tmp_path):
    assert misoid("tune", path, "--gains", gains, "--report", tmp_path / "r.html") == 0
    assert words in misoid.out and words in (tmp_path / "r.html").read_text()
    assert json.dumps(misoid.json("tune", path, "--gains", gains), allow_nan=False)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--input", "efort"), "did you mean 'effort'"),
        (("--output", "yaw"), "no output 'yaw'"),
        (("--peak", "1"), "peak: got 1"),
        (("--rate", "0"), "rate: got 0"),
        (("--gains", "1"), "expected p and i"),
        (("--gains", "1,x"), "gains: got"),
    ],
)
def test_a_wrong_call_is_refused(words, message, misoid, path):
    assert message in misoid.refusal("tune", path, *words)


def test_the_report_does_not_replace_the_model(misoid, path):
    assert "would replace" in misoid.refusal("tune", path, "--report", path)
    assert Model.load(path).output == "speed"


@pytest.mark.parametrize(
    ("key", "factor"),
    [("spectrum_stderr", -1), ("step_stderr", -1), ("stderr", -1), ("coefficients", 1e308)],
)
def test_a_model_file_with_impossible_numbers_is_refused(key, factor, misoid, path):
    document = json.loads(path.read_text())
    document["inputs"]["effort"][key] = [factor * e for e in document["inputs"]["effort"][key]]
    path.write_text(json.dumps(document))
    assert f"damaged ({key}:" in misoid.refusal("tune", path)


def printed(misoid, wheel, path, output, command=None, *options):
    """The parameters for the wheel's model, had its signals come from these sources."""
    link = replace(wheel.inputs["effort"], source=command or {})
    replace(wheel, inputs={"u": link}, output="y", output_source=output).save(path)
    if misoid("tune", path, *options):
        return misoid.err
    return yaml.safe_load(misoid.out)["/**/pid_controller"]["ros__parameters"]


SPEED, ANGLE = {"field": "velocity[elbow]"}, {"field": "position[elbow]"}


@pytest.mark.parametrize(
    ("output", "joints", "interfaces"),
    [
        ({"field": "velocity[positioner_joint]"}, ["positioner_joint"], ["velocity"]),
        (ANGLE | {"transform": "unwrap,derivative"}, ["elbow"], ["velocity"]),
        ({"field": "interface_values[elbow].values[effort]"}, ["elbow"], ["effort"]),
        ({"field": "values[state_interface.elbow/velocity]"}, ["elbow"], ["velocity"]),
        ({"topic": "/velocity_pid/state", "field": "dof_states[elbow].feedback"}, ["elbow"], []),
        ({"field": "velocity[1]"}, [], ["velocity"]),
        ({"column": "Wheel speed (rad/s)"}, [], ["velocity"]),
        ({"column": "composition"}, [], []),
    ],
)
def test_the_file_names_only_what_is_known_of_the_output(
    output, joints, interfaces, misoid, wheel, path
):
    found = printed(misoid, wheel, path, output)
    assert (found["dof_names"], found["reference_and_state_interfaces"]) == (joints, interfaces)


@pytest.mark.parametrize(
    ("command", "interface"),
    [
        ({"column": "torque"}, "effort"),
        (
            {"topic": "/position_arm/forward_effort_controller/commands", "field": "data[0]"},
            "effort",
        ),
        ({"column": "pwm"}, ""),
        ({"column": "velocity_pid_output"}, ""),
        ({"topic": "/cmd_vel", "field": "twist.linear.x"}, ""),
    ],
)
def test_and_of_the_command(command, interface, misoid, wheel, path):
    assert printed(misoid, wheel, path, SPEED, command)["command_interface"] == interface


@pytest.mark.parametrize(
    ("output", "command", "options", "reason"),
    [
        (SPEED | {"transform": "derivative"}, {}, ["--position"], "of the acceleration"),
        ({"field": "linear_acceleration.x"}, {}, ["--position"], "of the acceleration"),
        ({"column": "q", "transform": "derivative,derivative"}, {}, ["--position"], "second deriv"),
        (ANGLE, {}, ["--position"], "of the position"),
        (SPEED | {"scale": 0.033}, {}, [], "after its scale"),
        (SPEED, {"column": "torque", "transform": "sign"}, [], "after its sign"),
    ],
)
def test_no_file_is_written_for_another_loop_than_was_designed(
    output, command, options, reason, misoid, wheel, path
):
    assert reason in printed(misoid, wheel, path, output, command, *options)


def test_a_rate_that_ros2_control_cannot_take_does_not_load(misoid, wheel, path):
    assert printed(misoid, wheel, path, SPEED, None, "--rate", 12.5)["update_rate"] == ""


def test_on_humble_the_gains_are_for_its_arithmetic(misoid, wheel, path, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    gains, tuning = printed(misoid, wheel, path, SPEED)["gains"]["elbow"], tune(wheel)
    assert gains["p"] + gains["i"] / 50 == pytest.approx(tuning.p, rel=0.01)
    assert gains["antiwindup"] and gains["i_clamp_max"] == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(("output", "written"), [(SPEED, 1000), ({"column": "speed"}, "")])
def test_a_rate_that_the_manager_may_lack_does_not_load(output, written, misoid, wheel, path):
    assert (
        printed(misoid, replace(wheel, sample_time=0.001), path, output)["update_rate"] == written
    )
