"""A TurtleBot3's topics and types. Its right wheel follows forward + 0.08 turn, a sample later."""

import random
import time

import rclpy
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import JointState

rclpy.init()
node = rclpy.create_node("turtlebot")
commands = node.create_publisher(TwistStamped, "/cmd_vel", 10)
joints = node.create_publisher(JointState, "/joint_states", 10)
command, state = TwistStamped(), JointState(name=["wheel_left_joint", "wheel_right_joint"])
for _ in range(12_000):
    time.sleep(0.05)
    command.header.stamp = state.header.stamp = node.get_clock().now().to_msg()
    speed = command.twist.linear.x + 0.08 * command.twist.angular.z
    state.velocity = [0.0, speed + random.gauss(0, 0.001)]
    command.twist.linear.x, command.twist.angular.z = random.gauss(0, 0.1), random.gauss(0, 0.5)
    commands.publish(command)
    joints.publish(state)
