"""Start the nodes of a fleet file. It follows PushRosNamespace, SetRemap and SetParameter."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from misoid_nodes.ros.setup.launching import fleet_actions

OPTIONS = (
    ("namespace", "", "The robot's. Relative topics, and the fleet's namespace, lie in it."),
    ("host", "", "Start only this machine's share."),
    ("use_sim_time", "false", "Follow /clock."),
    ("enclave", "", "The nodes' SROS 2 enclave."),
)


def generate_launch_description() -> LaunchDescription:
    """Return the arguments, and the nodes that they lead to."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="The fleet file."),
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, default, text in OPTIONS
            ),
            OpaqueFunction(function=lambda context: fleet_actions(context.launch_configurations)),
        ]
    )
