"""The fleet's topics, relative to their output's namespace, and their quality of service."""

from __future__ import annotations

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ...protocol.messages import Error, Reply, Round, Step
from ...protocol.roles.core import Link

ERROR = "error"
OUTPUT = "output"
ROUND = "round"
STEP = "refinement/step"
REPLY = "refinement/reply"
MODEL = "model"
ORDERS = "orders"
DIAGNOSTICS = "/diagnostics"
DISCOVERY = 5.0
"""Seconds in which a node is found. Fast DDS repeats a lost announcement after three."""


_SHARED: dict[type, str] = {Error: ERROR, Round: ROUND, Step: STEP, Reply: REPLY}


def within(namespace: str, name: str) -> str:
    """Return a name in a namespace; with none, in that of the node."""
    return f"{namespace.rstrip('/')}/{name}" if namespace else name


def of(link: Link) -> str:
    """Return the topic that carries a kind of message."""
    return _SHARED.get(link.kind) or f"{link.node}/prediction"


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
