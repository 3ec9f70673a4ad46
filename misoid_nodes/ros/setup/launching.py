"""What the launch files share."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from ...config.file import load_fleet
from ...config.nodes import NodePlan, plan_nodes
from ...results.starting import starting_model
from .environment import require_ros
from .processes import RESPAWN_DELAY


def plan_fleet(path: str, host: str, use_sim_time: bool) -> list[NodePlan]:
    """Return the nodes of a fleet file, having checked all that could stop them starting."""
    fleet = load_fleet(path)
    plans = plan_nodes(fleet, host, use_sim_time)
    starting_model(fleet.storage.model, fleet.rules, fleet.inputs)
    require_ros()
    return plans


def launch_actions(plans: Sequence[NodePlan]) -> list[Any]:
    """Return an action for each node, which respawns it."""
    from launch.actions import ExecuteProcess

    return [
        ExecuteProcess(
            cmd=[sys.executable, *plan.arguments],
            name=plan.name,
            output="screen",
            respawn=True,
            respawn_delay=RESPAWN_DELAY,
        )
        for plan in plans
    ]
