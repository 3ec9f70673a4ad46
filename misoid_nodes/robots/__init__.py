"""Simulated robots, to try misoid on plants that are not made of its own assumptions.

MuJoCo does the physics. Nothing here knows of ROS, or of what misoid fits.
"""
