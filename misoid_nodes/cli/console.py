"""Messages and the progress bar, both on stderr."""

from __future__ import annotations

import sys
import time

from ..views.terminal import printable

_WIDTH = 30


def say(text: str) -> None:
    """Print a message that is not the command's result."""
    print("misoid: " + "\n".join(map(printable, text.split("\n"))), file=sys.stderr)


class ProgressBar:
    """A context that shows work which takes over half a second, if stderr is a terminal."""

    def __init__(self) -> None:
        self._due = time.monotonic() + 0.5 if sys.stderr.isatty() else float("inf")
        self._drawn = False

    def __call__(self, task: str, fraction: float) -> None:
        if time.monotonic() >= self._due:
            self._due, self._drawn = time.monotonic() + 0.1, True
            bar = "#" * round(_WIDTH * fraction)
            print(
                f"\r\x1b[K{task} [{bar:<{_WIDTH}}] {fraction:.0%}",
                end="",
                file=sys.stderr,
                flush=True,
            )

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *error: object) -> None:
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
