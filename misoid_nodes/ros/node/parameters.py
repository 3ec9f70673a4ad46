"""A node's ROS parameters: declared from the schema, and two of them changed while it runs."""

from __future__ import annotations

from collections.abc import Sequence

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ...config.nodes import NodeSettings, node_schema, read_parameters, seats_of
from ...config.schema import RULES
from ...errors import InputError
from ...protocol.roles.core import Core
from .spin import parameter_overrides

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_CHANGEABLE = ("memory", "paused")


def declare_settings(node: Node, role: str) -> list[NodeSettings]:
    """Check what the node was given, and declare every setting with its value."""
    given = {k: each for k, each in parameter_overrides(node).items() if not k.startswith(_OF_ROS)}
    if given.get("fleet") or given.get("seats"):
        # A fleet file's settings have been checked. Others are what a robot sets for all its nodes.
        given = {key: each for key, each in given.items() if key in node_schema(role, given)}
    values = read_parameters(role, given)
    seats = seats_of(role, values, node.get_name())
    leads = role == "fusion" or seats[0].nodes[:1] == (seats[0].name,)
    declarations = [
        (
            key,
            values[key],
            ParameterDescriptor(
                description=setting.description,
                additional_constraints=setting.kind.expected,
                read_only=not (leads and key in _CHANGEABLE),
                dynamic_typing=leads and key == "memory",  # So that 30 is as good as 30.0.
            ),
        )
        for key, setting in node_schema(role, given).items()
    ]
    # The checked values stand in for the given ones, so that `rate:=20` is as good as `20.0`.
    node.declare_parameters("", declarations, ignore_override=True)
    return seats


class Controls:
    """Passes ``ros2 param set`` on to the node's cores that lead a problem."""

    def __init__(self, node: Node, cores: Sequence[Core]) -> None:
        self._node, self._cores, self._changed = node, cores, False
        node.add_on_set_parameters_callback(self._set)

    @property
    def _paused(self) -> bool:
        return all(core.paused for core in self._cores)

    def _set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            values = {
                each.name: RULES[each.name].read(each.value, each.name)
                for each in parameters
                if each.name in _CHANGEABLE
            }
            if "memory" in values:
                for core in self._cores:
                    core.remember_for(values["memory"])
                self._node.get_logger().info(f"memory is now {values['memory']:g} s")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if values.get("paused", self._paused) != self._paused:
            for core in self._cores:
                core.pause(values["paused"])
            self._changed = True
        return SetParametersResult(successful=True)

    def settle(self) -> bool:
        """Show in ``paused`` what a service has done, and return whether a parameter changed it."""
        if self._node.get_parameter("paused").value != self._paused:
            self._node.set_parameters([Parameter("paused", value=self._paused)])
        changed, self._changed = self._changed, False
        return changed
