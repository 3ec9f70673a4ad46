"""An estimator's side of refinement. ``messages`` explains the conversation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add

from .group import Group
from .messages import Answer, Request, Task, unpacked
from .turns import Turns


class Participant:
    """Checks each request, and answers it with the sum for the node's groups of inputs."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self._groups, self._turns = groups, Turns()

    def answer(self, request: Request, bounded: bool) -> Answer:
        """Carry out a request. They must come in order, each once, from a SURVEY on.

        Args:
            request: What the coordinator asks.
            bounded: Whether rows ever leave the window. If not, the result is plain least
                squares, and rests get no special treatment.

        Raises:
            BadRequest: It is out of turn or does not fit, and nothing has changed.
        """
        self._turns.take(request)
        answer = reduce(add, [group.answer(request, bounded) for group in self._groups])
        if request.task == Task.SURVEY:
            self._turns.held = unpacked(answer.held, len(self._turns.held))
        return answer
