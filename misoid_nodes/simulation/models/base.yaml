# The simulated base's wheels, from what each is told to how fast it turns. `make demo` runs this.
rate: 20          # Hz
timeout: never    # A command holds until the next.
inputs:
  left:  {topic: forward_velocity_controller/commands, field: "data[0]"}
  right: {topic: forward_velocity_controller/commands, field: "data[1]"}
outputs:
  left_speed:  {topic: joint_states, field: "velocity[wheel_left_joint]"}
  right_speed: {topic: joint_states, field: "velocity[wheel_right_joint]"}
