"""A simulated plant as a node, behind the topics that ros2_control gives real ones.

The controllers have the real ones' defaults, and refuse what those refuse.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from time import sleep, time_ns
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import TwistStamped, Vector3
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState, Temperature
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ..arrays import Floats
from ..config import schema
from ..errors import InputError
from ..signals.fields import header_stamp
from ..simulation.building import Building
from ..simulation.robots import Arm, Base, Driver, Joints, Robot
from .convert import doubles, set_stamp
from .processes import Stop
from .spin import Spinner, reliable, subscribe, take

TICK = 20_000_000
"""Nanoseconds between the sensors' readings."""
_FIRST_STAMP = 1_000_000_000  # To ROS, a simulated time of 0 means that there is no clock yet.
_TWIST_TIMEOUT = 500_000_000  # The age of a twist's stamp at which the base stops.
_COMMAND_INTERVAL = 100_000_000  # Nanoseconds between a driver's commands.
_DISCOVERY = 2.0  # Seconds in which another robot has mostly shown itself.
_QOS = reliable(50)
_INTERVAL = 100_000_000  # Nanoseconds between readings.
_BUILDING_QOS = reliable(50)


class Event(NamedTuple):
    """A parameter that is set at so many seconds from the start."""

    time: float
    parameter: str
    value: float


class Simulator:
    """Runs a plant, whose faults are the node's parameters.

    Args:
        node: It has the parameters.
        plant: The physics.
        speed: Simulated seconds per second, published on ``/clock``; None for real time.
    """

    def __init__(self, node: Node, plant: Robot | Building, speed: float | None) -> None:
        self._node, self._plant, self._speed, self._faults = node, plant, speed, plant.faults
        self._clock = node.create_publisher(Clock, "/clock", 10) if speed else None
        for name, fault in self._faults.items():
            descriptor = ParameterDescriptor(description=fault.meaning, dynamic_typing=True)
            node.declare_parameter(name, fault.usual, descriptor)
        node.add_on_set_parameters_callback(self._change)
        self._spinner = Spinner(node, 0)

    def _change(self, parameters: Sequence[Any]) -> Any:
        for parameter in parameters:
            try:
                if fault := self._faults.get(parameter.name):
                    label = parameter.name.partition(".")[0]
                    fault.cause(schema.checked(fault.kind, parameter.value, label))
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self._node.get_logger().info(f"{parameter.name} is now {parameter.value}")
        return SetParametersResult(successful=True)

    def run(
        self,
        exchange: Callable[[int, int], None],
        events: Sequence[Event],
        seconds: float,
        stop: Stop,
    ) -> None:
        """Simulate for so many seconds, or until told to stop.

        ``exchange`` serves the topics. It is given each tick's stamp, and the time since the
        start, both in nanoseconds.
        """
        waiting = sorted(events)
        started, origin = time.monotonic(), _FIRST_STAMP if self._speed else time.time_ns()
        for tick in count():
            elapsed, stamp = tick * TICK / 1e9, origin + tick * TICK
            due = started + elapsed / (self._speed or 1.0)
            while not stop:
                self._spinner.wait([], due - time.monotonic())
                self._spinner.serve()
                if time.monotonic() >= due:
                    break
            if stop or elapsed > seconds:
                return
            self._plant.run_until(tick * TICK)
            while waiting and waiting[0].time <= elapsed:
                _, name, value = waiting.pop(0)
                self._node.set_parameters([Parameter(name, value=value)])
            self._publish_clock(stamp)
            exchange(stamp, tick * TICK)

    def _publish_clock(self, stamp: int) -> None:
        if self._clock is not None:
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(stamp, 1_000_000_000)
            self._clock.publish(message)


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


def _offer_parameters(node: Node, controller: str, **values: Any) -> None:
    """Answer for a controller's node, when its parameters are asked for."""

    def answer(request: Any, response: Any) -> Any:
        known = request.names if values.keys() >= set(request.names) else []
        response.values = [Parameter(e, value=values[e]).get_parameter_value() for e in known]
        return response

    node.create_service(GetParameters, f"{controller}/get_parameters", answer)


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
        controller = f"forward_{interface}_controller"
        self.command_topic = f"{controller}/commands"
        self._commands = _Inbox(node, Float64MultiArray, self.command_topic)
        self._forwards = True
        _offer_parameters(node, controller, joints=robot.joints, interface_name=interface)

    def exchanger(self, driver: Driver | None, real_time: bool) -> Callable[[int, int], None]:
        """Return what the simulator calls at each tick."""
        send = self.driver() if driver else None
        sleep(_DISCOVERY if driver else 0.0)

        def exchange(stamp: int, elapsed: int) -> None:
            self.publish(stamp)
            if driver and send and elapsed % _COMMAND_INTERVAL == 0:
                self._check_alone()
                send(driver.stick(elapsed / 1e9), stamp)
            self.take_commands(stamp, stamp + TICK if real_time else math.inf)

        return exchange

    def _check_alone(self) -> None:
        """A driver's commands reach any real robot that has the same topics."""
        if self._node.count_publishers(topic := self._states.topic_name) > 1:
            raise InputError(
                f"--drive: another robot publishes {topic}, and this would drive that one too; "
                "give --namespace, or another ROS_DOMAIN_ID"
            )

    def take_commands(self, now: int, until: float) -> None:
        """Hand the robot the commands that have come by a time on the wall clock.

        ``now`` is on the controllers' clock.
        """
        for message in self._commands.until(until):
            values, count = np.array(message.data), len(self._robot.joints)
            if not np.isfinite(values).all():
                self._warn("a command is dropped, since it is not finite")
            elif len(values) not in (0, count):
                self._forwards = False
                self._warn(f"a command has not {count} numbers, so the controller is deactivated")
            elif len(values) and self._forwards:
                self._robot.command(values)

    def _warn(self, text: str) -> None:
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
        self._arm, controller = arm, "joint_trajectory_controller"
        self._trajectories = _Inbox(node, JointTrajectory, f"{controller}/joint_trajectory")
        _offer_parameters(node, controller, joints=arm.joints, allow_partial_joints_goal=False)
        self._times: Floats = np.empty(0)
        self._points: Floats = np.empty((0, len(arm.joints)))

    def take_commands(self, now: int, until: float) -> None:
        super().take_commands(now, until)
        for message in self._trajectories.until(until):
            self._follow(message, now)
        if len(self._times):
            # It commands what is due at its next update.
            due = (now + TICK) / 1e9
            times = [now / 1e9, due]
            last, places = np.transpose([np.interp(times, self._times, e) for e in self._points.T])
            self._arm.command(places, (places - last) / (TICK / 1e9) * (due < self._times[-1]))
            self._times = self._times if due < self._times[-1] else np.empty(0)

    def _follow(self, message: Any, now: int) -> None:
        names, joints, points = list(message.joint_names), self._robot.joints, message.points
        spans = np.array([e.time_from_start.sec + e.time_from_start.nanosec / 1e9 for e in points])
        times = (header_stamp(message) or now) / 1e9 + spans
        if sorted(names) != sorted(joints) or {len(e.positions) for e in points} != {len(joints)}:
            self._warn(f"a trajectory is refused; it must have positions for {', '.join(joints)}")
        elif (np.diff(spans) <= 0).any() or times[-1] < now / 1e9:
            self._warn("a trajectory is refused; its times must rise, and not end in the past")
        elif any(points[-1].velocities) or any(len(each.effort) for each in points):
            self._warn("a trajectory is refused; it must end at rest, and have no efforts")
        else:
            places = [[each.positions[names.index(name)] for name in joints] for each in points]
            # The way to a first point that is still to come starts where the joints are measured.
            if times[0] > now / 1e9:
                times, places = (
                    np.append(now / 1e9, times),
                    [self._robot.data.actuator_length, *places],
                )
            self._times, self._points = times, np.array(places)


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

    def take_commands(self, now: int, until: float) -> None:
        super().take_commands(now, until)
        for message in (each for inbox in self._twists for each in inbox.until(until)):
            stops_at = (header_stamp(message) or now) + _TWIST_TIMEOUT
            speeds = self._base.wheel_speeds(message.twist.linear.x, message.twist.angular.z)
            if stops_at > now and np.isfinite(speeds).all():
                self._base.command(speeds)
                self._stops_at = stops_at
            else:
                self._warn("a twist is dropped, since its stamp is too old or it is not finite")
        if now > self._stops_at:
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


class BuildingTopics:
    """Publishes each temperature and each heater's power, relative to the node's namespace."""

    def __init__(self, node: Node, building: Building) -> None:
        self._building = building
        places = [*building.rooms, "outdoor"]
        self._sensors = [
            node.create_publisher(Temperature, f"{e}/temperature", _BUILDING_QOS) for e in places
        ]
        self._heaters = [
            node.create_publisher(Float64, f"{e}/heater", _BUILDING_QOS) for e in building.rooms
        ]

    def exchange(self, stamp: int, elapsed: int) -> None:
        """Publish, if it is time."""
        if elapsed % _INTERVAL:
            return
        building = self._building
        building.switch_heaters(_INTERVAL / 1e9)
        for publisher, power in zip(self._heaters, building.powers.tolist(), strict=True):
            publisher.publish(Float64(data=power))
        readings = [*building.read_rooms(), building.outdoor]
        for publisher, reading in zip(self._sensors, readings, strict=True):
            message = Temperature(temperature=float(reading))
            set_stamp(message, stamp)
            publisher.publish(message)
