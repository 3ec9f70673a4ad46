<?xml version="1.0"?>
<package format="3">
  <name>misoid_nodes</name>
  <version>0.7.0</version>
  <description>Online identification of multi-input FIR systems, with one node per input.</description>
  <maintainer email="maintainers@misoid.example">The misoid maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>misoid_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2cli</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>rosidl_parser</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>trajectory_msgs</exec_depend>

  <test_depend>python3-pytest</test_depend>

  <!-- Reading bags needs rosbags, the simulated robots need mujoco, and the tests need both and
       python-control. No node of a fleet does. All come from pip, and a pip key here would stop
       `rosdep install` wherever Python is externally managed. -->

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
