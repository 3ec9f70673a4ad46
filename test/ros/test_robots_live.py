"""A real fleet on the simulated robots, as real nodes."""

import os
import signal
import time

import numpy as np
import pytest

from misoid_nodes.robots.arm import Arm
from test.helpers.bench import MISOID, kill, nodes_of

# The wheel's radius is 33 mm, and half the track 80 mm.
GAINS = {"forward": 1 / 0.033, "turn": 0.08 / 0.033}


def simulate(bench, *words):
    return bench.start(*MISOID, "simulate", *words, "--namespace", bench.namespace)


def start_fleet(bench, *options, **changes):
    """The fleet of one wheel, which is up before the robot is."""
    space, fields = bench.namespace, {"forward": "twist.linear.x", "turn": "twist.angular.z"}
    inputs = {
        n: {"topic": f"{space}/cmd_vel", "field": f, "taps": "auto"} for n, f in fields.items()
    }
    output = {"topic": f"{space}/joint_states", "field": "velocity[wheel_right_joint]"}
    bench.up(*options, output=output, inputs=inputs, **changes)
    bench.until(lambda: not bench.observer.missing())
    return bench.observer.inputs


def test_a_base_that_sets_off_at_one_speed_gives_its_gains_and_then_its_fault(bench):
    from misoid_msgs.msg import Error
    from std_srvs.srv import Trigger

    errors, inputs = bench.listen(Error, "error"), start_fleet(bench, "--use-sim-time")
    simulate(bench, "base", "--drive", "steady=10,cruising", "--sim-time", 2)

    def fleet():
        return bench.observer.fleet

    def learned():
        gains = {name: each.gain for name, each in inputs.items()}
        return bench.samples > 700 and gains == pytest.approx(GAINS, rel=0.05)

    # The alarm knows only what the plant did while the model was right. The fit is of 30 s.
    bench.until(lambda: learned() and fleet().fit > 90 and fleet().alarm_ready, 150)
    assert not fleet().alarm
    assert np.nanmax(np.abs(np.concatenate([each.values for each in errors()]))) < 70
    assert "expected a number" in bench.set_parameter("base", "payload", -1.0).reason
    assert bench.set_parameter("base", "strength.wheel_right_joint", 0.5).successful
    bench.until(lambda: fleet().alarm_input == "forward")
    bench.until(lambda: inputs["forward"].advice.startswith("The plant has changed"))
    assert bench.call(Trigger, "acknowledge").success
    bench.until(lambda: "has changed" not in inputs["forward"].advice)


def test_a_wheels_curve_is_learned_drawn_and_resumed_and_creeping_is_no_change(bench, browser):
    space = bench.namespace
    command = {"topic": f"{space}/forward_velocity_controller/commands", "field": "data[1]"}
    fleet = bench.up(
        "--use-sim-time",
        output=f"{space}/joint_states:velocity[wheel_right_joint]",
        inputs={"right": command | {"taps": "auto", "curve": "auto"}},
        checkpoint_interval=1,
    )
    bench.until(lambda: not bench.observer.missing())
    browser.get(bench.view())
    habits = "taps=10,cruising=10,creeping=15,reversing=30,creeping"
    robot = simulate(bench, "base", "--command", "velocity", "--drive", habits, "--sim-time", 3)

    def learned():
        right = bench.observer.inputs["right"]
        knees, slopes = list(right.curve.knees), right.gain * np.array(right.curve.slopes)
        right_knees = knees == pytest.approx([-0.7, 0.7], rel=0.1)
        return (
            right_knees and slopes == pytest.approx([1, 0, 1], rel=0.05) and right.verdict == "good"
        )

    bench.until(lambda: learned() and bench.samples > 1700, 150)
    assert not bench.observer.fleet.alarm
    text = "return document.body.innerText"
    bench.until(lambda: "does nothing between -0." in browser.execute_script(text))
    bench.until(lambda: "Curve" in browser.execute_script(text))
    bench.stop(robot)  # So that the curve cannot be learned again.
    kill(nodes_of(fleet)["right"])
    bench.until(lambda: "resumed from its checkpoint" in bench.log)
    heard = bench.listen(type(bench.observer.inputs["right"]), "right/model")
    bench.until(
        lambda: heard() and list(heard()[-1].curve.knees) == pytest.approx([-0.7, 0.7], 0.2)
    )


def test_a_base_that_creeps_has_left_the_range_of_a_model_of_hard_driving(bench):
    from misoid_nodes import fit
    from test.helpers import robot_drives

    signals = robot_drives.drive(0, 60, mix=["reversing"])
    saved = fit({name: signals[name] for name in GAINS}, signals["right wheel"], rate=20)
    saved.save(bench.folder / "model.json")
    inputs = start_fleet(bench, model="model.json", paused=True)
    simulate(bench, "base", "--drive", "creeping")
    bench.until(lambda: inputs["forward"].verdict == "out of range")
    bench.says("forward", "has left the range that the model knows")
    assert not bench.observer.fleet.alarm


def test_the_base_takes_anyones_commands_and_stops_when_they_do(bench):
    from geometry_msgs.msg import TwistStamped
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu
    from std_msgs.msg import Float64MultiArray

    odometry, imu = bench.listen(Odometry, "odom"), bench.listen(Imu, "imu")
    twists = bench.node.create_publisher(TwistStamped, "diff_drive_controller/cmd_vel", 10)
    wheels = bench.node.create_publisher(
        Float64MultiArray, "forward_velocity_controller/commands", 10
    )
    robot, ahead = simulate(bench, "base"), TwistStamped()
    ahead.twist.linear.x = 0.2

    def sending(publisher, message, condition):
        bench.until(lambda: publisher.publish(message) or (odometry() and imu() and condition()))

    sending(twists, ahead, lambda: odometry()[-1].pose.pose.position.x > 0.1)
    bench.until(lambda: odometry()[-1].twist.twist.linear.x == 0)
    sending(wheels, Float64MultiArray(data=[-4.0, 4.0]), lambda: imu()[-1].angular_velocity.z > 1.2)
    sending(wheels, Float64MultiArray(data=[1.0]), lambda: "is deactivated" in bench.log)
    assert bench.stop(robot) == 0


def test_the_arm_takes_its_faults_when_they_are_due(bench):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray

    states = bench.listen(JointState, "joint_states")
    commands = bench.node.create_publisher(
        Float64MultiArray, "forward_position_controller/commands", 10
    )
    simulate(bench, "arm", "--payload", "1@0.5", "--weaken", "shoulder_joint=0.5@1")
    arm = Arm()
    arm.carry(1)
    arm.weaken("shoulder_joint", 0.5)
    arm.command([1, 0])
    arm.run_until(10**10)

    def sagged():
        commands.publish(Float64MultiArray(data=[1.0, 0.0]))
        angles = [each.position[0] for each in states()[-25:]]
        return angles == pytest.approx([arm.read_joints().position[0]] * 25, abs=0.02)

    bench.until(sagged)


def test_a_node_that_is_held_up_takes_simulated_time_for_no_skew(bench):
    from sensor_msgs.msg import Imu

    space = bench.namespace
    fleet = bench.up(
        "--use-sim-time",
        output=f"{space}/imu:angular_velocity.z",
        inputs={"turn": f"{space}/cmd_vel:twist.angular.z"},
    )
    simulate(bench, "base", "--drive", "cruising", "--sim-time", 1)

    def counts():
        return bench.observer.health()["fusion"].values

    taken = bench.until(lambda: bench.samples > 20 and int(counts()["messages"]))
    fusion, imu = nodes_of(fleet)["fusion"], bench.listen(Imu, "imu")
    os.kill(fusion, signal.SIGSTOP)
    count = len(imu())
    bench.until(lambda: len(imu()) > count + 50)
    os.kill(fusion, signal.SIGCONT)
    bench.until(lambda: int(counts()["messages"]) > taken + 200)
    assert not int(counts().get("mistimed", 0)) and "ahead" not in bench.log


def test_a_simulator_that_is_held_up_obeys_no_command_before_it_was_sent(bench):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray

    states, robot = bench.listen(JointState, "joint_states"), simulate(bench, "base")
    wheels = bench.node.create_publisher(
        Float64MultiArray, "forward_velocity_controller/commands", 10
    )

    def sent(speed):
        wheels.publish(Float64MultiArray(data=[speed, speed]))
        return time.time()

    def speeds(until):
        stamps = (e.header.stamp.sec + e.header.stamp.nanosec / 1e9 for e in states())
        return [e.velocity[0] for e, stamp in zip(states(), stamps, strict=False) if stamp < until]

    bench.until(lambda: sent(-4.0) and speeds(np.inf)[-1] < -3)
    robot.send_signal(signal.SIGSTOP)
    stopped = time.time()
    bench.until(lambda: time.time() > stopped + 0.5)
    reversed_at = sent(4.0)
    robot.send_signal(signal.SIGCONT)
    bench.until(lambda: speeds(np.inf)[-1] > 3)
    assert max(speeds(reversed_at - 0.05)) <= 0
