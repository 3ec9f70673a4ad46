"""A speed loop of two nodes that know nothing of misoid. Usage: loop.py NAMESPACE ROLE

The `motor` has a static gain of 2 from `effort` to `speed`, under a wandering load. The `pid` makes
`effort` from `speed` and `setpoint`, which the `planner` steps. A `rover` is a motor with no load
that takes a Twist, and stands still until it is told otherwise.
"""

import random
import sys
import time

import rclpy
from geometry_msgs.msg import Twist
from std_msgs.msg import Float64

from misoid_nodes.ros.node import qos, spin

RATE = 100
role = sys.argv[2]
rclpy.init()
node = rclpy.create_node(role, namespace=sys.argv[1])
sends, takes = {
    "motor": ("speed", ["effort"]),
    "pid": ("effort", ["speed", "setpoint"]),
    "planner": ("setpoint", []),
    "rover": ("speed", ["cmd_vel"]),
}[role]
publisher, kind = node.create_publisher(Float64, sends, 10), Twist if role == "rover" else Float64
subscriptions = {name: spin.subscribe(node, kind, name, qos.reliable(10)) for name in takes}
heard, state, load, start = {name: kind() for name in takes}, 0.0, 0.0, time.monotonic()
slow = 2.0
for tick in range(300 * RATE):
    time.sleep(max(start + tick / RATE - time.monotonic(), 0))
    for name, subscription in subscriptions.items():
        for heard[name], _ in spin.take(subscription):
            pass
    if role == "motor":
        load += -0.1 * load + random.gauss(0, 0.12)
        state += 0.2 * (2 * heard["effort"].data - state)
    elif role == "rover":
        load = random.gauss(0, 0.002)
        state += 0.2 * (0.9 * heard["cmd_vel"].linear.x + 0.1 * heard["cmd_vel"].angular.z - state)
    elif role == "pid":
        state = 0.5 * (heard["setpoint"].data - heard["speed"].data)
    elif tick % 20 == 0:
        slow = slow if tick % 1000 else -slow  # Long steps tell the gain.
        state = slow + random.gauss(0, 1)
    publisher.publish(Float64(data=state + load))
