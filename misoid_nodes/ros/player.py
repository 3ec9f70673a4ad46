"""``misoid fit --ros``: a recording played through real nodes, as fast as they take it."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import replace

from misoid_msgs import msg
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..arrays import Floats
from ..config.fleet import Fleet, Input, Subsystem
from ..config.nodes import plan_nodes
from ..config.sources import Signal
from ..errors import InputError, listing
from ..identification.settings import Module, Rules
from ..live import topics
from ..model.model import Model
from ..protocol.core import INCOMPLETE
from ..recordings.series import Progress
from .convert import doubles, set_stamp
from .observer import Observer
from .processes import Processes
from .spin import reliable, ros_node, subscribe, take

_PIECE = 1024
_MOST_NODES = 24
_START_LIMIT = 120.0


def _fleet(modules: Sequence[Module], rules: Rules, nodes: Sequence[str]) -> Fleet:
    """Return a fleet in its own namespace, with numbered inputs: few columns' names suit ROS."""
    namespace = f"/misoid_fit_{secrets.token_hex(4)}"

    def signal(name: str) -> Signal:
        topic = f"{namespace}/recording/{name}"
        return Signal(name, topic, "values[:]", sample_rate=rules.rate, clock="header")

    numbers = {node: number for number, node in enumerate(dict.fromkeys(nodes))}
    inputs = tuple(
        Input(
            signal(f"u{i}"),
            replace(module, name=f"u{i}"),
            f"node{numbers[node] % _MOST_NODES}",
            tuple(signal(f"u{i}_r{number}") for number in range(module.references)),
        )
        for i, (module, node) in enumerate(zip(modules, nodes, strict=True))
    )
    return Fleet(
        rules, (Subsystem(replace(signal("y"), integrators=rules.integrators), inputs),), namespace
    )


def learn_on_ros(
    nodes: Sequence[str],
    modules: Sequence[Module],
    rules: Rules,
    inputs: Sequence[Floats],
    output: Floats,
    progress: Progress,
) -> Model:
    """Play the signals to a new fleet, and return its model. ``nodes`` has each input's node."""
    if len(output) / rules.rate >= 2**31:
        raise InputError("--ros: a ROS stamp cannot hold so long a recording; check its rate")
    fleet = _fleet(modules, rules, nodes)
    signals = fleet.problem.signals
    # Every piece that is not yet learned stays in the publisher, even for a node that starts late.
    kept = QoSProfile(
        depth=2 * rules.backlog // _PIECE, durability=DurabilityPolicy.TRANSIENT_LOCAL
    )
    with (
        Processes(plan_nodes(fleet), quiet=True) as processes,
        ros_node("player", namespace=fleet.namespace) as node,
    ):
        publishers = [node.create_publisher(msg.Samples, signal.topic, kept) for signal in signals]
        errors = subscribe(node, msg.Error, topics.ERROR, reliable(1))
        observer = Observer(node)
        sent = learned = 0
        started = time.monotonic()
        while observer.missing() or not all(
            each.finished for each in (observer.fleet, *observer.inputs.values())
        ):
            while sent < len(output) and sent + _PIECE <= learned + rules.backlog:
                for publisher, signal in zip(publishers, [*inputs, output], strict=True):
                    message = msg.Samples(values=doubles(signal[sent : sent + _PIECE]))
                    set_stamp(message, sent * fleet.rules.period)
                    publisher.publish(message)
                sent += _PIECE
            time.sleep(0.05)
            for message, _ in take(errors):
                learned = message.start + len(message.values)
            observer.update()
            processes.check()
            if observer.fleet and observer.fleet.failure:
                raise InputError(observer.fleet.failure)
            progress(
                "learning on ROS nodes" if learned else "starting nodes", learned / len(output)
            )
            if observer.missing() and time.monotonic() - started > _START_LIMIT:
                raise InputError(
                    f"DDS did not find {listing(observer.missing())} on localhost; "
                    "check that the loopback interface is up and not firewalled"
                )
        model = observer.model()
    found = {
        module.name: replace(model.inputs[f"u{index}"], source={})
        for index, module in enumerate(modules)
    }
    # Whoever has the recording counts its gaps, signal by signal.
    dropped = {why: count for why, count in model.dropped.items() if why != INCOMPLETE}
    return replace(model, inputs=found, dropped=dropped, output=None, output_source={})
