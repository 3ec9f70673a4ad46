"""From a fleet and its recording to a model, or to a network."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..config.fleet import Fleet, Problem, signals_of
from ..config.sources import Signal
from ..errors import InputError, listing
from ..estimation.arrays import Floats
from ..recordings.load import Reader, Recording, load_recording, with_factors
from ..recordings.series import Hints, Progress
from ..results.model import Model
from ..results.network.network import Network
from .fitting import identify
from .learning import Learn
from .networks import Measured, assembled


class Fitted(NamedTuple):
    """A model or a network, and what it was learned from."""

    result: Model | Network
    recordings: Mapping[str, Recording]
    """By output. The one of a plain fleet has no name."""
    slowed_from: float | None
    """The data's own rate, if the response needed a lower one."""


def fit_fleet(
    fleet: Fleet,
    paths: Sequence[Path],
    hints: Hints,
    holdout: float,
    learner: Callable[[Problem], Learn | None],
    progress: Progress,
) -> Fitted:
    """Fit each output as it would be by itself, but all at one rate.

    An output that its data cannot determine is left out with a warning, unless all are.
    """
    models: dict[str, Model] = {}
    recordings: dict[str, Recording] = {}
    natural: list[float] = []

    def learn(problem: Problem, recording: Recording) -> None:
        def told(task: str, fraction: float) -> None:
            progress(f"{task} {problem.name}".strip(), fraction)

        natural.append(recording.rate or 0.0)
        recording = recording.with_references(sum(each.references for each in problem.modules))
        model, recordings[problem.name] = identify(
            recording, problem.modules, fleet.rules, holdout, learner(problem), told
        )
        models[problem.name] = _with_sources(model, problem)

    if not fleet.is_network:
        problem = fleet.problem
        learn(
            problem,
            load_recording(paths, signals_of(problem.inputs), problem.output, hints, progress),
        )
        return Fitted(models[""], recordings, _slowed(natural, recordings))

    signals = [s for e in fleet.problems for s in with_factors(signals_of(e.inputs), e.output)]
    reader, failures = Reader(paths, signals, hints, progress), {}

    def learn_all(problems: Sequence[Problem], rate: float | None) -> None:
        for problem in problems:
            try:
                learn(problem, reader.load(signals_of(problem.inputs), problem.output, rate))
            except InputError as error:
                failures[problem.name] = str(error)
                models.pop(problem.name, None)
        if not models:
            raise InputError(": ".join(next(iter(failures.items()))))

    learn_all(fleet.problems, hints.rate)
    slowest = min(models, key=lambda name: recordings[name].rate or 0.0)
    rate = recordings[slowest].rate
    faster = [e for e in fleet.problems if e.name in models and recordings[e.name].rate != rate]
    learn_all(faster, rate)
    warnings = [f"{name} is left out: {why}" for name, why in failures.items()]
    if faster:
        names = listing(each.name for each in faster)
        warnings.append(f"the rate is that of {slowest}; fitted without it, {names} would get more")
    order = tuple(each.name for each in fleet.inputs)
    network = Network(models, warnings=tuple(warnings), order=order)

    def whole() -> Measured:
        named = {s.name: s for s in (*fleet.inputs, *(each.output for each in fleet.problems))}
        found, recording = on_one_grid(network, named, reader, rate)
        return Measured(found, recording.training_length(holdout))

    recordings = {name: recordings[name] for name in models}
    return Fitted(assembled(network, whole), recordings, _slowed(natural, recordings))


def on_one_grid(
    network: Network, signals: Mapping[str, Signal], reader: Reader, rate: float | None
) -> tuple[dict[str, Floats], Recording]:
    """Return all of a network's signals by name, over the time that they share."""
    names = [*network.inputs, *network.outputs]
    recording = reader.load([signals[name] for name in names[:-1]], signals[names[-1]], rate)
    return dict(zip(names, [*recording.inputs, recording.output], strict=True)), recording


def _slowed(natural: Sequence[float], recordings: Mapping[str, Recording]) -> float | None:
    rate = next(iter(recordings.values())).rate
    return natural[0] if rate and rate not in natural[: len(recordings)] else None


def _with_sources(model: Model, problem: Problem) -> Model:
    inputs = {
        each.module.name: replace(model.inputs[each.module.name], source=each.signal.settings)
        for each in problem.inputs
    }
    output = problem.output
    return replace(model, inputs=inputs, output=output.source, output_source=output.settings)
