"""A robot that knows nothing of misoid. Usage: outside.py NAMESPACE [SKEW]

Two Float64 commands at 50 Hz drive an Imu at 100 Hz through lags, with static gains 2 and -0.7.
Its x axis follows the right command alone, with a gain of 1. All are best-effort.
"""

import math
import random
import sys
import time

import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64

GAINS = (2.0, -0.7)
LAG = 0.06  # Seconds.
# Ticks for each of a command's long steps. Quick ones alone leave the gain uncertain by a tenth
# when a busy machine mistimes the messages.
LONG = (400, 270)

rclpy.init()
node = rclpy.create_node("robot", namespace=sys.argv[1])
skew = int(float(sys.argv[2]) * 1e9) if sys.argv[2:] else 0
commands = [
    node.create_publisher(Float64, name, qos_profile_sensor_data) for name in ("left", "right")
]
imu = node.create_publisher(Imu, "imu", qos_profile_sensor_data)
quick, values, states = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
start = then = time.monotonic()
for tick in range(60_000):
    time.sleep(max(start + tick / 100 - time.monotonic(), 0))
    # The lags move by the clock, not by the tick. A busy machine stalls this loop and then runs
    # it in a burst, and the plant must be the same through both.
    now = time.monotonic()
    share, then = 1 - math.exp(-(now - then) / LAG), now
    for i in range(2):
        states[i] += share * (GAINS[i] * values[i] - states[i])
        if tick % 2 == 0:
            quick[i] = random.gauss(0, 1) if random.random() < 0.2 else quick[i]
            values[i] = quick[i] + (-1) ** (tick // LONG[i])
            commands[i].publish(Float64(data=values[i]))
    message = Imu()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.time_ns() + skew, 10**9)
    message.angular_velocity.z = 0.3 + sum(states) + random.gauss(0, 0.02)
    message.angular_velocity.x = states[1] / GAINS[1] + random.gauss(0, 0.002)
    imu.publish(message)
