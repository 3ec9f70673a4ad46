"""The baseline: plain rclpy nodes that exchange one number per round, and compute nothing.

Usage: bare.py NAME, where NAME is a number below 20, or fusion, which prints the rounds per second.
"""

import sys
import time

import rclpy
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Int64

NODES, SECONDS = 20, 8

rclpy.init()
node, executor = (
    rclpy.create_node(f"bare_{sys.argv[1]}", namespace="bare"),
    SingleThreadedExecutor(),
)
executor.add_node(node)
if sys.argv[1] != "fusion":
    prediction = node.create_publisher(Int64, f"u{sys.argv[1]}", 10)
    node.create_subscription(Int64, "error", prediction.publish, 10)
    executor.spin()

error, answers = node.create_publisher(Int64, "error", 10), []
for index in range(NODES):
    node.create_subscription(Int64, f"u{index}", lambda message: answers.append(message.data), 10)
number, times = 0, []
while len(times) < 50 or times[-1] - times[49] < SECONDS:
    number, deadline = number + 1, time.monotonic() + 1
    answers.clear()
    error.publish(Int64(data=number))
    while answers.count(number) < NODES and time.monotonic() < deadline:
        executor.spin_once(timeout_sec=1)
    times = [*times, time.monotonic()] if answers.count(number) == NODES else []
print((len(times) - 50) / (times[-1] - times[49]))
