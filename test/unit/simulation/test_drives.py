"""A live fleet in memory on the simulated robots. `make bench ARGS=robots` runs many more."""

import numpy as np
import pytest

from misoid_nodes import fit
from misoid_nodes.simulation.robots import Arm, Base, Driver
from test.helpers import robot_drives
from test.helpers.cores import FaultyFleet
from test.helpers.marks import more, thorough

SETTING_OFF = [("steady", 8), ("cruising", 22)]


def test_setting_off_from_one_speed_gives_the_wheels_gains_and_calls_nothing_wild():
    found = robot_drives.watch(robot_drives.drive(0, 30, SETTING_OFF))
    assert found.worst < 10 and found.change is None
    assert not [reason for reason in found.dropped if "wild" in reason]
    gains = [each.gain for each in found.models.values()]
    assert gains == pytest.approx(np.array([1, 0.08]) / 0.033, rel=0.02)


@pytest.mark.parametrize(
    "wiring", ["twist to wheel", more("wheels to speed"), more("wheels to gyro")]
)
@pytest.mark.parametrize(("share", "within"), [more(0.5, 5), (0.8, 10)])
def test_a_weakened_motor_is_named(share, within, wiring):
    signals = robot_drives.drive(1, 30 + within, SETTING_OFF, ["cruising"], weakened=(30, share))
    change = robot_drives.watch(signals, wiring).change
    assert change.time > 30 and change.input in ("forward", "right")
    assert change.ratio == pytest.approx(share, abs=0.1)


@thorough
def test_on_a_slow_link_the_model_is_right_in_time_for_a_fault_after_a_minute():
    signals = robot_drives.drive(
        202, 65, robot_drives.every_profile(202, 58), robot_drives.MOVING, (60, 0.5)
    )
    change = robot_drives.watch(signals, trip=0.02).change
    assert change and change.time > 60 and change.input == "forward"


@thorough
def test_of_two_wheels_that_have_moved_as_one_both_are_named():
    signals = robot_drives.drive(1, 38, SETTING_OFF[1:], ["steady"], weakened=(30, 0.5))
    change = robot_drives.watch(signals, "wheels to speed").change
    assert {change.input, *change.rivals} == {"left", "right"}


@thorough
@pytest.mark.parametrize("seed", [0, 1])
def test_creeping_after_hard_driving_is_no_change(seed):
    found = robot_drives.watch(robot_drives.drive(seed, 60, [("reversing", 30)], ["creeping"]))
    assert found.change is None
    assert "changing" not in [each.verdict for each in found.models.values()]
    assert "has left the range" in found.models["forward"].advice


def test_a_filter_that_the_output_does_not_bear_out_is_not_adopted():
    """The first turn of this drive is a tiny one, inside the dead band."""
    assert robot_drives.watch(robot_drives.drive(1007, 62)).worst < 10


@thorough
def test_a_fault_is_named_after_nothing_but_one_speed_since_the_alarm_was_cleared():
    signals = robot_drives.drive(1, 40, [("cruising", 10), ("steady", 30)], weakened=(35, 0.5))
    inputs = np.column_stack([signals["forward"], signals["turn"]])
    network = FaultyFleet(taps=10)
    network.inputs, network.output = inputs, signals["right wheel"]
    alarm = network.run(260).cores["fusion"].combiner.alarm
    alarm.acknowledge()
    network.run(540)
    assert alarm.change.time > 35 and alarm.change.input == "a"


def test_a_drive_through_every_habit_raises_none():
    found = robot_drives.watch(robot_drives.drive(4, 70, robot_drives.every_profile(4, 60)))
    assert found.worst < 10 and found.change is None


@thorough
def test_each_wheels_dead_band_and_slope_are_learned_and_creeping_is_no_change():
    plan = [*robot_drives.every_profile(0, 120), ("reversing", 30)]
    found = robot_drives.watch(
        robot_drives.drive(0, 180, plan, ["creeping"]), "wheels to gyro", curve="auto"
    )
    base = Base()
    for each in found.models.values():
        assert each.verdict == "good"
        assert each.curve.knees == pytest.approx([-base.dead_band, base.dead_band], rel=0.1)
        slopes = abs(each.gain) * each.curve.slopes * base.track / base.radius
        assert slopes == pytest.approx([1, 0, 1], rel=0.05)
    assert found.change is None


@pytest.mark.parametrize("seed", [501, 505])
@thorough
def test_a_curve_that_is_learned_anew_while_creeping_is_no_change(seed):
    signals = robot_drives.drive(seed, 60, [("reversing", 40)], ["creeping"])
    assert robot_drives.watch(signals, "wheels to gyro", trip=0.005, curve="auto").change is None


@thorough
def test_a_weakened_motor_is_named_through_its_curve():
    signals = robot_drives.drive(
        3, 65, robot_drives.every_profile(3, 58), robot_drives.MOVING, (60, 0.5)
    )
    change = robot_drives.watch(signals, "wheels to gyro", curve="auto").change
    assert change.time > 60 and change.input == "right"


def own_step(size):
    """The gain and the rise time of the arm's shoulder, from a step in the simulator itself."""
    arm, times = Arm(), np.arange(0, 3, 0.002)
    arm.command([size, 0])
    angles = np.array([arm.run_until(round(t * 1e9)) or arm.data.qpos[0] for t in times])
    start, end = (times[np.argmax(angles > share * angles[-1])] for share in (0.1, 0.9))
    return angles[-1] / size, end - start


@pytest.mark.parametrize("seed", range(3))
def test_the_arms_gain_and_rise_time_are_those_of_its_own_step(seed):
    signals = robot_drives.record(
        Arm(seed=seed), Driver(seed, robot_drives.every_profile(seed, 90)), 90
    )
    commands = {name: signals[name] for name in ("shoulder", "elbow")}
    model = fit(commands, signals["shoulder angle"], rate=robot_drives.RATE, holdout=0)
    gain, rise_time = own_step(0.4)
    assert model.inputs["shoulder"].gain == pytest.approx(gain, rel=0.03)
    assert model.characteristics("shoulder").rise_time == pytest.approx(rise_time, rel=0.15)


@thorough
def test_a_dead_bands_error_bars_hold_though_friction_is_no_static_curve():
    ends = [end for seed in range(6) for end in robot_drives.band_ends(seed, "wheels to speed", 30)]
    assert len(ends) >= 20
    assert np.mean([abs(error) < 1.96 * bar for error, bar in ends]) >= 0.85


def test_a_curve_has_error_bars_though_wild_readings_were_found_after_it():
    signals = robot_drives.drive(3002, 150)
    inputs = np.column_stack([signals["left"], signals["right"]])
    for each in fit(inputs, signals["gyro"], 30, curves="auto").inputs.values():
        assert each.curve.knee_stderr is not None
