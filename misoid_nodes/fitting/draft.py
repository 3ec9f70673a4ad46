"""Drafting a fleet file: choosing signals, trying them as ``misoid fit`` will, and the text."""

import json
import math
import re
import statistics
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..config.names import COMMANDING, Role
from ..config.nodes import MOST_PROCESSES
from ..config.sources import Signal
from ..errors import InputError, listing, printable
from ..identification.settings import AUTO, FUSION, Module, Rules
from ..model.verdict import MIDDLING
from ..recordings.load import Recording, sampled
from ..recordings.series import Contents, Progress
from .doubts import reading_of_silences
from .fitting import HOLDOUT, learned_and_scored
from .probing import remedy
from .ranking import Candidate, TrialFit, candidates, driven, position_loops, ranked, reference_for

_SLOWER = 10  # An output that needs a rate so much lower than the first's would spoil that.
_CLOSE = 5.0  # Points of merit.
_RUNNERS_UP = 5
_NAME_WORDS = 4  # The last words of a topic and its field, which name a signal.
_FEW = 4  # Inputs, all of which each output gets. A trial can miss a weak link.
_ASK = "If you mean other signals, name them with --inputs and --output."


@dataclass
class Choice:
    """One output's signals as the fleet file is to have them, and the evidence."""

    pairing: TrialFit
    output: Signal
    inputs: list[Signal]
    references: list[Signal | None]
    """For each input."""
    rate: float | None = None
    recorded_rate: float | None = None
    fit: float = 0.0
    """The middle of the trial's and the estimator's two. Each alone can be misled."""
    integrators: int = 0
    is_loop: bool = False
    """Whether it was found as a position loop, and not by how well its inputs explain it."""
    refusal: str = ""
    """Why these signals cannot be fitted as they are."""


@dataclass
class Draft:
    """The outputs and the inputs, and what else the trial has found."""

    choices: list[Choice]
    inputs: dict[str, tuple[Choice, int]]
    """By name: the output that says most of each one's settings, and its place there."""
    runners_up: list[TrialFit]
    rate: float | None
    recorded_rate: float | None
    apart: list[TrialFit]
    """Those that are driven too, but need another rate or find no room."""


def draft(
    contents: Contents, inputs: Sequence[Signal], outputs: Sequence[Signal], progress: Progress
) -> Draft:
    """Return a draft with the ``inputs`` and the ``outputs`` that are given, and else a choice."""
    signals = candidates(contents, {*inputs, *outputs}, progress)
    by_signal = {signal.signal: signal for signal in signals}
    progress("trying", 0.0)
    causes, rest = [by_signal[e] for e in inputs], [e for e in signals if e.signal not in outputs]
    loops = [e for e in position_loops(signals) if not outputs or e[0].output.signal in outputs]
    if loops and not inputs and len(loops) >= len(outputs):
        # Each joint is tuned with the others held, so it gets only its own command.
        held = [_choice(e, signals, contents, own) for e, own in loops[: MOST_PROCESSES // 2]]
        return _at_one_rate(held, signals, contents, [], [])
    rankings = [ranked(rest, causes, [by_signal[output]]) for output in outputs]
    rankings = rankings or [ranked(signals, causes, [])]
    if not all(rankings):
        raise _no_plant(signals)
    choices = [_choice(each[0], signals, contents) for each in rankings]
    apart: list[TrialFit] = []
    measured = not inputs and any(input.role is Role.MEASUREMENT for input in rankings[0][0].inputs)
    if not (outputs or measured) and choices[0].fit >= MIDDLING:
        choices, apart = _with_others(choices[0], rankings[0], signals, contents, progress)
    progress("trying", 1.0)
    placed = [*apart, *(choice.pairing for choice in choices)]
    others = [each for each in rankings[0] if each not in placed]
    return _at_one_rate(choices, causes or signals, contents, others, apart)


def _at_one_rate(
    choices: list[Choice],
    order: Sequence[Candidate],
    contents: Contents,
    others: list[TrialFit],
    apart: list[TrialFit],
) -> Draft:
    slowest = min(choices, key=lambda each: each.rate or math.inf)
    # Where the unit is in doubt, a rate in the file would pass for the user's word on it.
    rate = None if contents.source.unit_in_doubt else slowest.rate
    return Draft(choices, _inputs(choices, order), others, rate, slowest.recorded_rate, apart)


def _with_others(
    first: Choice,
    pairings: Sequence[TrialFit],
    signals: Sequence[Candidate],
    contents: Contents,
    progress: Progress,
) -> tuple[list[Choice], list[TrialFit]]:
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
        for index, input in enumerate(choice.pairing.inputs):
            uses.setdefault(input, []).append((choice, index))
    ordered = sorted(uses, key=order.index) if choices[1:] else uses
    return {each.signal.name: max(uses[each], key=told) for each in ordered}


def _no_plant(signals: Sequence[Candidate]) -> InputError:
    commands = listing(signal.signal.name for signal in signals if signal.role in COMMANDING)
    if commands and not any(signal.may_be_output for signal in signals):
        return InputError(
            f"only commands vary ({commands}); record what the plant does too, such as "
            "/odom or /joint_states, or name the output with --output"
        )
    return InputError(
        "a fleet needs two signals that vary, and are no times or counters; "
        "name them with --inputs and --output, and if the log begins at a step give "
        "`misoid fit` the level --before it"
    )


def _choice(
    pairing: TrialFit,
    signals: Sequence[Candidate],
    contents: Contents,
    held_at: Candidate | None = None,
) -> Choice:
    setpoints = [held_at or reference_for(e, pairing.output, signals) for e in pairing.inputs]
    found = Choice(
        pairing,
        _unwrapped(pairing.output),
        [_unwrapped(input) for input in pairing.inputs],
        [replace(each.signal, timeout="never") if each else None for each in setpoints],
        is_loop=held_at is not None,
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
    for _ in range(2):
        model = learned_and_scored(recording, modules, Rules(1.0), HOLDOUT.default)
        fits = [found.pairing.fits[-1], *(e for e in model.fit.values() if e is not None)]
        found.fit, found.integrators = max(statistics.median(fits), 0.0), model.integrators
        lower = found.rate == found.recorded_rate and remedy(recording, modules, model).rate
        if not (lower and recording.highest_rate):
            return
        found.rate = lower
        recording = load()


def doubts(draft: Draft, chosen_inputs: bool) -> Iterator[str]:
    """Yield where the evidence is weak. ``chosen_inputs`` is false if the user has named them."""
    for choice in draft.choices:
        yield from _doubts_of(choice, draft.runners_up, chosen_inputs)
    if apart := listing(each.output.signal.name for each in draft.apart):
        yield (
            f"The inputs also drive {apart}, which cannot share this fleet's rate or its "
            "processes. Draft another fleet for that, with --output."
        )
    if draft.recorded_rate and not draft.rate:
        yield "The time column's unit is a guess, so no rate is drafted. Give --time-unit."
    elif not (draft.rate or draft.choices[0].refusal):
        yield "The table has no time column. How many rows are there in a second? Give it as rate."


def _doubts_of(choice: Choice, others: list[TrialFit], chosen_inputs: bool) -> Iterator[str]:
    best = choice.pairing
    output, inputs = best.output.signal.name, _names(best)
    if choice.refusal:
        yield f"These signals cannot be fitted yet: {choice.refusal}."
    elif choice.fit < MIDDLING and not choice.is_loop:
        yield (
            f"The evidence is weak: {inputs} explains only {int(choice.fit)}% of {output}. Is the "
            f"command recorded, and does it move the plant? {_ASK}"
        )
    if best.echo:
        yield f"{output} only repeats its command. Is the plant's own sensor recorded? {_ASK}"
    chosen_inputs &= not choice.is_loop
    if chosen_inputs and any(input.role is Role.MEASUREMENT for input in best.inputs):
        yield (
            "No command is recorded, so this relates one measurement to another and is no model of "
            f"how the plant is driven. Can you record the command too? {_ASK}"
        )
    elif chosen_inputs and _may_be_reversed(best, others):
        yield f"It is not clear that {inputs} drives {output}, and not the reverse. {_ASK}"


def _may_be_reversed(best: TrialFit, others: list[TrialFit]) -> bool:
    """A trial shows that signals move together. Only a name, or steps, tell the cause for sure."""
    unnamed = best.output.role is Role.UNKNOWN and best.inputs[0].role is Role.UNKNOWN
    close = any(e.output in best.inputs and e.merit > best.merit - _CLOSE for e in others)
    steps = best.inputs[0].holds and not best.output.holds
    return close or (unnamed and (bool(best.output.signal.topic) or not steps))


def fleet_file(draft: Draft, questions: list[str]) -> str:
    """Return the file's text."""
    lines = _comment("Drafted from a trial fit. Check that these are the signals that you mean.")
    for question in questions:
        lines += _comment(question)
    taken, first, several = {FUSION}, draft.choices[0], len(draft.choices) > 1
    names = {name: _node_name(e.inputs[k], taken) for name, (e, k) in draft.inputs.items()}
    lines += ["", _rate(draft)]
    if several:
        lines += ["outputs:", *(e for own in draft.choices for e in _output(own, names, taken))]
    else:
        lines += [*_comment(_why_output(first)), f"output: {_source(first.output)}"]
    lines.append("inputs:")
    for name, (choice, index) in draft.inputs.items():
        reference = choice.references[index]
        more = f", reference: {_text(reference.source)}" if reference else ""
        lines += _comment(_why_input(choice, index, alone=not several), "  ")
        lines.append(f"  {names[name]}: {_source(choice.inputs[index], more)}")
    tried = (each.signal.name for each in first.pairing.passed_over)
    if unused := listing(name for name in tried if name not in names):
        lines += _comment(f"Left out, since they add next to nothing: {unused}.", "  ")
    if others := [each for each in draft.runners_up if each.fits[-1] >= 1][:_RUNNERS_UP]:
        lines += ["", *_comment("Runners-up. Draft one with `misoid inspect --output NAME`.")]
        for other in others:
            lines.append(printable(f"#   {other.output.signal.name}  {_evidence(other)}"))
    return "\n".join(lines) + "\n"


def _output(choice: Choice, inputs: dict[str, str], taken: set[str]) -> list[str]:
    own = [inputs[input.name] for input in choice.inputs]
    apart = choice.is_loop or len(inputs) > max(len(own), _FEW)
    more = f", from: [{', '.join(own)}]" if apart else ""
    entry = f"  {_node_name(choice.output, taken)}: {_source(choice.output, more)}"
    return [*_comment(_why_output(choice), "  "), entry]


def _comment(text: str, indent: str = "") -> list[str]:
    parts = textwrap.wrap(printable(text), 96, break_long_words=False, break_on_hyphens=False)
    return [f"{indent}# {part}" for part in parts]


def _names(pairing: TrialFit) -> str:
    return listing(input.signal.name for input in pairing.inputs)


def _evidence(pairing: TrialFit) -> str:
    echo = ", which it only repeats" if pairing.echo else ""
    return f"{pairing.fits[-1]:.0f}% from {_names(pairing)}{echo}"


def _rate(draft: Draft) -> str:
    if draft.rate is None:
        return "# rate: in Hz. Without it, `misoid fit` takes what it can from the data."
    why = "from the data"
    if draft.rate != draft.recorded_rate:
        why = f"which suits a response that is slow for the data's {draft.recorded_rate:.6g}"
    return f"rate: {draft.rate:.12g}  # Hz, {why}"


def _why_output(choice: Choice) -> str:
    best = choice.pairing
    why = (
        f"{best.output.role.value.capitalize()}, of which the trial explains {best.fits[-1]:.0f}%."
    )
    if choice.is_loop:
        why = f"It follows a setpoint, and the model explains {choice.fit:.0f}% of it."
    if "unwrap" in choice.output.transform:
        why += " It wraps, and is unwrapped."
    if choice.integrators:
        why += f" It integrates{' twice' * (choice.integrators == 2)}, which the model allows for."
    return why


def _why_input(choice: Choice, index: int, alone: bool) -> str:
    """The fits that it adds are told only if its output is ``alone``."""
    fits, signal = choice.pairing.fits, choice.inputs[index]
    why = f"{choice.pairing.inputs[index].role.value.capitalize()}."
    if choice.is_loop:
        why = "A command."
    elif alone and index:
        why += f" With it, the fit goes from {fits[index - 1]:.0f}% to {fits[index]:.0f}%."
    elif alone:
        why += f" By itself it explains {fits[0]:.0f}%."
    if signal.timeout != "auto":
        stops = signal.released is not None
        why += " The plant stops when it is silent." if stops else " It holds while it is silent."
    if choice.references[index]:
        why += " A controller makes it from the output and this reference."
    return why


def _node_name(signal: Signal, taken: set[str]) -> str:
    words = re.findall("[A-Za-z0-9]+", signal.name.replace(":twist", "").removesuffix(":data"))
    short = list(dict.fromkeys(words[::-1]))[_NAME_WORDS - 1 :: -1] if signal.topic else words
    name = re.sub("^(?![A-Za-z])", "u", "_".join(words if "_".join(short) in taken else short))[:90]
    name += f"_{len(taken)}" if name in taken else ""
    taken.add(name)
    return name


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _source(signal: Signal, more: str = "") -> str:
    settings = signal.settings
    if signal.transform:
        settings["transform"] = signal.transform.split(",")
    return "{" + ", ".join(f"{key}: {_text(value)}" for key, value in settings.items()) + more + "}"
