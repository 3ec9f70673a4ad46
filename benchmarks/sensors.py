"""A plant that sends one stamped message per sample on each of its topics.

Usage: python -m benchmarks.sensors NAMESPACE INPUTS RATE [SECONDS]

After SECONDS, it sends only one sample in three.
"""

import math
import struct
import sys
import time

import numpy as np

from misoid_nodes.estimation import Plant, paper_example

_RECORD = 1 << 17


def plant(inputs: int) -> Plant:
    return Plant(paper_example().filters[:inputs], sigma=0.1)


def main(namespace: str, inputs: int, rate: float, seconds: float = math.inf) -> None:
    import rclpy
    from geometry_msgs.msg import PointStamped
    from rclpy.qos import QoSProfile, ReliabilityPolicy
    from rclpy.serialization import serialize_message

    rclpy.init()
    node = rclpy.create_node("sensors", namespace=namespace)
    qos = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
    names = [*(f"u{number}" for number in range(inputs)), "y"]
    publishers = [node.create_publisher(PointStamped, f"sensors/{name}", qos) for name in names]
    table = np.column_stack(plant(inputs).simulate(_RECORD, np.random.default_rng(0)))
    # Filling in serialised bytes leaves more of the two cores to the fleet that is being measured.
    blank, period = serialize_message(PointStamped()), round(1e9 / rate)
    first = time.time_ns() // period
    calm = time.time_ns() + seconds * 1e9
    for number, row in enumerate(table):
        stamp = (first + number) * period
        if time.time_ns() > calm and (number % 3 or stamp < calm):
            continue
        time.sleep(max(stamp - time.time_ns(), 0) / 1e9)
        head = blank[:4] + struct.pack("<iI", *divmod(stamp, 10**9)) + blank[12:-24]
        for publisher, value in zip(publishers, row.tolist(), strict=True):
            publisher.publish(head + struct.pack("<ddd", value, 0, 0))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), *map(float, sys.argv[3:]))
