"""The fleet's topics, relative to their output's namespace."""

from ..protocol.core import Route
from ..protocol.messages import Error, Reply, Round, Step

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


def of(link: Route) -> str:
    """Return the topic that carries a kind of message."""
    return _SHARED.get(link.kind) or f"{link.node}/prediction"


def model(name: str) -> str:
    """Return the topic of an input's model."""
    return f"{name}/{MODEL}"
