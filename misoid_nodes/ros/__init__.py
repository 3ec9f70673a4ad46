"""The nodes, and the only place that imports rclpy.

``environment``, ``build``, ``processes``, ``health`` and ``main`` import without ROS. Call
``environment.require_ros`` before importing any other module here.
"""
