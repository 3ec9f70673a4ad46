"""The limit: a node that only empties a sensor's queue every 20 ms, and parses nothing.

Usage: python -m benchmarks.taker TOPIC SECONDS POLICY. It prints the messages taken per second.
POLICY is `usual`, or `batch` to be scheduled as the fleet's nodes are.
"""

import sys
import time

from geometry_msgs.msg import PointStamped

from misoid_nodes.ros import spin
from misoid_nodes.ros.processes import wait_turns

_SETTLING = 4.0

topic, seconds = sys.argv[1], float(sys.argv[2])
with spin.ros_node(f"taker_{topic.split('/')[-1]}") as node:
    subscription = spin.subscribe(node, PointStamped, topic, spin.best_effort(2000))
    wait_turns(sys.argv[3] == "batch")
    looks = []
    while not looks or looks[-1][0] - looks[0][0] < _SETTLING + seconds + 1:
        time.sleep(0.02)
        count = len(spin.take_serialised(subscription))
        if count or looks:
            looks.append((time.monotonic(), count))
    counted = [each for each in looks if 0 < each[0] - looks[0][0] - _SETTLING < seconds]
    print(sum(count for _, count in counted[1:]) / (counted[-1][0] - counted[0][0]))
