"""Identifying several outputs from one recording: each by itself, and then what the whole says."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..config import schema
from ..config.fleet import (
    LINK_DELAY,
    Fleet,
    Subsystem,
    check_loops,
    check_names,
    check_sources,
    read_curves,
    rules_for,
    signals_of,
)
from ..config.sources import Signal
from ..errors import InputError, about, listing
from ..estimation.regression import fit_percent
from ..identification.outliers import without_outliers
from ..model.checks import Facts, judged
from ..model.links import inner_links
from ..model.model import Model, as_scored, simulated
from ..model.network import Network
from ..model.verdict import MIDDLING, with_shared_bias
from ..monitoring.neighbours import sharing, whitened
from ..recordings.arrays import named_columns, recording_of
from ..recordings.load import Reader, Recording, with_factors
from ..recordings.series import Hints, Progress
from .fitting import HOLDOUT, each_of, fit, identify
from .learning import Learn


class Measured(NamedTuple):
    """A network's inputs and outputs on one grid, by name."""

    signals: Mapping[str, Floats]
    split: int
    """The first sample that was not learned from."""


def fit_network(
    inputs: Any,
    outputs: Any,
    taps: int | str | Sequence[int | str] | Mapping[Any, int | str] | None = None,
    *,
    links: Mapping[str, Sequence[str]] | None = None,
    delay: int | Sequence[int] | Mapping[Any, int] | None = None,
    curves: str | Sequence[str] | Mapping[Any, str] | None = None,
    references: Mapping[Any, Any] | None = None,
    integrators: int | str | Sequence[int | str] | Mapping[str, int | str] = "auto",
    **settings: Any,
) -> Network:
    """Identify several outputs, which may drive each other. Each is what ``fit`` gives for it.

    Args:
        inputs: Signals by name, each (N,); or an array (N, m), whose columns are u1, u2, ….
        outputs: Likewise; an array's columns are y1, y2, ….
        taps: For every link, for each input in order, or by the name of a link's source. A key
            ``(source, output)`` stands for that one link.
        links: For each output, the inputs and other outputs that drive it; by default all inputs.
        delay: Like ``taps``. By default 0, and 1 for a link from another output.
        curves: As in ``fit``, with keys like those of ``taps``.
        references: Likewise.
        integrators: As in ``fit``: for every output, for each in order, or by name.
        settings: ``rate``, ``holdout`` and the other arguments of ``fit``.

    Raises:
        InputError: A setting is out of range, or the data cannot determine some output's model.
    """
    empty = inputs is None or (not len(inputs) if isinstance(inputs, Mapping) else False)
    outside = {} if empty or getattr(inputs, "size", 1) == 0 else named_columns(inputs)
    measured = named_columns(outputs, what="outputs", prefix="y")
    check_names(outside, measured)
    signals = named_columns(outside | measured, what="inputs and outputs")
    sources = _sources(links or {}, list(outside), list(measured))
    if curves is not None and not isinstance(curves, Mapping):
        curves = read_curves(curves, list(signals), "curves")
    if references is not None and not isinstance(references, Mapping):
        raise InputError('references: expected them by input, such as {"effort": setpoint}')
    given = {"taps": taps, "delay": delay, "curves": curves, "references": references}
    own = {key: _by_link(value, key, sources, outside) for key, value in given.items()}
    for name, delays in own["delay"].items():
        for source in sources[name]:
            usual = LINK_DELAY if source in measured else 0
            delays[source] = schema.FILTER["delay"].read(delays.get(source, usual), "delay")
    check_loops(own["delay"])
    if settings.get("rate") is None:  # All outputs have one rate, which is the slowest's.
        rates = [recording_of([each], None, "outputs").rate for each in measured.items()]
        settings["rate"] = min(filter(None, rates), default=None)
    models, counts = {}, each_of(integrators, measured, "integrators")
    for (name, names), count in zip(sources.items(), counts, strict=True):
        settings["integrators"] = "auto" if count is None else count
        arguments = {key: each[name] for key, each in own.items()} | settings
        arguments["taps"] = dict.fromkeys(names) | arguments["taps"]
        if curves and "auto" in curves.values():
            arguments["curves"] = dict.fromkeys(names, "none") | arguments["curves"]
        with about(name):
            model = fit({name: signals[name] for name in names}, measured[name], **arguments)
        models[name] = replace(model, output=name)
    holdout = HOLDOUT.read(settings.get("holdout", HOLDOUT.default), "holdout")

    def whole() -> Measured:
        recording = recording_of(list(signals.items()), settings["rate"], "inputs and outputs")
        columns = dict(zip(signals, [*recording.inputs, recording.output], strict=True))
        return Measured(columns, recording.training_length(holdout))

    return assembled(Network(models, order=tuple(outside)), whole)


def _sources(links: Any, inputs: list[str], outputs: list[str]) -> dict[str, list[str]]:
    if not isinstance(links, Mapping):
        raise InputError('links: expected the sources of each output, such as {"yaw": ["left"]}')
    schema.refuse_unknown(links, dict.fromkeys(outputs), "links.")
    found = {}
    for name in outputs:
        own = inputs if links.get(name) is None else links[name]
        found[name] = [own] if isinstance(own, str) else list(map(str, own))
        check_sources(name, found[name], [*inputs, *outputs], f"links.{name}")
    return found


def _by_link(
    value: Any, what: str, sources: Mapping[str, list[str]], inputs: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Return what an argument says of each link, by output and source."""
    names = dict.fromkeys([*inputs, *sources])
    if value is None:
        value = {}
    elif not isinstance(value, Mapping):
        among = inputs if np.ndim(value) else names
        value = dict(zip(among, each_of(value, among, what), strict=True))
    for key in value:
        if not isinstance(key, tuple):
            schema.refuse_unknown({str(key): None}, names, f"{what}.")
        elif len(key) != 2 or key[0] not in sources.get(key[1], ()):
            raise InputError(f"{what}: there is no link {key}; name one as (source, output)")
    return {
        name: {e: value.get((e, name), value.get(e)) for e in own if {e, (e, name)} & value.keys()}
        for name, own in sources.items()
    }


def assembled(network: Network, load: Callable[[], Measured]) -> Network:
    """Add what takes several outputs to see. The signals are only needed if those are linked."""
    if not inner_links(network.outputs):
        return network
    try:
        measured = load()
    except InputError as error:
        warning = f"the outputs cannot be compared, so a shared disturbance would not show: {error}"
        return replace(network, warnings=(*network.warnings, warning))
    network = replace(network, outputs=_compared(network, measured.signals))
    parts = {"train": slice(measured.split), "holdout": slice(measured.split, None)}
    return simulated_whole(network, measured.signals, parts)


def _compared(network: Network, signals: Mapping[str, Floats]) -> dict[str, Model]:
    """Return the models, with each link from an output checked for a shared disturbance."""
    outputs, residuals = network.outputs, {}
    for name, model in outputs.items():
        predicted = simulated(model, [signals[input] for input in model.inputs])
        measured = without_outliers(as_scored(model, signals[name]), predicted)[0]
        residuals[name] = whitened(measured - predicted)
    inputs = {name: dict(model.inputs) for name, model in outputs.items()}
    for source, name, link in inner_links(outputs):
        # A link also carries the disturbances of what drives its source.
        for other in (source, *(e for e in outputs[source].inputs if e in outputs and e != name)):
            found = sharing(residuals[other], residuals[name])
            if found and not link.instrumented:  # References' error bars allow for it.
                inputs[name][source] = judged(Facts(link, sharing=(found, other, name)))
            if found and found.correlation > found.threshold:
                break
    return {n: with_shared_bias(replace(model, inputs=inputs[n])) for n, model in outputs.items()}


def simulated_whole(
    network: Network, signals: Mapping[str, Floats], parts: Mapping[str, slice]
) -> Network:
    """Return the network with the fits of its simulation, on the named parts of a record."""
    if network.instability or not network.inputs:
        warnings = filter(None, [*network.warnings, network.instability])
        return replace(network, fit={}, warnings=tuple(warnings))
    predicted, fits = network.predict(signals), {}
    for name in dict.fromkeys(link.output for link in inner_links(network.outputs)):
        pair = np.array([as_scored(network.outputs[name], e[name]) for e in (signals, predicted)])
        pair[0] = without_outliers(*pair)[0]
        fits[name] = {part: fit_percent(*pair[:, rows]) for part, rows in parts.items()}
    return replace(network, fit=fits, warnings=(*network.warnings, *_poorly_simulated(fits)))


def _poorly_simulated(fits: Mapping[str, Mapping[str, float | None]]) -> Iterator[str]:
    scores = {name: [e for e in own.values() if e is not None][-1:] for name, own in fits.items()}
    if poor := [
        f"{n} (fit {own[0]:.0f})" for n, own in scores.items() if own and own[0] < MIDDLING
    ]:
        yield (
            f"simulated from the inputs alone, the network misses much of {listing(poor)}; a "
            "disturbance does that, and so do small errors in loops whose gain is near 1"
        )


class Fitted(NamedTuple):
    """A network, and what it was learned from."""

    result: Network
    recordings: Mapping[str, Recording]
    """By output. The one of a plain fleet has no name."""
    slowed_from: float | None
    """The data's own rate, if the response needed a lower one."""


def fit_fleet(
    fleet: Fleet,
    paths: Sequence[Path],
    hints: Hints,
    holdout: float,
    learner: Callable[[Subsystem], Learn | None],
    progress: Progress,
) -> Fitted:
    """Fit each output as it would be by itself, but all at one rate.

    An output that its data cannot determine is left out with a warning, unless all are.
    """
    models: dict[str, Model] = {}
    recordings: dict[str, Recording] = {}
    natural: list[float] = []

    def learn(problem: Subsystem, recording: Recording) -> None:
        def told(task: str, fraction: float) -> None:
            progress(f"{task} {problem.name}".strip(), fraction)

        natural.append(recording.rate or 0.0)
        recording = recording.with_references(sum(module.references for module in problem.modules))
        rules = rules_for(fleet.rules, problem.output)
        model, recordings[problem.name] = identify(
            recording, problem.modules, rules, holdout, learner(problem), told
        )
        models[problem.name] = _with_sources(model, problem)

    signals = [s for e in fleet.problems for s in with_factors(signals_of(e.inputs), e.output)]
    reader, failures = Reader(paths, signals, hints, progress), {}

    def learn_all(problems: Sequence[Subsystem], rate: float | None) -> None:
        for problem in problems:
            try:
                learn(problem, reader.load(signals_of(problem.inputs), problem.output, rate))
            except InputError as error:
                failures[problem.name] = str(error)
                models.pop(problem.name, None)
        if not models:
            name, why = next(iter(failures.items()))
            with about(name):
                raise InputError(why)

    learn_all(fleet.problems, hints.rate)
    slowest = min(models, key=lambda name: recordings[name].rate or 0.0)
    rate = recordings[slowest].rate
    faster = [e for e in fleet.problems if e.name in models and recordings[e.name].rate != rate]
    learn_all(faster, rate)
    warnings = [f"{name} is left out: {why}" for name, why in failures.items()]
    if faster:
        names = listing(each.name for each in faster)
        warnings.append(f"the rate is that of {slowest}; fitted without it, {names} would get more")
    order = tuple(input.name for input in fleet.inputs)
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


def _with_sources(model: Model, problem: Subsystem) -> Model:
    inputs = {
        input.module.name: replace(model.inputs[input.module.name], source=input.signal.settings)
        for input in problem.inputs
    }
    output = problem.output
    return replace(model, inputs=inputs, output=output.source, output_source=output.settings)
