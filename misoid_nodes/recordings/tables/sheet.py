"""What every kind of table file gives: named columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

from ...estimation.arrays import Floats
from ..series import Progress

Read = Callable[[Sequence[str]], Floats]
Text = tuple[Sequence[int], Read]
"""Some columns, and what turns their cells, joined by spaces, into numbers."""


class Sheet(Protocol):
    """Named columns."""

    names: list[str]
    units: list[str]
    interval: float | None
    """Seconds between rows, if the file says so apart from any column."""
    start: int
    """Then the time of the first, in nanoseconds."""

    def sample(self, index: int) -> list[str]:
        """Return a column's first cells."""

    def columns(
        self,
        indices: Sequence[int],
        texts: Sequence[Text],
        warnings: list[str],
        progress: Progress,
        lenient: bool = False,
    ) -> list[Floats]:
        """Return the numbers of some columns; then what is read from others' text.

        If ``lenient``, a cell that is no number is a gap and no error.
        """
