"""Margins and step responses, against python-control and against the continuous plant."""

import control
import numpy as np
import pytest

from misoid_nodes.tuning.loop import Pid, bearable_feedforward, is_stable, margins, step_response
from misoid_nodes.tuning.plant import BAND_FREQUENCIES, Response, as_controlled
from test.helpers import control_loops

SAMPLE_TIME, NO_BAND = 0.05, np.zeros(len(BAND_FREQUENCIES))
PLANT = control.tf([2], [0.3 * 0.2, 0.5, 1])


def controlled(period, integrates=False):
    """The plant from its means over the samples, and as python-control samples it."""
    step = control.step_response(PLANT, (np.arange(200 * 50) + 0.5) * SAMPLE_TIME / 50).outputs
    means = np.diff(step.reshape(-1, 50).mean(axis=1), prepend=0)
    ours = as_controlled(Response(means, NO_BAND, SAMPLE_TIME), period, integrates)
    return ours, control.c2d(PLANT * control.tf([1], [1, 0] if integrates else [1]), period)


def controller(pid, period):
    z = control.tf([1, 0], [1], period)
    return pid.p + pid.i * period / (z - 1) + pid.d * (z - 1) / z / period


@pytest.mark.parametrize(
    ("period", "integrates", "pid"),
    [
        (0.05, False, Pid(1.0, 2.0, 0.0)),
        (0.01, False, Pid(2.0, 5.0, 0.0)),
        (0.17, False, Pid(0.5, 1.0, 0.0)),
        (0.05, True, Pid(0.6, 0.1, 0.1)),
    ],
)
def test_margins_and_steps_are_those_of_the_sampled_plant(period, integrates, pid):
    plant, sampled = controlled(period, integrates)
    loop, found = controller(pid, period) * sampled, margins(plant, pid)
    angles = np.geomspace(0.05, 0.999 * np.pi / period, 300)
    response = control.FRD(loop(np.exp(1j * angles * period)), angles, smooth=True)
    gain, phase, distance, _, crossover, _ = control.stability_margins(response)
    # A fast controller's phase crossover lies where the samples tell less.
    assert found.gain_margin == pytest.approx(gain, rel=0.05 if period >= SAMPLE_TIME else 0.15)
    assert found.phase_margin == pytest.approx(phase, abs=0.5)
    assert found.peak == pytest.approx(1 / distance, rel=0.01)
    assert 2 * np.pi * found.crossover == pytest.approx(crossover, rel=0.01)
    assert found.delay_margin == pytest.approx(np.radians(phase) / crossover, rel=0.02)
    driven = pid._replace(d=0.0) if integrates else pid  # A position's setpoint gives no kick.
    closed = control.feedback(sampled, controller(pid, period)) * controller(driven, period)
    assert abs(closed(np.exp(2j * np.pi * found.bandwidth * period))) == pytest.approx(0.707, 0.01)
    step = step_response(plant, pid)
    expected = control.step_response(closed.minreal(1e-6), step.times).outputs
    assert step.values == pytest.approx(expected, abs=0.005)
    assert step.overshoot == pytest.approx(100 * (expected.max() - 1), abs=0.5)


@pytest.mark.parametrize("integrates", [False, True])
def test_a_loop_is_stable_just_if_its_poles_are(integrates, rng):
    plant, sampled = controlled(0.05, integrates)
    found = []
    for gains in 10 ** rng.uniform(-1.5, 1.3, (60, 3)) * rng.choice([1, 1, 1, 1, -0.3], (60, 3)):
        pid = Pid(*gains * [1, 1, 0.1])
        largest = np.abs(control.feedback(controller(pid, 0.05) * sampled).poles()).max()
        if abs(largest - 1) > 0.003:
            found.append(is_stable(plant, pid))
            assert found[-1] == (largest < 1), pid
    assert 8 < sum(found) < len(found) - 8


def test_a_plant_that_answers_at_once_is_read_a_period_later():
    plant = as_controlled(Response(np.array([3.0]), NO_BAND, 1.0), 1.0, False)
    assert plant.impulse[:4] == pytest.approx([0, 3, 0, 0], abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_blur_is_about_the_most_that_the_means_hide(seed):
    truth = control_loops.plant(seed)
    plant = as_controlled(Response(truth.means, NO_BAND, 1.0), 1.0, False)
    frequencies = plant.frequencies[::20]
    true = (
        np.exp(-2j * np.pi * np.outer(frequencies, np.arange(control_loops.LENGTH))) @ truth.read()
    )
    slack = 0.001 * abs(truth.step[-1])  # For the simulation's own steps.
    assert (np.abs(true - plant.spectrum[::20]) <= 1.2 * plant.blur[::20] + slack).all()


@pytest.mark.parametrize(("pid", "sign"), [(Pid(0.1, 0.3, 0), 1), (Pid(2, 5, 0), 0)])
def test_feed_forward_is_what_a_step_bears_and_never_of_the_wrong_sign(pid, sign):
    plant, sampled = controlled(0.05)
    feedforward = bearable_feedforward(plant, pid)
    step, own = step_response(plant, pid, feedforward), controller(pid, 0.05)
    closed = control.feedback(sampled, own) * (own + feedforward)
    assert step.values == pytest.approx(control.step_response(closed, step.times).outputs, abs=0.01)
    assert np.sign(feedforward) == sign and (3 < step.overshoot <= 5) == bool(sign)
