"""Which tests `make test` leaves out, and which may skip."""

import shutil

import pytest

needs_ros2 = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2` is not installed")
wiring = pytest.mark.wiring
thorough = pytest.mark.thorough


def more(*values):
    """A case for `make test-thorough`."""
    return pytest.param(*values, marks=thorough)
