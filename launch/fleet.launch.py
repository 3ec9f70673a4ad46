"""Start the nodes of a fleet file. It follows PushRosNamespace, SetRemap and SetParameter."""

import sys

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from misoid_nodes.ros.launching import OPTIONS, actions_of, fleet_launch


def actions(context: LaunchContext) -> list[object]:
    """Return the nodes that the arguments ask for."""
    return actions_of(fleet_launch(context.launch_configurations, sys.argv))


def generate_launch_description() -> LaunchDescription:
    """Return the arguments, and the nodes that they lead to."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="The fleet file."),
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, default, text in OPTIONS
            ),
            OpaqueFunction(function=actions),
        ]
    )
