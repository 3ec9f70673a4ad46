"""Run the paper's example until Ctrl-C: a simulated plant, 20 estimators and the fusion node."""

from launch import LaunchDescription

from misoid_nodes.config.nodes import NodePlan, plan_nodes
from misoid_nodes.offline.example import Example
from misoid_nodes.ros.setup.environment import require_ros, stay_on_localhost
from misoid_nodes.ros.setup.launching import launch_actions


def generate_launch_description() -> LaunchDescription:
    """Return the nodes of `misoid demo`."""
    require_ros()
    stay_on_localhost()
    fleet = Example().fleet
    plant = NodePlan("plant", "plant", fleet.namespace, {})
    return LaunchDescription(launch_actions([plant, *plan_nodes(fleet)]))
