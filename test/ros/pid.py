"""A controller node that knows nothing of misoid, and takes pid_controller's parameters.

It holds the simulated base's right wheel at `setpoint`, once for each reading of the joints.
"""

import sys
from pathlib import Path

import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

sys.path.append(str(Path(__file__).parents[1]))
from test.helpers.pid_controller import DEFAULTS, PidController

rclpy.init()
node = rclpy.create_node("pid_controller")
(joint,) = node.declare_parameter("dof_names", [""]).value
gains = {k: node.declare_parameter(f"gains.{joint}.{k}", e).value for k, e in DEFAULTS.items()}
controller = PidController(gains, 1 / node.declare_parameter("update_rate", 0).value)
node.declare_parameter("setpoint", 0.0)
commands = node.create_publisher(Float64MultiArray, "forward_velocity_controller/commands", 10)


def control(state):
    setpoint, speed = node.get_parameter("setpoint").value, state.velocity[state.name.index(joint)]
    commands.publish(Float64MultiArray(data=[0.0, controller.command(setpoint, speed)]))


node.create_subscription(JointState, "joint_states", control, 1)
rclpy.spin(node)
