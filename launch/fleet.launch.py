"""Start the nodes of a fleet file, and respawn any that ends."""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from misoid_nodes.config.kinds import FLAG
from misoid_nodes.config.schema import checked
from misoid_nodes.ros.setup.launching import launch_actions, plan_fleet


def _nodes(context: LaunchContext) -> list:
    given = context.launch_configurations
    use_sim_time = checked(FLAG, given["use_sim_time"], "use_sim_time")
    return launch_actions(plan_fleet(given["config"], given["host"], use_sim_time))


def generate_launch_description() -> LaunchDescription:
    """Return the arguments, and the nodes that they lead to."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="The fleet file."),
            DeclareLaunchArgument(
                "host", default_value="", description="Start only this machine's share."
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Follow /clock."
            ),
            OpaqueFunction(function=_nodes),
        ]
    )
