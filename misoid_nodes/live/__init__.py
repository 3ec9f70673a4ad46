"""What a node does and says, and what a tool makes of that. No ROS: time is an argument."""
