"""The paper's example as a fleet and a running plant, with or without ROS."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..config.document import make_fleet
from ..estimation.experiments import paper_example
from ..identification.settings import Module, Rules
from ..protocol.estimator import Estimator
from ..protocol.fusion import Fusion
from ..protocol.messages import Now

RATE = 200
BATCH = 10
"""Samples in each of the plant's messages."""


class Milestone(NamedTuple):
    """The estimate after some samples, and its squared distance from the truth."""

    samples: int
    estimates: Mapping[str, Floats]
    error: float

    def __str__(self) -> str:
        return f"{self.samples:6d} samples   squared parameter error {self.error:9.4f}"


class Example:
    """``fleet`` is the one in ``config/paper.yaml``, and ``truth`` has each input's filter."""

    def __init__(self, method: str = "paper", namespace: str = "/misoid") -> None:
        self._plant, self._rng = paper_example(), np.random.default_rng(1)
        self.truth = {f"u{i + 1}": each for i, each in enumerate(self._plant.filters)}
        self._history = np.zeros((max(self._plant.taps), len(self.truth)))

        def source(name: str) -> dict[str, object]:
            topic = f"{namespace.rstrip('/')}/plant/{name}"
            return {"topic": topic, "field": "values[:]", "sample_rate": RATE}

        self.fleet = make_fleet(
            {
                "rate": RATE,
                "namespace": namespace,
                "method": method,
                "clock": "header",
                "checkpoint_interval": 0,
                "output": source("y"),
                "inputs": {n: source(n) | {"taps": len(each)} for n, each in self.truth.items()},
            }
        )

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        """Return the plant's next inputs, (samples, 20), and output, (samples,)."""
        inputs = np.vstack([self._history, self._rng.standard_normal((samples, len(self.truth)))])
        self._history = inputs[samples:]
        return inputs[-samples:], self._plant.output(inputs, self._rng)[-samples:]

    def compare(self, samples: int, estimates: Mapping[str, Floats]) -> Milestone:
        """Return an estimate beside the truth."""
        error = sum(np.sum((estimates[name] - true) ** 2) for name, true in self.truth.items())
        return Milestone(samples, estimates, float(error))

    def in_memory(self, samples: int) -> Iterator[Milestone]:
        """Run the fleet in this process, and yield its estimate after each simulated second."""
        seconds = samples // RATE + 1
        rules = replace(self.fleet.rules, recording=seconds * RATE, watched=True)
        fleet = InProcessFleet(self.fleet.problem.modules, rules)
        for second in range(seconds + 1):
            estimates = {
                each.module.name: each.coefficients for each in fleet.estimator.learner.estimates()
            }
            yield self.compare(fleet.fusion.combiner.samples, estimates)
            if second < seconds:
                fleet.feed(*self.advance(RATE))


class InProcessFleet:
    """An estimator and a fusion core, joined by function calls, on a recording of any pieces."""

    def __init__(self, modules: Sequence[Module], rules: Rules) -> None:
        self.estimator = Estimator("inputs", modules, rules, 1 << 40)
        self.fusion = Fusion([self.estimator.node], rules, 1)

    def feed(self, inputs: Floats, output: Floats) -> None:
        """Learn from the next samples of the inputs, (N, m), and of y."""
        now, stride = Now(0.0, 0), self.fusion.rules.backlog  # Nothing is ever late here.
        for first in range(0, len(output), stride):
            start = self.fusion.buffer.end
            for row, signal in enumerate(inputs[first : first + stride].T):
                self.estimator.learner.buffer.write(row, start, signal)
            self.fusion.buffer.write(0, start, output[first : first + stride])
            while messages := self.fusion.poll(now):
                for message in messages:
                    self.estimator.receive(message, now)
                for answer in self.estimator.poll(now):
                    self.fusion.receive(answer, now)
