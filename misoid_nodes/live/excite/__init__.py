"""``misoid excite`` without ROS: its plan, its pace and limits, and each way in which it ends."""
