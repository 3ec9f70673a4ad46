"""Building the messages, the environment, processes and launching. All import without ROS."""
