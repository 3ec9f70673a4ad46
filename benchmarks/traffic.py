"""Bytes per sample on one estimator's link, both ways, for the paper's example."""

import numpy as np
from rclpy.serialization import serialize_message
from std_msgs.msg import Float64

from misoid_nodes.estimation import paper_example
from misoid_nodes.protocol.settings import Module, Rules
from misoid_nodes.results.verdict import describe
from misoid_nodes.ros.node.convert import to_ros

from .shared import plants

RATE, SETTLING, COUNTED = 20, 8192, 16384
PACKET = 42 + 20 + 16 + 12 + 24  # Ethernet, IP and UDP; RTPS; its destination, time and data parts.


def link(samples: int, block: int = 1, taps: str = "", **settings: object) -> tuple:
    """Join 21 cores in memory. Return each sample's bytes, those on a wire, and a verdict."""
    plant, rules = paper_example(), Rules(RATE, **settings)
    inputs, output = plant.simulate(samples, np.random.default_rng(0))
    modules = [Module(f"u{i}", taps or own) for i, own in enumerate(plant.taps)]
    serialised, wire = np.zeros((2, samples))

    def count(sample: int, messages: list) -> None:
        for message in messages:
            size = len(serialize_message(to_ros(message, 1)))
            serialised[sample] += size
            wire[sample] += size + PACKET + 34 * (size // 1480)

    _, estimators = plants.live_fleet(modules, rules, inputs, output, block, carried=count)
    return serialised, wire, describe(estimators[0].learner.estimates()[0], rules).verdict


def main() -> None:
    print(f"the raw input is {len(serialize_message(Float64()))} bytes per sample as Float64")
    cases = {
        "paper": {"method": "paper"},
        "fixed taps": {},
        "fixed taps, 8 a round": {"block": 8},
        "taps: auto": {"taps": "auto"},
    }
    for name, settings in cases.items():
        serialised, wire, _ = link(SETTLING + COUNTED, **settings)
        print(
            f"  {name:22}{serialised[SETTLING:].mean():7,.0f} serialised, and"
            f"{wire[SETTLING:].mean():7,.0f} with the headers of UDP and RTPS added"
        )
    serialised, _, verdict = link(6000, bandwidth=20_000)
    busiest = np.convolve(serialised, np.ones(5 * RATE), "valid").max() / 5
    print(f"bandwidth: 20000: at most {busiest:,.0f} B/s in any 5 s; the verdict is {verdict}")
