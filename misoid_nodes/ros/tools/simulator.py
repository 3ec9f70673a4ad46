"""A simulated robot as a node, in real or simulated time."""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from ...config import schema
from ...errors import InputError
from ...robots.habits import Driver
from ...robots.robot import PAYLOAD, STRENGTH, Robot
from ..node.spin import Spinner
from ..setup.stop import Stop
from .robot_topics import JointTopics

_TICK = 20_000_000  # Nanoseconds between the sensors' readings.
_TICKS_PER_COMMAND = 5
_FIRST_STAMP = 1_000_000_000  # To ROS, a simulated time of 0 means that there is no clock yet.


class Event(NamedTuple):
    """A parameter that is set at so many seconds from the start."""

    time: float
    parameter: str
    value: float


class Simulator:
    """Runs a robot, whose faults are the node's parameters ``payload`` and ``strength.<joint>``.

    Args:
        node: It has the parameters.
        robot: The physics.
        topics: Its commands and readings.
        speed: Simulated seconds per second, published on ``/clock``; None for real time.
    """

    def __init__(self, node: Node, robot: Robot, topics: JointTopics, speed: float | None) -> None:
        self._node, self._robot, self._topics, self._speed = node, robot, topics, speed
        self._clock = node.create_publisher(Clock, "/clock", 10) if speed else None
        self._declare("payload", 0.0, "Kilograms that the robot carries.")
        for joint in robot.joints:
            self._declare(f"strength.{joint}", 1.0, "The share of its strength that the motor has.")
        node.add_on_set_parameters_callback(self._change)
        self._spinner = Spinner(node, 0)

    def _declare(self, name: str, value: float, meaning: str) -> None:
        descriptor = ParameterDescriptor(description=meaning, dynamic_typing=True)
        self._node.declare_parameter(name, value, descriptor)

    def _change(self, parameters: Sequence[Any]) -> Any:
        for parameter in parameters:
            kind, _, joint = parameter.name.partition(".")
            try:
                if kind == "payload":
                    self._robot.carry(schema.checked(PAYLOAD, parameter.value, kind))
                elif kind == "strength":
                    self._robot.weaken(joint, schema.checked(STRENGTH, parameter.value, kind))
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self._node.get_logger().info(f"{parameter.name} is now {parameter.value}")
        return SetParametersResult(successful=True)

    def run(
        self, driver: Driver | None, events: Sequence[Event], seconds: float, stop: Stop
    ) -> None:
        """Simulate for so many seconds, or until told to stop."""
        send, waiting = self._topics.driver() if driver else None, sorted(events)
        started, origin = time.monotonic(), _FIRST_STAMP if self._speed else time.time_ns()
        for tick in count():
            elapsed, stamp = tick * _TICK / 1e9, origin + tick * _TICK
            due = started + elapsed / (self._speed or 1.0)
            while not stop:
                self._spinner.wait([], due - time.monotonic())
                self._spinner.serve()
                if time.monotonic() >= due:
                    break
            if stop or elapsed > seconds:
                return
            self._robot.run_until(tick * _TICK)
            while waiting and waiting[0].time <= elapsed:
                _, name, value = waiting.pop(0)
                self._node.set_parameters([Parameter(name, value=value)])
            self._publish_clock(stamp)
            self._topics.publish(stamp)
            if driver and send and tick % _TICKS_PER_COMMAND == 0:
                send(driver.stick(elapsed), stamp)
            self._topics.take_commands()

    def _publish_clock(self, stamp: int) -> None:
        if self._clock is not None:
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(stamp, 1_000_000_000)
            self._clock.publish(message)
