"""The nodes, and the only place that imports rclpy.

``setup`` and ``main`` import without ROS. Call ``setup.environment.require_ros`` before importing
anything of ``node`` or ``tools``.
"""
