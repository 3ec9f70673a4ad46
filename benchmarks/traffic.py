"""Bytes per sample on one estimator's link, both ways."""

import numpy as np
from rclpy.serialization import serialize_message
from std_msgs.msg import Float64

from misoid_nodes.estimation import paper_example
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.model.verdict import describe
from misoid_nodes.ros.convert import to_ros
from test.helpers import plants, robot_drives, slow_plants
from test.helpers.cores import live_fleet

RATE, SETTLING, COUNTED = 20, 8192, 16384
PACKET = 42 + 20 + 16 + 12 + 24  # Ethernet, IP and UDP; RTPS; its destination, time and data parts.


def link(samples: int, block: int = 1, taps: str = "", **settings: object) -> tuple:
    """Run the paper's example, on 21 cores."""
    plant = paper_example()
    modules = [Module(f"u{i}", taps or own) for i, own in enumerate(plant.taps)]
    signals = plant.simulate(samples, np.random.default_rng(0))
    return carried(modules, Rules(RATE, **settings), *signals, block)


def carried(
    modules: list, rules: Rules, inputs: np.ndarray, output: np.ndarray, block: int
) -> tuple:
    """Join the cores in memory. Return each sample's bytes, those on a wire, and a verdict."""
    serialised, wire = np.zeros((2, len(output)))

    def count(sample: int, messages: list) -> None:
        for message in messages:
            size = len(serialize_message(to_ros(message, 1)))
            serialised[sample] += size
            wire[sample] += size + PACKET + 34 * (size // 1480)

    _, estimators = live_fleet(modules, rules, inputs, output, block, carried=count)
    return serialised, wire, describe(estimators[0].learner.estimates()[0], rules).verdict


def first_minutes(samples: int = 300 * RATE) -> None:
    print("two automatic inputs with curves, serialised, in their first five minutes")
    modules = [Module(name, "auto", curve="auto") for name in "ab"]
    records = {}
    for mix in (["cruising"], robot_drives.PROFILES):
        drive = robot_drives.drive(0, samples // RATE, mix=list(mix))
        # The link that is counted is the first input's. The README's fleet has both kinds.
        for names in (("right", "left"), ("left", "right"), ("forward", "turn")):
            inputs = np.column_stack([drive[name] for name in names])
            name = f"{names[0]} to the right wheel, {'cruising' if len(mix) == 1 else 'mixed'}"
            records[name] = inputs, drive["right wheel"]
    for seed in range(6):
        name = f"{plants.STYLES[seed % 3]}, {'correlated' if seed > 2 else 'independent'}"
        records[name] = slow_plants.record(slow_plants.FAMILIES["first order"], seed, samples)[:2]
    for name, signals in records.items():
        print(
            f"  {name:40}{carried(modules, Rules(RATE), *signals, 1)[0].mean():7,.0f}", flush=True
        )


def main() -> None:
    print(f"the raw input is {len(serialize_message(Float64()))} bytes per sample as Float64")
    first_minutes()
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
