"""Run the paper's example until Ctrl-C: a simulated plant, 20 estimators and the fusion node."""

from launch import LaunchDescription

from misoid_nodes.ros.environment import stay_on_localhost
from misoid_nodes.ros.launching import actions_of, demo_launch


def generate_launch_description() -> LaunchDescription:
    """Return the nodes of `misoid demo`."""
    stay_on_localhost()
    return LaunchDescription(actions_of(demo_launch()))
