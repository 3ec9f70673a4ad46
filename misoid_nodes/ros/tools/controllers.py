"""Asking ros2_control's nodes how they are set up."""

from __future__ import annotations

import time
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python

from ...errors import InputError

_PATIENCE = 15.0


def has_parameters(node: Node, other: str, deadline: float = 0.0) -> bool:
    """Return whether a node is there to be asked, waiting until a time on the steady clock."""
    while f"{other}/get_parameters" not in dict(node.get_service_names_and_types()):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def parameter_of(node: Node, other: str, name: str) -> Any:
    """Return another node's parameter; None if that node or that parameter is not there.

    Discovery must have had its time. One is asked for at a time, since a node that lacks any of
    several gives none.
    """
    if not has_parameters(node, other):
        return None
    service = f"{other}/get_parameters"
    client = node.create_client(GetParameters, service)
    deadline = time.monotonic() + _PATIENCE
    try:
        while time.monotonic() < deadline:  # An answer is lost until the way back is matched.
            answer = client.call_async(GetParameters.Request(names=[name]))
            node.executor.spin_until_future_complete(answer, timeout_sec=1.0)
            if answer.done():
                return next(map(parameter_value_to_python, answer.result().values), None)
    finally:
        node.destroy_client(client)
    raise InputError(f"{other} does not answer; check that it runs, and the network")
