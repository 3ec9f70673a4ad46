"""Choosing a recording's signals, and then trying them as ``misoid fit`` will."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...config.guesses import COMMANDING
from ...config.sources import Signal
from ...errors import InputError, listing
from ...protocol.settings import AUTO, Module, Rules
from ...recordings.load import Recording, sampled
from ...recordings.series import Contents, Progress
from ..fitting import HOLDOUT, learned_and_scored
from ..probing import remedy
from ..silences import reading_of_silences
from .candidates import Candidate, candidates
from .ranking import Pairing, ranked, reference_for


@dataclass
class Draft:
    """The signals as the fleet file is to have them, and the evidence."""

    pairings: list[Pairing]
    """The one that is chosen, and then the runners-up."""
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


def draft(
    contents: Contents, inputs: Sequence[Signal], output: Signal | None, progress: Progress
) -> Draft:
    """Return a draft with the ``inputs`` and the ``output`` that are given, and else a choice."""
    signals = candidates(contents, {*inputs, *filter(None, [output])}, progress)
    by_signal = {each.signal: each for each in signals}
    progress("trying", 0.0)
    pairings = ranked(
        signals, [by_signal[each] for each in inputs], by_signal[output] if output else None
    )
    if not pairings:
        commands = listing(each.signal.name for each in signals if each.role in COMMANDING)
        if commands and not any(each.may_be_output for each in signals):
            raise InputError(
                f"only commands vary ({commands}); record what the plant does too, such as "
                "/odom or /joint_states, or name the output with --output"
            )
        raise InputError(
            "a fleet needs two signals that vary, and are no times or counters; "
            "name them with --inputs and --output, and if the log begins at a step give "
            "`misoid fit` the level --before it"
        )
    best = pairings[0]
    setpoints = [reference_for(each, best.output, signals) for each in best.inputs]
    found = Draft(
        pairings,
        _unwrapped(best.output),
        [_unwrapped(each) for each in best.inputs],
        [replace(each.signal, timeout="never") if each else None for each in setpoints],
    )
    progress("trying", 0.5)
    try:
        _try(found, contents, [*best.inputs, *filter(None, setpoints), best.output])
    except InputError as error:
        found.refusal = str(error)
    if contents.source.unit_in_doubt:  # A rate in the file would pass for the user's word on it.
        found.rate = None
    progress("trying", 1.0)
    return found


def _unwrapped(candidate: Candidate) -> Signal:
    if not candidate.wraps:
        return candidate.signal
    return replace(candidate.signal, transform="unwrap", period=candidate.wraps)


def _try(found: Draft, contents: Contents, used: Sequence[Candidate]) -> None:
    """Fit the signals, and put into the draft what that shows them to need."""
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
        fits = [found.pairings[0].fits[-1], *(e for e in model.fit.values() if e is not None)]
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
