"""Choosing a recording's signals, and then trying them as ``misoid fit`` will."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...config.guesses import COMMANDING, Role
from ...config.nodes import MOST_PROCESSES
from ...config.sources import Signal
from ...errors import InputError, listing
from ...protocol.settings import AUTO, Module, Rules
from ...recordings.load import Recording, sampled
from ...recordings.series import Contents, Progress
from ...results.verdict import MIDDLING
from ..fitting import HOLDOUT, learned_and_scored
from ..probing import remedy
from ..silences import reading_of_silences
from .candidates import Candidate, candidates
from .ranking import Pairing, driven, ranked, reference_for

_SLOWER = 10  # An output that needs a rate so much lower than the first's would spoil that.


@dataclass
class Choice:
    """One output's signals as the fleet file is to have them, and the evidence."""

    pairing: Pairing
    output: Signal
    inputs: list[Signal]
    references: list[Signal | None]
    """For each input."""
    rate: float | None = None
    recorded_rate: float | None = None
    fit: float = 0.0
    """The middle of the trial's and the estimator's two. Each alone can be misled."""
    refusal: str = ""
    """Why these signals cannot be fitted as they are."""


@dataclass
class Draft:
    """The outputs and the inputs, and what else the trial has found."""

    choices: list[Choice]
    inputs: dict[str, tuple[Choice, int]]
    """By name: the output that says most of each one's settings, and its place there."""
    runners_up: list[Pairing]
    rate: float | None
    recorded_rate: float | None
    apart: list[Pairing]
    """Those that are driven too, but need another rate or find no room."""


def draft(
    contents: Contents, inputs: Sequence[Signal], outputs: Sequence[Signal], progress: Progress
) -> Draft:
    """Return a draft with the ``inputs`` and the ``outputs`` that are given, and else a choice."""
    signals = candidates(contents, {*inputs, *outputs}, progress)
    by_signal = {each.signal: each for each in signals}
    progress("trying", 0.0)
    causes, rest = [by_signal[e] for e in inputs], [e for e in signals if e.signal not in outputs]
    rankings = [ranked(rest, causes, [by_signal[each]]) for each in outputs]
    rankings = rankings or [ranked(signals, causes, [])]
    if not all(rankings):
        raise _no_plant(signals)
    choices = [_choice(each[0], signals, contents) for each in rankings]
    apart: list[Pairing] = []
    measured = not inputs and any(e.role is Role.MEASUREMENT for e in rankings[0][0].inputs)
    if not (outputs or measured) and choices[0].fit >= MIDDLING:
        choices, apart = _with_others(choices[0], rankings[0], signals, contents, progress)
    progress("trying", 1.0)
    placed = [*apart, *(each.pairing for each in choices)]
    others = [each for each in rankings[0] if each not in placed]
    slowest = min(choices, key=lambda each: each.rate or math.inf)
    # Where the unit is in doubt, a rate in the file would pass for the user's word on it.
    rate = None if contents.source.unit_in_doubt else slowest.rate
    used = _inputs(choices, causes or signals)
    return Draft(choices, used, others, rate, slowest.recorded_rate, apart)


def _with_others(
    first: Choice,
    pairings: Sequence[Pairing],
    signals: Sequence[Candidate],
    contents: Contents,
    progress: Progress,
) -> tuple[list[Choice], list[Pairing]]:
    """Return all the driven outputs in the recording's order, and those that cannot join them."""
    choices, apart, wanted = [first], [], driven(pairings)
    for number, pairing in enumerate(wanted[1:], 1):
        progress("trying", number / len(wanted))
        nodes = {e for p in (pairing, *(c.pairing for c in choices)) for e in (p.output, *p.inputs)}
        if len(nodes) > MOST_PROCESSES:
            apart += [pairing] if pairing.fits[-1] >= MIDDLING else []
        elif (choice := _choice(pairing, signals, contents)).fit >= MIDDLING:
            if choice.refusal or (choice.rate or 0) * _SLOWER < (first.rate or 0):
                apart.append(pairing)
            else:
                choices.append(choice)
    return sorted(choices, key=lambda each: signals.index(each.pairing.output)), apart


def _inputs(choices: Sequence[Choice], order: Sequence[Candidate]) -> dict[str, tuple[Choice, int]]:
    """One output's inputs stay in the order of their merit, and several's get this ``order``."""

    def told(use: tuple[Choice, int]) -> tuple[bool, bool]:
        choice, index = use
        return choice.references[index] is not None, choice.inputs[index].timeout != "auto"

    uses: dict[Candidate, list[tuple[Choice, int]]] = {}
    for choice in choices:
        for index, each in enumerate(choice.pairing.inputs):
            uses.setdefault(each, []).append((choice, index))
    ordered = sorted(uses, key=order.index) if choices[1:] else uses
    return {each.signal.name: max(uses[each], key=told) for each in ordered}


def _no_plant(signals: Sequence[Candidate]) -> InputError:
    commands = listing(each.signal.name for each in signals if each.role in COMMANDING)
    if commands and not any(each.may_be_output for each in signals):
        return InputError(
            f"only commands vary ({commands}); record what the plant does too, such as "
            "/odom or /joint_states, or name the output with --output"
        )
    return InputError(
        "a fleet needs two signals that vary, and are no times or counters; "
        "name them with --inputs and --output, and if the log begins at a step give "
        "`misoid fit` the level --before it"
    )


def _choice(pairing: Pairing, signals: Sequence[Candidate], contents: Contents) -> Choice:
    setpoints = [reference_for(each, pairing.output, signals) for each in pairing.inputs]
    found = Choice(
        pairing,
        _unwrapped(pairing.output),
        [_unwrapped(each) for each in pairing.inputs],
        [replace(each.signal, timeout="never") if each else None for each in setpoints],
    )
    try:
        _try(found, contents, [*pairing.inputs, *filter(None, setpoints), pairing.output])
    except InputError as error:
        found.refusal = str(error)
    return found


def _unwrapped(candidate: Candidate) -> Signal:
    if not candidate.wraps:
        return candidate.signal
    return replace(candidate.signal, transform="unwrap", period=candidate.wraps)


def _try(found: Choice, contents: Contents, used: Sequence[Candidate]) -> None:
    """Fit the signals, and put into the choice what that shows them to need."""
    references = list(filter(None, found.references))
    modules = [
        Module(signal.name, AUTO, references=int(reference is not None), curve=AUTO)
        for signal, reference in zip(found.inputs, found.references, strict=True)
    ]

    def load() -> Recording:
        source = replace(contents.source, series=[each.series for each in used], doubts=[])
        signals = [*found.inputs, *references, found.output]
        return sampled(source, signals, found.rate, {}).with_references(len(references))

    recording = load()
    found.rate = found.recorded_rate = recording.rate
    if silences := reading_of_silences(recording):
        for index in silences.inputs:
            found.inputs[index] = replace(found.inputs[index], **silences.settings)
        recording = load()
    # A position may need its derivative, or even its second, and that a lower rate.
    for _ in range(4):
        model = learned_and_scored(recording, modules, Rules(1.0), HOLDOUT.default)
        fits = [found.pairing.fits[-1], *(e for e in model.fit.values() if e is not None)]
        found.fit = max(statistics.median(fits), 0.0)
        needed = remedy(recording, modules, model)
        if needed.integrated and found.output.transform.count("derivative") < 2:
            transform = f"{found.output.transform},derivative".lstrip(",")
            found.output = replace(found.output, transform=transform)
        elif needed.rate and recording.highest_rate and found.rate == found.recorded_rate:
            found.rate = needed.rate
        else:
            return
        recording = load()
