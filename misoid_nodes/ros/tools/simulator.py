"""A simulated plant as a node, in real or simulated time."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from ...config import schema
from ...errors import InputError
from ...robots.building import Building
from ...robots.robot import Robot
from ..node.spin import Spinner
from ..setup.stop import Stop

TICK = 20_000_000
"""Nanoseconds between the sensors' readings."""
_FIRST_STAMP = 1_000_000_000  # To ROS, a simulated time of 0 means that there is no clock yet.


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
