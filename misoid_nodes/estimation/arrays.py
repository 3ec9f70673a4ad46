"""Names for the kinds of array that the package passes around."""

from __future__ import annotations

from dataclasses import field
from typing import Any, TypeAlias

import numpy as np

Floats: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"
Integers: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"
Flags: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"
State: TypeAlias = "dict[str, Any]"
"""What a checkpoint stores of one object: named arrays and numbers."""


def empty(dtype: type = float) -> Any:
    """Return a dataclass field that defaults to an empty array."""
    return field(default_factory=lambda: np.empty(0, dtype))


def transposed(stack: Floats) -> Floats:
    """Return a view with each matrix of the stack transposed."""
    return stack.swapaxes(-1, -2)


def traces(stack: Floats) -> Floats:
    """Return the trace of each matrix of the stack."""
    return np.einsum("ijj->i", stack)


def ratio(numerator: Any, denominator: Any) -> Floats:
    """Divide elementwise, with 0 wherever the denominator is not positive."""
    positive = np.asarray(denominator) > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1.0), 0.0)
