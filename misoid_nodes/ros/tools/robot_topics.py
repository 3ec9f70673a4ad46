"""The simulated robots behind the topics that ros2_control gives real ones."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from time import time_ns
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ...estimation.arrays import Floats
from ...robots.arm import Arm
from ...robots.base import Base
from ...robots.habits import Driver
from ...robots.robot import Joints
from ...signals.fields import header_stamp
from ..node import topics
from ..node.convert import doubles, set_stamp
from ..node.spin import subscribe, take
from .simulator import TICK

_TWIST_TIMEOUT = 500_000_000  # As diff_drive_controller's, after which the base stops.
_COMMAND_INTERVAL = 100_000_000  # Nanoseconds between a driver's commands.
_QOS = topics.reliable(50)


class _Inbox:
    """A topic of commands. A simulator that catches up must not obey one before it was sent."""

    def __init__(self, node: Node, kind: type, topic: str) -> None:
        self._subscription = subscribe(node, kind, topic, _QOS)
        self._waiting: deque[tuple[Any, int]] = deque()

    def until(self, time: float) -> Iterator[Any]:
        """Yield those that were sent by a time on the wall clock, in nanoseconds."""
        for message, received in take(self._subscription):
            stamped = header_stamp(message) or received
            self._waiting.append((message, min(received, stamped, time_ns())))
        while self._waiting and self._waiting[0][1] <= time:
            yield self._waiting.popleft()[0]


class JointTopics:
    """What a joint state broadcaster and a forward command controller offer.

    Args:
        node: The topics are relative to its namespace.
        robot: Whose joints they are.
        interface: What the commands are: position, velocity or effort.
    """

    def __init__(self, node: Node, robot: Arm | Base, interface: str) -> None:
        self._node, self._robot = node, robot
        self._states = node.create_publisher(JointState, "joint_states", _QOS)
        self.command_topic = f"forward_{interface}_controller/commands"
        self._commands = _Inbox(node, Float64MultiArray, self.command_topic)

    def exchanger(self, driver: Driver | None, real_time: bool) -> Callable[[int, int], None]:
        """Return what the simulator calls at each tick."""
        send = self.driver() if driver else None

        def exchange(stamp: int, elapsed: int) -> None:
            self.publish(stamp)
            if driver and send and elapsed % _COMMAND_INTERVAL == 0:
                send(driver.stick(elapsed / 1e9), stamp)
            self.take_commands(stamp + TICK if real_time else math.inf)

        return exchange

    def take_commands(self, until: float) -> None:
        """Hand the robot the commands that have come by a time on the wall clock."""
        for message in self._commands.until(until):
            self._command(np.array(message.data))

    def _command(self, values: Floats) -> None:
        count = len(self._robot.joints)
        if len(values) == count and np.isfinite(values).all():
            self._robot.command(values)
        else:
            text = f"a command is ignored; it must be {count} finite numbers"
            self._node.get_logger().warning(text, throttle_duration_sec=5.0)

    def publish(self, stamp: int) -> Joints:
        """Publish the sensors' readings, and return those of the joints."""
        joints = self._robot.read_joints()
        arrays = {name: doubles(values) for name, values in joints._asdict().items()}
        self._states.publish(_stamped(JointState(name=self._robot.joints, **arrays), stamp))
        return joints

    def driver(self) -> Callable[[Floats, int], None]:
        """Return a function that publishes a stick's position, at a stamp, as a command."""
        publisher = self._node.create_publisher(Float64MultiArray, self.command_topic, _QOS)
        return lambda stick, _: publisher.publish(Float64MultiArray(data=doubles(self._of(stick))))

    def _of(self, stick: Floats) -> Floats:
        return stick * self._robot.full_stick


class ArmTopics(JointTopics):
    """Adds a joint trajectory controller, which moves in straight lines from point to point."""

    def __init__(self, node: Node, arm: Arm) -> None:
        super().__init__(node, arm, "position")
        topic = "joint_trajectory_controller/joint_trajectory"
        self._trajectories = _Inbox(node, JointTrajectory, topic)
        self._times: Floats = np.empty(0)
        self._points: Floats = np.empty((0, len(arm.joints)))

    def take_commands(self, until: float) -> None:
        super().take_commands(until)
        for message in self._trajectories.until(until):
            self._follow(message)
        if len(self._times):
            now = self._robot.stamp / 1e9
            self._command(np.array([np.interp(now, self._times, each) for each in self._points.T]))
            self._times = self._times if now < self._times[-1] else np.empty(0)

    def _follow(self, message: Any) -> None:
        names, joints = list(message.joint_names), self._robot.joints
        sizes = {len(each.positions) for each in message.points}
        if sorted(names) != sorted(joints) or sizes != {len(joints)}:
            text = f"a trajectory is ignored; it must have positions for {', '.join(joints)}"
            self._node.get_logger().warning(text, throttle_duration_sec=5.0)
            return
        spans = [e.time_from_start.sec + e.time_from_start.nanosec / 1e9 for e in message.points]
        points = [[each.positions[names.index(name)] for name in joints] for each in message.points]
        self._times = self._robot.stamp / 1e9 + np.array([0.0, *spans])
        self._points = np.array([self._robot.data.ctrl, *points])


class BaseTopics(JointTopics):
    """Adds a differential-drive controller and an IMU. A driver sends twists if ``by_twist``."""

    def __init__(self, node: Node, base: Base, by_twist: bool) -> None:
        super().__init__(node, base, "velocity")
        self._base, self._by_twist = base, by_twist
        names = ("cmd_vel", "diff_drive_controller/cmd_vel")
        self._twists = [_Inbox(node, TwistStamped, name) for name in names]
        self._stops_at = math.inf
        self._imu = node.create_publisher(Imu, "imu", _QOS)
        self._odometry = node.create_publisher(Odometry, "odom", _QOS)
        self._wheels, self._place, self._heading = np.zeros(2), 0j, 0.0
        if by_twist:
            self.command_topic = names[0]

    def take_commands(self, until: float) -> None:
        super().take_commands(until)
        for message in (each for inbox in self._twists for each in inbox.until(until)):
            self._command(self._base.wheel_speeds(message.twist.linear.x, message.twist.angular.z))
            self._stops_at = self._base.stamp + _TWIST_TIMEOUT
        if self._base.stamp > self._stops_at:
            self._base.command([0.0, 0.0])
            self._stops_at = math.inf

    def publish(self, stamp: int) -> Joints:
        joints = super().publish(stamp)
        rates, accelerations = (Vector3(x=x, y=y, z=z) for x, y, z in self._base.read_imu())
        imu = Imu(angular_velocity=rates, linear_acceleration=accelerations)
        imu.orientation_covariance[0] = -1.0  # It has no orientation.
        self._imu.publish(_stamped(imu, stamp, "base_link"))
        self._odometry.publish(_stamped(self._reckoned(joints), stamp, "odom"))
        return joints

    def _reckoned(self, joints: Joints) -> Any:
        """Return the odometry that the wheels' encoders give."""
        distance, angle = self._base.twist(joints.position - self._wheels)
        self._place += distance * np.exp(1j * (self._heading + angle / 2))
        self._wheels, self._heading = joints.position, self._heading + angle
        message = Odometry(child_frame_id="base_link")
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y = float(self._place.real), float(self._place.imag)
        half = self._heading / 2
        pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
        twist.linear.x, twist.angular.z = self._base.twist(joints.velocity)
        return message

    def driver(self) -> Callable[[Floats, int], None]:
        if not self._by_twist:
            return super().driver()
        publisher = self._node.create_publisher(TwistStamped, self.command_topic, _QOS)

        def send(stick: Floats, stamp: int) -> None:
            message = _stamped(TwistStamped(), stamp, "base_link")
            twist = stick * self._base.full_stick
            message.twist.linear.x, message.twist.angular.z = twist.tolist()
            publisher.publish(message)

        return send

    def _of(self, stick: Floats) -> Floats:
        return self._base.wheel_speeds(*super()._of(stick))


def _stamped(message: Any, stamp: int, frame: str = "") -> Any:
    set_stamp(message, stamp)
    message.header.frame_id = frame
    return message
