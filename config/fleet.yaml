# A fleet file with every setting. Only rate, output, inputs and each signal's topic are needed;
# the commented lines show the defaults.
#
#   ros2 launch misoid_nodes fleet.launch.py config:=fleet.yaml
#   misoid fit my_bag --config fleet.yaml

# Samples per second on the common grid, in Hz. Faster signals are averaged, slower ones held.
rate: 20

# The measured output, y.
output:
  topic: /imu
  # A path to a number: twist.linear.x, velocity[1], velocity[joint_name]. The default is data.
  field: angular_velocity.z

  # The keys below work for an input too.
  # The message type. By default it is found from the graph or the bag.
  # type: sensor_msgs/msg/Imu
  # For an array of samples in one message, write the field as data[:] and give their rate in Hz.
  # sample_rate: 0
  # auto is reliable when every publisher is; or reliable, or best_effort.
  # reliability: auto
  # The signal's column, when the recording is a table.
  # column: gyro_z
  # For an angle, [unwrap]; for its rate, [unwrap, derivative]. A quaternion has .roll, .pitch, .yaw.
  # sign, abs, square, sin and cos give friction, drag and gravity.
  # transform: [unwrap]
  # For a position: 0, 1 or 2 of them lie between the inputs and this. auto finds how many.
  # integrators: auto
  # One turn for unwrap, sin and cos, in the signal's own units.
  # period: 6.283185307179586
  # A factor, applied last: a wheel's radius, say.
  # scale: 1
  # For a base that stops by itself: the value once timeout has passed without a message.
  # after_timeout: 0
  # The machine that runs its node; `host:=NAME` starts one machine's share.
  # host: main

# Each input gets a node of this name, and the topics <name>/prediction and <name>/model.
inputs:
  left:
    topic: /left_wheel/command
    # auto finds the response's dead time and length. A number is that many coefficients, by plain
    # least squares; taps / rate must then outlast the response. Under method: paper it is 10.
    # taps: auto
    # Samples to skip before the first tap, for a known dead time.
    # delay: 0
    # auto learns a dead band, a limit or another static curve before the filter, if there is one.
    # With a number of taps it is none.
    # curve: auto
    # Another signal to multiply this one by, as steering by speed.
    # times: /odom:twist.twist.linear.x
    # If a controller makes this input: the signals from outside the loop that drive it.
    # reference: /left_wheel/setpoint:data
    # Inputs with the same node share one process. By default each has its own.
    # node: left
  right:
    topic: /right_wheel/command

# For several outputs, write this in place of output. See building.yaml and docs/networks.md.
#
#   outputs:
#     yaw: {topic: /imu, field: angular_velocity.z}                    # driven by all the inputs
#     sway: {topic: /imu, field: linear_acceleration.y, from: [yaw]}   # or by those named

# Of the nodes, topics and services.
# namespace: /misoid

# --- Signals. Each of these can also be set for one signal. ---
# auto takes header stamps, unless they are absent, zero or over 0.2 s from receive time.
# Or header, or receive.
# clock: auto
# Seconds for which a message is held; after that the signal has a gap. auto is 3 of the topic's
# usual intervals. Use never for commands that hold until the next. Here it is for the inputs
# alone, so that a dead sensor is not learned from; an output may set its own.
# timeout: auto

# --- Learning ---
# auto reaches least squares with nothing to tune. paper is the published recursion.
# method: auto
# Seconds over which old samples fade, to follow a plant that changes. 0 forgets nothing.
# memory: 0
# Samples kept for refinement; older ones live on as a prior. 0 chooses from the taps and memory.
# window: 0
# Error bars and verdicts.
# error_bars: true
# The most bytes per second between the fusion node and each estimator, for a thin link. 0 is no cap.
# That is the default on one host; with a link between hosts it is 60000.
# bandwidth: 0

# --- Only for method: paper. The defaults are those of the paper's example. ---
# The noise's standard deviation, in units of y.
# sigma: 0.1
# The larger, the more slowly the steps shrink. Can be set per input.
# gamma: 100
# Sigma(0), as a multiple of the identity. Can be set per input.
# initial_covariance: 100
# all_to_all has no fusion node: every estimator hears y and all the predictions.
# topology: fusion

# --- Faults ---
# Seconds that a round waits for an estimator before it goes on without.
# deadline: 0.5
# When an input is missing, skip learns nothing, and continue learns without that input.
# on_missing: skip
# The most samples in a round of the recursion. A fleet uses 1 while it keeps up, and more to catch up.
# block: 96

# --- Starting and restarting. Paths are relative to this file. ---
# A model from `misoid fit --save` or `misoid status --save` to start from.
# model: model.json
# Start with learning paused, so that the error monitors the plant against the model.
# paused: false
# Seconds between checkpoints. 0 neither writes nor reads any.
# checkpoint_interval: 10
# checkpoint_dir: ~/.ros/misoid

# The version of this file's format.
# format: 1
