"""The printed parameters, in pid_controller's arithmetic, on plants with limits."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy import signal

from misoid_nodes import fit
from test.helpers import control_loops
from test.helpers.marks import more
from test.helpers.pid_controller import PidController

RATE = 50


def printed_gains(misoid, model, folder, *options):
    model.save(folder / "model.json")
    assert misoid("tune", folder / "model.json", *options) == 0, misoid.err
    ((_, controller),) = yaml.safe_load(misoid.out).items()
    (gains,) = controller["ros__parameters"]["gains"].values()
    return gains


def followed(gains, impulse, limits, offset, setpoints, steps):
    """The output while the setpoint is at each of some values in turn; (setpoints, steps)."""
    controller, response = PidController(gains, 1 / RATE), impulse[:0:-1]
    driven, output = np.zeros(len(response) + len(setpoints) * steps), []
    for k, setpoint in enumerate(np.repeat(setpoints, steps)):
        output.append(offset + response @ driven[k : k + len(response)])
        driven[k + len(response)] = min(
            max(controller.command(setpoint, output[-1]), limits[0]), limits[1]
        )
    return np.reshape(output, (-1, steps))


def limited_plant(seed):
    """One of six kinds and either sign, with its limits, its offset or none, and its model."""
    rng, truth = np.random.default_rng([seed, 4]), control_loops.plant(seed)
    limits = rng.uniform(0.5, 1, 2) * [-1, 1]
    offset = seed // 3 % 2 * rng.uniform(-5, 5) * truth.step[-1]
    command = rng.uniform(-1.5, 1.5, 150).repeat(max(round(truth.constant), 10))
    clean = signal.fftconvolve(np.clip(command, *limits), truth.means)[: len(command)]
    output = offset + clean + rng.normal(0, 0.03 * clean.std(), len(clean))
    return truth, limits, offset, fit({"u": command}, output, rate=RATE, holdout=0)


@pytest.mark.parametrize("count", [6, more(55)])
def test_every_setpoint_that_the_limits_allow_is_reached(count, misoid, tmp_path):
    clamped = 0
    for seed in range(count):
        truth, limits, offset, model = limited_plant(seed)
        if model.inputs["u"].verdict == "nonlinear":  # It found no curve, and gets no gains.
            continue
        gains, gain = (
            printed_gains(misoid, model, tmp_path, *["--pid"] * (seed % 2)),
            truth.step[-1],
        )
        assert gains["feedforward_gain"] * gain >= 0
        clamped += (gains["u_clamp_min"], gains["u_clamp_max"]) == pytest.approx(limits, abs=0.1)
        setpoints = offset + gain * np.array([limits[1], limits[0], 0.1, 0.7 * limits[1]])
        ends = followed(gains, truth.read(), limits, offset, setpoints, 2000)[:, -1]
        assert ends == pytest.approx(setpoints, abs=0.01 * abs(gain)), seed
    assert clamped >= 0.91 * count


def test_a_start_from_rest_is_no_bend_at_the_first_level():
    _, limits, _, model = limited_plant(29)
    assert model.inputs["u"].curve.knees == pytest.approx(limits, abs=0.02)


def test_a_slow_lag_gets_a_soft_step_from_its_gains_alone(misoid, rng, tmp_path):
    command, impulse = rng.uniform(-1.5, 1.5, 200).repeat(15), np.zeros(400)
    impulse[1:] = -np.diff(np.exp(-np.arange(400) / (0.5 * RATE)))
    output = np.convolve(np.clip(command, -1, 1), impulse)[:3000] + rng.normal(0, 0.005, 3000)
    gains = printed_gains(misoid, fit({"u": command}, output, rate=RATE), tmp_path)
    small, whole = followed(gains, impulse, (-1, 1), 0, [0.05, 1], 500)
    assert gains["feedforward_gain"] == 0
    assert small.max() < 1.1 * 0.05 and whole[-1] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(("offset", "fed"), [(0, True), (20, False)])
def test_no_feed_forward_is_given_for_an_output_that_does_not_rest_at_0(
    offset, fed, misoid, rng, tmp_path
):
    command = rng.uniform(-1, 1, 200).repeat(8)
    output = signal.lfilter([0] * 8 + [0.6], [1, -0.7], command) + rng.normal(0, 0.02, 1600)
    model = fit({"valve_position": command}, output + offset, rate=RATE)
    gains = printed_gains(misoid, model, tmp_path, "--peak", 1.2)
    assert (gains["feedforward_gain"] > 0) == fed


def test_a_servo_stays_where_it_is_when_its_controller_starts(misoid, rng, tmp_path):
    command, impulse = rng.uniform(0.5, 1.3, 150).repeat(15), np.zeros(200)
    impulse[2:] = 0.95 * 0.15 * 0.85 ** np.arange(198)
    angle = np.convolve(command, impulse)[: len(command)] + rng.normal(0, 0.002, len(command))
    model = fit({"position_cmd": command}, angle, rate=RATE)
    gains = printed_gains(misoid, replace(model, output="angle"), tmp_path)
    assert PidController(gains, 1 / RATE).command(0.9, 0.9) == pytest.approx(0.9 / 0.95, rel=0.02)
    (step,) = followed(gains, impulse, (-9, 9), 0, [1.0], 1500)
    assert step.max() < 1.1 and step[-1] == pytest.approx(1, abs=0.002)
