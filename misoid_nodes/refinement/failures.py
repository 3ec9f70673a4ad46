"""A refinement that the numbers defeat. That is the data's doing, and no bug."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class Breakdown(Exception):
    """The arithmetic has failed; the message says how."""


@contextmanager
def checked_arithmetic() -> Iterator[None]:
    """Raise ``Breakdown`` at the first overflow. LAPACK may never return from what follows one."""
    try:
        with np.errstate(over="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise Breakdown(str(error)) from None
