"""The simulated robots, the building and the paper's example, without ROS."""
