"""The simulated robots' topics. Their controllers have ros2_control's defaults and refusals."""

import time

import numpy as np
import pytest

from misoid_nodes import InputError
from misoid_nodes.simulation.building import Building
from misoid_nodes.simulation.robots import Arm, Base, Driver

NOW = 100 * 10**9


def handed_over(bench, topics, topic, messages):
    """Publish, and let the controllers take all of it at the time `NOW`."""
    publisher = bench.node.create_publisher(type(messages[0]), topic, 10)
    bench.until(publisher.get_subscription_count)
    for message in messages:
        publisher.publish(message)
    assert publisher.wait_for_all_acked()
    topics.take_commands(NOW, np.inf)


def sagging_arm(bench):
    from misoid_nodes.ros.simulator import ArmTopics

    arm = Arm()
    arm.command([0.9, 0.0])
    arm.run_until(3 * 10**9)
    return arm, ArmTopics(bench.node, arm)


def test_an_array_that_is_too_short_deactivates_the_forward_controller(bench):
    from std_msgs.msg import Float64MultiArray

    arm, topics = sagging_arm(bench)
    arrays = [[0.5, 0.1], [np.nan, 0.0], [0.2], [0.3, 0.3]]
    handed_over(bench, topics, topics.command_topic, [Float64MultiArray(data=e) for e in arrays])
    assert list(arm.data.ctrl) == [0.5, 0.1]


@pytest.mark.parametrize(
    ("seconds", "changes", "expected"),
    [
        (0, {}, "the point"),
        (10, {}, "as measured"),
        (0, {"velocities": [1.0, 0.0]}, "as before"),
        (0, {"effort": [1.0, 0.0]}, "as before"),
        (0, {"positions": [1.0]}, "as before"),
    ],
)
def test_a_trajectory_starts_from_the_measured_position(seconds, changes, expected, bench):
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    arm, topics = sagging_arm(bench)
    point = JointTrajectoryPoint(**{"positions": [1.0, 0.0]} | changes)
    point.time_from_start.sec = seconds
    trajectory = JointTrajectory(joint_names=arm.joints, points=[point])
    handed_over(bench, topics, "joint_trajectory_controller/joint_trajectory", [trajectory])
    measured = arm.read_joints().position[0]
    assert measured < 0.85
    places = {"the point": 1.0, "as measured": measured, "as before": 0.9}
    assert arm.data.ctrl[0] == pytest.approx(places[expected], abs=0.002)


@pytest.mark.parametrize(
    ("stamp", "speeds"), [(0, [1, 0]), (100, [1, 0]), (99, [0, 0]), (1_800_000_000, [1, 1])]
)
def test_a_twist_lasts_half_a_second_from_its_stamp(stamp, speeds, bench):
    from geometry_msgs.msg import TwistStamped

    from misoid_nodes.ros.simulator import BaseTopics

    base, twist = Base(), TwistStamped()
    topics = BaseTopics(bench.node, base, by_twist=True)
    twist.twist.linear.x, twist.header.stamp.sec = base.radius, stamp
    handed_over(bench, topics, "cmd_vel", [twist])
    for second, speed in enumerate(speeds):
        topics.take_commands(NOW + second * 10**9, np.inf)
        base.run_until(base.stamp + 10**7)
        assert base.data.ctrl == pytest.approx([speed] * 2)


def test_the_base_takes_anyones_commands_and_stops_when_they_do(bench):
    from geometry_msgs.msg import TwistStamped
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu
    from std_msgs.msg import Float64MultiArray

    from misoid_nodes.ros.simulator import BaseTopics

    def sending(kind, topic, message, condition):
        def send():
            publisher.publish(message)
            for _ in range(5):
                bench.clock.tick()
            return condition()

        publisher = bench.node.create_publisher(kind, topic, 10)
        bench.until(send)

    odometry, imu, base = bench.listen(Odometry, "odom"), bench.listen(Imu, "imu"), Base()
    bench.simulate(base, BaseTopics(bench.node, base, by_twist=True))
    ahead, turning = TwistStamped(), Float64MultiArray(data=[-4.0, 4.0])
    ahead.twist.linear.x = 0.2
    twists = TwistStamped, "diff_drive_controller/cmd_vel"
    sending(*twists, ahead, lambda: odometry()[-1].pose.pose.position.x > 0.1)
    bench.until(lambda: odometry()[-1].twist.twist.linear.x == 0)
    wheels = Float64MultiArray, "forward_velocity_controller/commands"
    sending(*wheels, turning, lambda: imu()[-1].angular_velocity.z > 1.2)


def test_a_simulator_that_is_held_up_obeys_no_command_before_it_was_sent(bench):
    from std_msgs.msg import Float64MultiArray

    arm, topics = sagging_arm(bench)
    publisher = bench.node.create_publisher(Float64MultiArray, topics.command_topic, 10)
    bench.until(publisher.get_subscription_count)
    before = time.time_ns()
    publisher.publish(Float64MultiArray(data=[0.5, 0.1]))
    assert publisher.wait_for_all_acked()
    topics.take_commands(NOW, before)
    assert list(arm.data.ctrl) == [0.9, 0.0]
    topics.take_commands(NOW, time.time_ns())
    assert list(arm.data.ctrl) == [0.5, 0.1]


def test_faults_come_when_they_are_due_and_a_bad_one_is_refused(bench):
    from rclpy.parameter import Parameter
    from rosgraph_msgs.msg import Clock

    from misoid_nodes.ros.simulator import Event, Simulator

    def note(stamp, elapsed):
        seen[elapsed / 1e9] = (float(arm.model.body("payload").mass[0]) > 0.9, arm.strength[0])

    arm, node, seen, ticks = Arm(), bench.other_node("arm"), {}, bench.listen(Clock, "/clock")
    simulator = Simulator(node, arm, speed=100)
    events = [Event(1.0, "strength.shoulder_joint", 0.5), Event(0.5, "payload", 1.0)]
    simulator.run(note, events, 1.5, stop=False)
    assert [seen[each] for each in (0.48, 0.5, 0.98, 1.0)] == [(0, 1), (1, 1), (1, 1), (1, 0.5)]
    bench.until(lambda: ticks()[-1].clock.sec == 2)
    (refusal,) = node.set_parameters([Parameter("payload", value=-1.0)])
    assert not refusal.successful and "expected a number" in refusal.reason


@pytest.mark.parametrize("by_twist", [True, False])
def test_the_base_drives_itself_but_not_beside_another_robot(by_twist, bench, monkeypatch):
    from sensor_msgs.msg import JointState

    from misoid_nodes.ros import simulator

    monkeypatch.setattr(simulator, "_DISCOVERY", 0.0)
    base = Base()
    topics = simulator.BaseTopics(bench.node, base, by_twist)
    exchange = topics.exchanger(Driver(0, mix=["cruising"]), real_time=False)

    def moves():
        exchange(NOW + base.stamp, base.stamp)
        base.run_until(base.stamp + 10**8)
        return base.read_joints().velocity.min() > 1

    bench.until(moves)
    bench.node.create_publisher(JointState, "joint_states", 10)
    with pytest.raises(InputError, match="would drive that one too"):
        bench.until(lambda: moves() and False)


def test_the_building_publishes_each_rooms_temperature_and_heater(bench):
    from sensor_msgs.msg import Temperature
    from std_msgs.msg import Float64

    from misoid_nodes.ros.simulator import BuildingTopics

    building = Building()
    warmth, powers = (
        bench.listen(Temperature, "room9/temperature"),
        bench.listen(Float64, "room9/heater"),
    )
    topics = BuildingTopics(bench.node, building)
    bench.until(lambda: topics.exchange(NOW, 0) or (warmth() and powers()))
    assert warmth()[-1].temperature == pytest.approx(building.read_rooms()[8], abs=0.1)
    bench.until(lambda: powers()[-1].data == building.powers[8])


def test_the_demos_plant_publishes_its_signals_in_stamped_batches(bench):
    from misoid_msgs.msg import Samples

    from misoid_nodes.ros.demos import simulate
    from misoid_nodes.simulation.example import BATCH, Example

    example = Example(namespace=bench.namespace)
    problem, plant = example.fleet.problem, simulate(bench.node, example, stop=False)
    signals = (problem.inputs[0].signal, problem.output)
    inputs, outputs = (bench.listen(Samples, each.topic) for each in signals)
    bench.until(lambda: next(plant) or (inputs() and outputs()))
    expected = Example().advance(BATCH)
    assert list(inputs()[0].values) == list(expected[0][:, 0])
    assert list(outputs()[0].values) == list(expected[1])
    assert inputs()[0].header.stamp == outputs()[0].header.stamp
