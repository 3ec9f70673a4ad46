"""A controller node that knows nothing of misoid, and takes pid_controller's parameters.

It holds the simulated base's right wheel at `setpoint`, once for each reading of the joints.
"""

import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

rclpy.init()
node = rclpy.create_node("pid_controller")
(joint,) = node.declare_parameter("dof_names", [""]).value
period = 1 / node.declare_parameter("update_rate", 0).value
p, i, feedforward = (
    node.declare_parameter(f"gains.{joint}.{name}", 0.0).value
    for name in ("p", "i", "feedforward_gain")
)
node.declare_parameter("setpoint", 0.0)
commands = node.create_publisher(Float64MultiArray, "forward_velocity_controller/commands", 10)
integral = 0.0


def control(state):
    global integral
    setpoint = node.get_parameter("setpoint").value
    error = setpoint - state.velocity[state.name.index(joint)]
    commands.publish(Float64MultiArray(data=[0.0, feedforward * setpoint + p * error + integral]))
    integral += i * period * error


node.create_subscription(JointState, "joint_states", control, 1)
rclpy.spin(node)
