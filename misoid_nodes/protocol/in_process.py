"""A whole fleet in one process: the cores, joined by function calls."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..identification.learner import Estimate
from ..identification.settings import Module, Rules, channels
from .estimator import Estimator
from .fusion import Fusion
from .messages import Error, Now

_NOW = Now(0.0, 0)  # Nothing is ever late here, so time may stand still.
_CHUNK = 1 << 17


def _groups(modules: Sequence[Module]) -> list[list[int]]:
    """Group the inputs so that padding each group to its longest filter wastes little."""
    groups: list[list[int]] = []
    for index in sorted(range(len(modules)), key=lambda index: -modules[index].width):
        if groups and modules[groups[-1][0]].width <= max(2 * modules[index].width, 16):
            groups[-1].append(index)
        else:
            groups.append([index])
    return groups


class InProcessFleet:
    """Learns from a recording of ``rules.recording`` samples, fed in pieces of any size."""

    def __init__(self, modules: Sequence[Module], rules: Rules) -> None:
        self._groups = _groups(modules)
        self.estimators = [
            Estimator(f"group{number}", [modules[i] for i in group], rules, (number + 1) << 40)
            for number, group in enumerate(self._groups)
        ]
        self.fusion = Fusion([each.node for each in self.estimators], rules, 1, _CHUNK)
        owned = channels(modules)
        self._channels = [
            [*group, *(n for i in group for n in owned[i][1:])] for group in self._groups
        ]
        self._fed = 0

    def feed(self, inputs: Sequence[Floats], output: Floats) -> Floats:
        """Learn from the next samples of each of the ``channels`` and of y, and return ε."""
        errors: list[Floats] = [np.empty(0)]
        stride = self.fusion.rules.backlog
        for first in range(0, len(output), stride):
            piece = slice(first, first + stride)
            for estimator, own in zip(self.estimators, self._channels, strict=True):
                for row, index in enumerate(own):
                    estimator.learner.buffer.write(row, self._fed, inputs[index][piece])
            self.fusion.buffer.write(0, self._fed, output[piece])
            self._fed = self.fusion.buffer.end
            errors += self._settle()
        self._check_progress()
        return np.concatenate(errors)

    def _check_progress(self) -> None:
        """Nothing is lost or late here, so a fleet that has fallen silent early has a bug."""
        fusion = self.fusion
        if fusion.failure:
            raise InputError(fusion.failure)
        ended = self._fed == fusion.rules.recording
        if fusion.position != self._fed or (ended and not fusion.finished):
            raise RuntimeError(
                f"the fleet stalled after {fusion.position} of {self._fed} samples; "
                "this is a bug in misoid, please report it"
            )

    def _settle(self) -> list[Floats]:
        """Pass messages until there are none."""
        errors = []
        while messages := self.fusion.poll(_NOW):
            errors += [message.values for message in messages if isinstance(message, Error)]
            for estimator in self.estimators:
                for message in messages:
                    estimator.receive(message, _NOW)
                for answer in estimator.poll(_NOW):
                    self.fusion.receive(answer, _NOW)
        return errors

    def estimates(self) -> list[Estimate]:
        """Return each input's filter as it stands, in the order of the modules."""
        found = [each for estimator in self.estimators for each in estimator.learner.estimates()]
        return [found[index] for index in np.argsort(np.concatenate(self._groups))]
