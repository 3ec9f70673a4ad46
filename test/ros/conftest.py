import pytest


@pytest.fixture(autouse=True)
def on_ros(ros):
    """Every test here has rclpy and the messages, or fails."""
