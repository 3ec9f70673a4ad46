"""From a fleet file to the nodes that ``ros2 launch`` and ``misoid up`` start."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..config import schema
from ..config.document import load_fleet
from ..config.fleet import Fleet
from ..config.nodes import NodePlan, check_plan, plan_nodes
from ..config.schema import checked
from ..live.storage import check_starting_model
from .environment import require_ros
from .processes import REFUSED, RESPAWN_DELAY, Verb

_LAUNCH_FILES = ("fleet.launch.py", "building.launch.py")
OPTIONS = (
    ("namespace", "", "The robot's. Relative topics, and the fleet's namespace, lie in it."),
    ("host", "", "Start only this machine's share."),
    ("use_sim_time", "false", "Follow /clock."),
    ("enclave", "", "The nodes' SROS 2 enclave."),
)
"""The optional arguments of ``fleet.launch.py``, with their defaults and their meanings."""


class Launch(NamedTuple):
    """What a launch file starts. Only ``actions_of`` needs ``launch`` for it."""

    plans: Sequence[NodePlan]
    options: Sequence[str] = ()
    """Arguments for ROS, which every node gets."""
    notes: Sequence[str] = ()
    verbs: Sequence[Verb] = ()


def plan_fleet(fleet: Fleet, host: str, use_sim_time: bool) -> list[NodePlan]:
    """Return the nodes of a fleet, having checked all that could stop them starting."""
    plans = plan_nodes(fleet, host, use_sim_time)
    check_starting_model(fleet)
    return plans


def robot_namespace(pushed: str, given: str) -> str:
    """Return the namespace that relative names lie in: empty, or such as ``/robot1``."""
    pushed = f"/{pushed.strip('/')}".rstrip("/")
    if not given.strip("/"):
        return pushed
    own = "/" + checked(schema.NAMESPACE, given, "namespace").strip("/")
    # A bring-up's own `namespace` argument reaches us too, and it has usually pushed that already.
    return pushed if pushed.endswith(own) else own if given.startswith("/") else pushed + own


def fleet_launch(configurations: Mapping[str, Any], command: Sequence[str]) -> Launch:
    """Return what ``fleet.launch.py`` starts, given the words of the ``command`` that runs it."""
    given = {name: default for name, default, _ in OPTIONS} | dict(configurations)
    within = robot_namespace(given.get("ros_namespace", ""), given["namespace"])
    fleet, host = load_fleet(given["config"], within), given["host"]
    notes = list(fleet.warnings)
    hosts = {each.host for each in (*fleet.inputs, *(problem.output for problem in fleet.problems))}
    included = not any(word.endswith(_LAUNCH_FILES) for word in command)
    if included and host and host not in hosts:  # Launch shows us the including file's arguments.
        notes += [f"the fleet has no host {host!r}, so all its nodes start"]
        host = ""
    plans = plan_fleet(fleet, host, checked(schema.FLAG, given["use_sim_time"], "use_sim_time"))
    shared = {each[0]: each[1] for each in given.get("global_params", ()) if type(each) is tuple}
    for plan in plans:
        check_plan(plan, shared)
    options = ["--enclave", given["enclave"]] if given["enclave"] else []
    for rule in given.get("ros_remaps", ()):
        # The nodes lie deeper than the robot's namespace, which is the one that a rule means.
        names = (name if name[:1] in "/~" or ":" in name else f"{within}/{name}" for name in rule)
        options += ["-r", ":=".join(names)] if not rule[0].startswith("__") else []
    return Launch(plans, options, notes)


def building_launch(config: Path, host: str, command: Sequence[str]) -> Launch:
    """Return what ``building.launch.py`` starts. The ground floor has the building itself."""
    verbs = [Verb("simulate building")] if host in ("", "ground") else []
    return fleet_launch({"config": config, "host": host}, command)._replace(verbs=verbs)


def demo_launch() -> Launch:
    """Return what ``demo.launch.py`` starts."""
    from ..simulation.example import Example  # A fleet's launch has no need of it.

    fleet = Example().fleet
    return Launch([NodePlan("plant", "plant", fleet.namespace, {}), *plan_nodes(fleet)])


def node_arguments(plan: NodePlan, options: Sequence[str]) -> dict[str, Any]:
    """Return those of ``launch_ros``'s ``Node``."""
    return dict(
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
    )


def actions_of(launch: Launch) -> list[Any]:
    """Return ``launch``'s actions. A node that ends is respawned, unless it refused to start."""
    from launch.actions import ExecuteProcess, LogInfo, Shutdown
    from launch_ros.actions import Node

    def stop_if_refused(event: Any, context: Any) -> list[Any]:
        refused = event.returncode == REFUSED and not context.is_shutdown
        return [Shutdown(reason="a node of misoid refused its settings")] if refused else []

    require_ros()
    commands = [[sys.executable, *each.arguments] for each in launch.verbs]
    return [
        *(LogInfo(msg=f"misoid: {each}") for each in launch.notes),
        *(Node(**node_arguments(e, launch.options), on_exit=stop_if_refused) for e in launch.plans),
        *(ExecuteProcess(cmd=command, name=command[-1], output="screen") for command in commands),
    ]
