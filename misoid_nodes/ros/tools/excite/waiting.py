"""Waiting for what discovery has yet to find."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

_PATIENCE = 8.0


def eventually(find: Callable[[], Any]) -> Any:
    """Return the first true value of a search, or its last if discovery has had its time."""
    deadline = time.monotonic() + _PATIENCE
    while not (found := find()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return found
