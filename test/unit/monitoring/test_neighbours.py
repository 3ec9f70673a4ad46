"""What the residuals and the alarms of several outputs say together."""

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes.monitoring.neighbours import (
    FAILED,
    SOUND,
    AlarmState,
    ErrorHistory,
    across_outputs,
    sensor_verdict,
)


def error_of(start, values, generation=0):
    return start, values, np.ones(len(values), bool), generation


def trace_of(values):
    trace = ErrorHistory()
    for start in range(0, len(values), 50):
        trace.add(*error_of(start, values[start : start + 50]))
    return trace


@pytest.mark.parametrize(
    ("felt", "gain", "verdict"), [(True, 1, SOUND), (False, 1, FAILED), (False, 0.01, "")]
)
def test_a_step_that_the_next_output_has_not_felt_is_the_sensors(felt, gain, verdict, rng):
    step, link = np.arange(700) >= 600, gain * np.array([0, 0.3, 0.2])
    own, theirs = 0.1 * rng.standard_normal((2, 700))
    theirs -= 0 if felt else np.convolve(step, link)[:700]
    assert sensor_verdict(trace_of(own + step), [(link, trace_of(theirs))], 580) == verdict


@pytest.mark.parametrize(("felt", "verdict"), [(True, SOUND), (False, FAILED)])
def test_the_errors_of_a_model_that_is_gone_do_not_hide_the_verdict(felt, verdict, rng):
    times, link = np.arange(1200), np.array([0, 0.1, 0.1])
    step, (own, theirs) = times >= 600, 0.1 * rng.standard_normal((2, 1200))
    theirs += 3 * np.sin(times / 40) * (times < 400)
    theirs -= 0 if felt else np.convolve(step, link)[:1200]
    assert sensor_verdict(trace_of(own + step), [(link, trace_of(theirs))], 580) == verdict


@pytest.mark.parametrize(("witnesses", "last"), [(1, ""), (2, SOUND)])
def test_a_failed_sensor_is_at_no_time_a_witness_against_its_neighbour(witnesses, last, rng):
    step, link = np.arange(1200) >= 600, np.array([0, 0.2, 0.1])
    noise = lfilter([0.02], [1, -0.95], rng.standard_normal((3, 1200)))
    own, *theirs = noise + [-np.convolve(2 * step, link)[:1200], 2 * step, 0 * step]
    driven = [(link, trace_of(each)) for each in theirs[:witnesses]]
    verdicts = [sensor_verdict(trace_of(own[:end]), driven, 580) for end in range(610, 1200, 10)]
    assert FAILED not in verdicts and verdicts[-1] == last


@pytest.mark.parametrize("shared", [0.0, 0.7])
def test_live_residuals_are_compared_once_the_models_first_errors_are_over(shared, rng):
    first, second, common, learning = rng.standard_normal((4, 2000))
    common = shared * common + 10 * learning * (np.arange(2000) < 500)
    found = trace_of(first + common).beside(trace_of(second + common))
    assert (found.correlation > found.threshold) == bool(shared)


def test_a_reset_forgets_the_residual(rng):
    trace = trace_of(rng.standard_normal(1000))
    trace.add(*error_of(1000, np.ones(5), generation=1))
    assert np.isfinite(trace.read(0, 1005)).sum() == 5


def quiet(*sources):
    return AlarmState("", (), "", True, sources)


def test_alarms_that_a_failed_sensor_has_caused_are_left_out():
    alarms = {
        "a": AlarmState("a's sensor", (), FAILED, True, ("u", "b")),
        "b": AlarmState("b has changed", ("a",), "", True, ("v", "a")),
        "c": AlarmState("c has changed", ("w",), "", True, ("w", "b")),
    }
    assert across_outputs(alarms) == ["a's sensor", "c has changed"]


def test_an_input_that_two_outputs_blame_is_named():
    alarms = {name: AlarmState(name, ("left",), "", True, ("left", "right")) for name in ("x", "y")}
    assert "so look at left itself" in across_outputs(alarms)[0]


def test_an_output_that_alone_deviates_from_inputs_that_others_follow_points_to_its_sensor():
    odd = AlarmState("x has changed", (), "", True, ("left", "right"))
    assert "the sensor of x" in across_outputs({"x": odd, "y": quiet("left", "right")})[0]
    assert across_outputs({"x": odd, "y": quiet("left")}) == ["x has changed"]
