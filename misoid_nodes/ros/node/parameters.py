"""Declaring a node's ROS parameters from the schema."""

from __future__ import annotations

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from ...config.nodes import NodeSettings, node_schema, node_settings, read_parameters
from .spin import parameter_overrides

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def declare_settings(node: Node, role: str) -> NodeSettings:
    """Check what the node was given, and declare every setting with its value, read-only."""
    given = {k: each for k, each in parameter_overrides(node).items() if not k.startswith(_OF_ROS)}
    values = read_parameters(role, given)
    declarations = [
        (
            key,
            values[key],
            ParameterDescriptor(
                description=setting.description,
                additional_constraints=setting.kind.expected,
                read_only=True,
            ),
        )
        for key, setting in node_schema(role, given).items()
    ]
    # The checked values stand in for the given ones, so that `rate:=20` is as good as `20.0`.
    node.declare_parameters("", declarations, ignore_override=True)
    return node_settings(role, values, node.get_name())
