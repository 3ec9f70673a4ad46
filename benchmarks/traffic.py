"""Serialised bytes per sample on one estimator's link, both ways, for the paper's example."""

import numpy as np
from rclpy.serialization import serialize_message
from std_msgs.msg import Float64

from misoid_nodes.estimation import paper_example
from misoid_nodes.protocol.estimator import Estimator
from misoid_nodes.protocol.fusion import Fusion
from misoid_nodes.protocol.messages import Now
from misoid_nodes.protocol.settings import Module, Rules
from misoid_nodes.ros.node.convert import to_ros

SETTLING, COUNTED = 4096, 2048


def bytes_per_sample(block: int, **settings: object) -> float:
    """Join 21 cores in memory, and count once the window is full."""
    plant, now = paper_example(), Now(0.0, 0)
    inputs, output = plant.simulate(SETTLING + COUNTED, np.random.default_rng(0))
    rules = Rules(100, block=512, **settings)
    estimators = [
        Estimator(f"u{i}", [Module(f"u{i}", taps)], rules, (i + 1) << 40)
        for i, taps in enumerate(plant.taps)
    ]
    fusion, total = Fusion([each.node for each in estimators], rules, 1), 0
    for start in [*range(0, SETTLING, 64), *range(SETTLING, len(output), block)]:
        piece = slice(start, start + (64 if start < SETTLING else block))
        fusion.buffer.write(0, start, output[piece])
        for estimator, signal in zip(estimators, inputs.T, strict=True):
            estimator.learner.buffer.write(0, start, signal[piece])
        while True:
            answers = [estimator.poll(now) for estimator in estimators]
            for answer in (each for own in answers for each in own):
                fusion.receive(answer, now)
            messages = fusion.poll(now)
            for estimator in estimators:
                for message in messages:
                    estimator.receive(message, now)
            if start >= SETTLING:
                total += sum(len(serialize_message(to_ros(m, 1))) for m in [*messages, *answers[0]])
            if not messages:
                break
    return total / COUNTED


def main() -> None:
    raw = len(serialize_message(Float64()))
    print(f"the raw input is {raw} bytes per sample as Float64, and 8 in an array")
    methods = {
        "paper": {"method": "paper"},
        "auto, no error bars": {"error_bars": False},
        "auto": {},
    }
    for name, settings in methods.items():
        sizes = {block: bytes_per_sample(block, **settings) for block in (1, 8, 64)}
        print(f"  {name:20}", *(f"L={k}: {v:6,.0f} ({v / raw:4.0f}x)" for k, v in sizes.items()))
