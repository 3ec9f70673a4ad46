"""The fleet's topics, relative to its namespace, and their quality of service."""

from __future__ import annotations

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

ERROR = "error"
ROUND = "round"
STEP = "refinement/step"
REPLY = "refinement/reply"
MODEL = "model"
DIAGNOSTICS = "/diagnostics"


def prediction(node: str) -> str:
    """Return the topic of a node's predictions."""
    return f"{node}/prediction"


def model(name: str) -> str:
    """Return the topic of an input's model."""
    return f"{name}/{MODEL}"


LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def reliable(depth: int) -> QoSProfile:
    """Return the profile of the fleet's publishers, which any tool's subscription matches."""
    return QoSProfile(depth=depth)


def best_effort(depth: int) -> QoSProfile:
    """Return the profile of the protocol's subscriptions.

    The protocol repeats a lost message within tens of milliseconds. Reliable DDS can take
    seconds to, and holds back every later message meanwhile.
    """
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
