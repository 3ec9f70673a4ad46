"""Run a simulated building of nine rooms, and the fleet of config/building.yaml that learns it."""

import sys
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from misoid_nodes.ros.launching import actions_of, building_launch

CONFIG = Path(__file__).resolve().parents[1] / "config" / "building.yaml"
HOST = "Start only one floor's share: ground, first or second. The ground floor has the building."


def actions(context: LaunchContext) -> list[object]:
    """Return this host's nodes."""
    return actions_of(building_launch(CONFIG, context.launch_configurations["host"], sys.argv))


def generate_launch_description() -> LaunchDescription:
    """Return the argument, and the nodes that it leads to."""
    host = DeclareLaunchArgument("host", default_value="", description=HOST)
    return LaunchDescription([host, OpaqueFunction(function=actions)])
