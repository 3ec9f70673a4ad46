"""The demo's plant as a node: it publishes the paper's example, and watches the fleet learn it."""

from __future__ import annotations

import time
from collections.abc import Iterator

from misoid_msgs import msg
from rclpy.node import Node
from std_msgs.msg import Float64

from ...offline.example import BATCH, Example, Snapshot
from ..node.convert import doubles, set_stamp
from ..node.spin import Spinner
from ..setup.stop import Stop
from .observer import Observer


def simulate(node: Node, example: Example, stop: Stop) -> Iterator[Snapshot | None]:
    """Publish in real time. After each batch yield None or, once a second, the estimate."""
    fleet = example.fleet
    signals = [*(each.signal for each in fleet.problem.inputs), fleet.problem.output]
    publishers = [node.create_publisher(msg.Samples, each.topic, 50) for each in signals]
    error_publisher = node.create_publisher(Float64, "parameter_error", 10)
    observer, spinner, period = Observer(node), Spinner(node, 0), fleet.rules.period
    position, shown = time.time_ns() // period, time.monotonic()
    while not stop:
        spinner.wait([], ((position + BATCH) * period - time.time_ns()) / 1e9)
        spinner.serve()
        behind = time.time_ns() // period - position
        if behind < BATCH:
            continue
        position += behind - BATCH if behind > 20 * BATCH else 0  # After a stall, leave a gap.
        inputs, output = example.advance(BATCH)
        for publisher, values in zip(publishers, [*inputs.T, output], strict=True):
            message = msg.Samples(values=doubles(values))
            set_stamp(message, position * period)
            publisher.publish(message)
        position += BATCH
        snapshot = None
        if time.monotonic() - shown > 1.0:
            shown = time.monotonic()
            observer.update()
            if not observer.missing():
                samples = min(each.samples for each in observer.inputs.values())
                estimates = {n: each.coefficients for n, each in observer.model().inputs.items()}
                snapshot = example.compare(samples, estimates)
                error_publisher.publish(Float64(data=snapshot.error))
        yield snapshot


def run_plant(node: Node, stop: Stop) -> None:
    """Simulate until told to stop, and log the parameter error."""
    for snapshot in simulate(node, Example(namespace=node.get_namespace()), stop):
        if snapshot is not None:
            node.get_logger().info(str(snapshot))
