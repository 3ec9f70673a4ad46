"""The simulated building behind its topics."""

from __future__ import annotations

from rclpy.node import Node
from sensor_msgs.msg import Temperature
from std_msgs.msg import Float64

from ...robots.building import Building
from ..node import qos
from ..node.convert import set_stamp

_INTERVAL = 100_000_000  # Nanoseconds between readings.
_QOS = qos.reliable(50)


class BuildingTopics:
    """Publishes each temperature and each heater's power, relative to the node's namespace."""

    def __init__(self, node: Node, building: Building) -> None:
        self._building = building
        places = [*building.rooms, "outdoor"]
        self._sensors = [
            node.create_publisher(Temperature, f"{e}/temperature", _QOS) for e in places
        ]
        self._heaters = [
            node.create_publisher(Float64, f"{e}/heater", _QOS) for e in building.rooms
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
