# How a TurtleBot3's commands drive its right wheel.
# On Humble /cmd_vel is a plain Twist: drop "twist." from both fields.
rate: 20
output: {topic: /joint_states, field: "velocity[wheel_right_joint]"}
inputs:
  forward: {topic: /cmd_vel, field: twist.linear.x}
  turn:    {topic: /cmd_vel, field: twist.angular.z}
