"""From a fleet file to the nodes that ``ros2 launch`` and ``misoid up`` start."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from ...config import kinds
from ...config.file import load_fleet
from ...config.fleet import Fleet
from ...config.nodes import NodePlan, check_plan, plan_nodes
from ...config.schema import checked
from ...results.starting import check_starting_model
from .environment import require_ros
from .processes import REFUSED, RESPAWN_DELAY

_LAUNCH_FILES = ("fleet.launch.py", "building.launch.py")


def plan_fleet(fleet: Fleet, host: str, use_sim_time: bool) -> list[NodePlan]:
    """Return the nodes of a fleet, having checked all that could stop them starting."""
    plans = plan_nodes(fleet, host, use_sim_time)
    check_starting_model(fleet)
    require_ros()
    return plans


def robot_namespace(pushed: str, given: str) -> str:
    """Return the namespace that relative names lie in: empty, or such as ``/robot1``."""
    pushed = f"/{pushed.strip('/')}".rstrip("/")
    if not given.strip("/"):
        return pushed
    own = "/" + checked(kinds.NAMESPACE, given, "namespace").strip("/")
    # A bring-up's own `namespace` argument reaches us too, and it has usually pushed that already.
    return pushed if pushed.endswith(own) else own if given.startswith("/") else pushed + own


def fleet_actions(given: Mapping[str, Any]) -> list[Any]:
    """Return the actions of ``fleet.launch.py``, given its launch configurations."""
    from launch.actions import LogInfo

    within = robot_namespace(given.get("ros_namespace", ""), given["namespace"])
    fleet, host = load_fleet(given["config"], within), given["host"]
    notes = [LogInfo(msg=f"misoid: {each}") for each in fleet.warnings]
    hosts = {each.host for each in (*fleet.inputs, *(e.output for e in fleet.problems))}
    included = not any(word.endswith(_LAUNCH_FILES) for word in sys.argv)
    if included and host and host not in hosts:  # Launch shows us the including file's arguments.
        notes += [LogInfo(msg=f"misoid: the fleet has no host {host!r}, so all its nodes start")]
        host = ""
    plans = plan_fleet(fleet, host, checked(kinds.FLAG, given["use_sim_time"], "use_sim_time"))
    shared = {each[0]: each[1] for each in given.get("global_params", ()) if type(each) is tuple}
    for plan in plans:
        check_plan(plan, shared)
    options = ["--enclave", given["enclave"]] if given["enclave"] else []
    for rule in given.get("ros_remaps", ()):
        # The nodes lie deeper than the robot's namespace, which is the one that a rule means.
        names = (name if name[:1] in "/~" or ":" in name else f"{within}/{name}" for name in rule)
        options += ["-r", ":=".join(names)] if not rule[0].startswith("__") else []
    return notes + launch_actions(plans, options)


def launch_actions(plans: Sequence[NodePlan], options: Sequence[str] = ()) -> list[Any]:
    """Return an action for each node. One that ends is respawned, unless it refused to start."""
    from launch.actions import Shutdown
    from launch_ros.actions import Node

    def stop_if_refused(event: Any, context: Any) -> list[Any]:
        refused = event.returncode == REFUSED and not context.is_shutdown
        return [Shutdown(reason="a node of misoid refused its settings")] if refused else []

    return [
        Node(
            executable=sys.executable,
            exec_name=plan.label.replace("/", "_"),
            name=plan.name,
            namespace=plan.namespace,
            arguments=plan.program,
            parameters=[dict(plan.parameters)] if plan.parameters else None,
            ros_arguments=list(options) or None,
            output="screen",
            respawn=True,
            respawn_delay=RESPAWN_DELAY,
            on_exit=stop_if_refused,
        )
        for plan in plans
    ]
