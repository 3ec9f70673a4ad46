"""The simulated robots' controllers have ros2_control's defaults and refusals."""

import numpy as np
import pytest

from misoid_nodes.robots.arm import Arm
from misoid_nodes.robots.base import Base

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
    from misoid_nodes.ros.tools.robot_topics import ArmTopics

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

    from misoid_nodes.ros.tools.robot_topics import BaseTopics

    base, twist = Base(), TwistStamped()
    topics = BaseTopics(bench.node, base, by_twist=True)
    twist.twist.linear.x, twist.header.stamp.sec = base.radius, stamp
    handed_over(bench, topics, "cmd_vel", [twist])
    for second, speed in enumerate(speeds):
        topics.take_commands(NOW + second * 10**9, np.inf)
        base.run_until(base.stamp + 10**7)
        assert base.data.ctrl == pytest.approx([speed] * 2)
