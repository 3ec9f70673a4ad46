"""The simulated robots have the faults of real ones, and the drivers the habits of people."""

import sys

import numpy as np
import pytest

from misoid_nodes import InputError
from misoid_nodes.simulation.robots import PROFILES, Arm, Base, Driver


def settled(robot, command, seconds=2):
    robot.command(command)
    robot.run_until(robot.stamp + round(seconds * 1e9))
    return robot.read_joints()


@pytest.mark.parametrize(("command", "speed"), [(0.6, 0), (2, 1.3), (-5, -4.3), (11, 7.3)])
def test_a_wheel_has_a_dead_band_and_a_limit(command, speed):
    base = Base()
    assert settled(base, [command] * 2).velocity == pytest.approx([speed] * 2, rel=0.02)
    assert base.dead_band == pytest.approx(0.7)


def test_the_body_turns_as_its_wheels_say():
    base = Base()
    wheels = settled(base, base.wheel_speeds(0.15, 1.0)).velocity
    assert base.twist(wheels) == pytest.approx((0.15 - 0.7 * 0.033, 1.0), rel=0.05)
    assert base.read_imu()[0][2] == pytest.approx(1.0, rel=0.05)


def test_a_motor_is_weakened_while_it_runs():
    base = Base()
    settled(base, [6, 6])
    base.weaken("wheel_left_joint", 0.5)
    assert settled(base, [6, 6]).velocity == pytest.approx([2.3, 5.3], rel=0.03)
    with pytest.raises(InputError, match="did you mean 'wheel_left_joint'"):
        base.weaken("wheel_left", 0.5)


def test_a_payload_slows_the_base_and_leaves_it_where_it_was():
    light, laden = Base(), Base()
    before = [settled(each, [3, 3]).position for each in (light, laden)]
    laden.carry(8.0)
    after = [settled(each, [7, 7], 0.1) for each in (light, laden)]
    assert after[1].velocity[0] < after[0].velocity[0] - 0.4
    assert after[1].position == pytest.approx(before[1], abs=0.6)


def test_the_arms_servos_sag_under_gravity_a_payload_and_weakness():
    arm, angles = Arm(), []
    for change in (lambda: None, lambda: arm.carry(1.0), lambda: arm.weaken("shoulder_joint", 0.5)):
        change()
        angles.append(settled(arm, [1.0, 0.0], 3).position[0])
    assert 0.95 > angles[0] > angles[1] + 0.05 > angles[2] + 0.1


def test_a_torque_holds_the_arm_where_gravity_balances_it():
    """The elbow hangs, so the shoulder lifts 0.9 kg at 0.15 m and 0.5 kg at 0.3 m."""
    arm = Arm(by_torque=True)
    assert settled(arm, [0.1, 0.0]).position == pytest.approx([0, 0], abs=0.002)
    angle = settled(arm, [1.5, 0.0], 10).position[0]
    assert 9.81 * (0.9 * 0.15 + 0.5 * 0.3) * np.sin(angle) == pytest.approx(1.5, abs=0.18)


def test_without_mujoco_a_robot_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(InputError, match=r"\[robots\]"):
        Base()


def sticks(driver, seconds):
    return np.array([driver.stick(time) for time in np.arange(0, seconds, 0.1)])


def test_each_habit_is_what_its_name_says():
    forward = {name: sticks(Driver(0, [(name, 60)]), 60)[:, 0] for name in PROFILES}
    assert not forward["parked"].any()
    assert np.ptp(forward["steady"]) == 0 < forward["steady"][0]
    assert len(set(forward["taps"])) == 2 and np.count_nonzero(np.diff(forward["taps"])) > 20
    assert forward["reversing"].min() < -0.5 and forward["reversing"].max() > 0.5
    assert 0 < np.abs(forward["creeping"]).max() <= 0.2
    assert forward["cruising"].min() > 0.4 and len(set(forward["cruising"])) > 20


def test_a_driver_keeps_to_the_plan_and_then_to_the_mix():
    moved = sticks(Driver(3, [("parked", 4), ("steady", 6)], ["creeping"]), 40)[:, 0]
    assert not moved[:40].any() and moved[41:99].min() > 0.4 and np.abs(moved[101:]).max() <= 0.2
    assert (sticks(Driver(5), 100) == sticks(Driver(5), 100)).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("car",), "expected base or arm"),
        (("arm", "--command", "twist"), "expected position or effort"),
        (("base", "--drive", "creep"), "did you mean 'creeping'"),
        (("base", "--drive", "steady=long"), "--drive: got long"),
        (("base", "--weaken", "wheel_left=0.5@3"), "did you mean 'wheel_left_joint'"),
        (("base", "--weaken", "wheel_left_joint=50"), "from 0 to 2"),
        (("arm", "--payload", "1@soon"), "--payload: got soon"),
    ],
)
def test_a_wrong_call_to_simulate_says_what_is_right(words, message, misoid):
    assert message in misoid.refusal("simulate", *words)
