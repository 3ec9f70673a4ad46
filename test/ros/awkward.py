"""A robot with one awkward habit, which records what it sends. Usage: awkward.py NAMESPACE HABIT

A command at 50 Hz drives a wheel through a lag, with a static gain of 2. SIGINT closes the bag.
"""

import contextlib
import math
import random
import sys
import time

import rclpy
from geometry_msgs.msg import TwistStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from rclpy.signals import SignalHandlerOptions
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

namespace, habit = sys.argv[1:]
rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
node = rclpy.create_node("robot", namespace=namespace)
store, outlets, connections = get_typestore(Stores.ROS2_JAZZY), {}, {}
random.seed(1)


def send(bag, topic, message, publisher=0):
    kind = type(message)
    if (topic, publisher) not in outlets:
        outlets[topic, publisher] = node.create_publisher(kind, topic, 100)
    if topic not in connections:
        name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
        connections[topic] = bag.add_connection(f"{namespace}/{topic}", name, typestore=store)
    outlets[topic, publisher].publish(message)
    bag.write(connections[topic], time.time_ns(), serialize_message(message))


def stamped(message, skew=0.0):
    stamp = message.header.stamp
    stamp.sec, stamp.nanosec = divmod(time.time_ns() + int(skew * 1e9), 10**9)
    return message


def drive(bag):
    if habit == "introspection":
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        outlets["data/names", 0] = node.create_publisher(JointState, "data/names", latched)
        send(bag, "data/names", JointState(name=["head", "state_interface.left/velocity"]))
    if habit == "released":  # Commands that are sent before discovery ends would count as 0.
        outlets["command", 0] = node.create_publisher(TwistStamped, "command", 100)
        while not outlets["command", 0].get_subscription_count():
            time.sleep(0.02)
    quick = speed = angle = 0.0
    held, start, sent = [], time.monotonic(), 0
    for tick in range(30_000):
        time.sleep(max(start + tick / 50 - time.monotonic(), 0))
        quick = random.gauss(0, 1) if random.random() < 0.2 else quick
        command = quick + (-1) ** (tick // 200)  # Long steps tell the gain.
        if habit != "released" or tick % 100 < 60:
            acting, sent = command, tick
            message = stamped(TwistStamped())
            message.twist.linear.x = command
            send(bag, "command", message)
        elif tick - sent >= 10:
            acting = 0.0
        if habit == "two publishers" and tick % 2:
            send(bag, "command", stamped(TwistStamped()), publisher=1)
        speed += 0.3 * (2 * acting - speed)
        angle += 20 * speed / 50
        measured = speed + random.gauss(0, 0.02)
        joints = JointState(
            name=["left"], velocity=[measured], position=[math.remainder(angle, math.tau)]
        )
        held.append(stamped(joints, {"mixed clocks": -0.12, "bursts": -40.0}.get(habit, 0.0)))
        if habit == "bare bursts":
            held[-1] = Float64(data=measured)
        if "bursts" not in habit or tick % 10 == 0:
            while held:
                send(bag, "joints", held.pop(0))
        if habit == "introspection":
            send(bag, "data/values", Float64MultiArray(data=[7.0, measured]))
        if habit == "names":
            send(bag, "joints", stamped(JointState(name=["head"], velocity=[7.0])), publisher=1)


with Writer("bag", version=9) as writer, contextlib.suppress(KeyboardInterrupt):
    drive(writer)
