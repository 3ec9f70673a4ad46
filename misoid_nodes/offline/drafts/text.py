"""A draft as a fleet file, with the reasons as comments."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator

from ...config.guesses import Role
from ...config.sources import Signal
from ...errors import listing
from ...protocol.settings import FUSION
from ...results.verdict import MIDDLING
from ...views.terminal import printable
from .draft import Choice, Draft
from .ranking import Pairing

_CLOSE = 5.0  # Points of merit.
_RUNNERS_UP = 5
_NAME_WORDS = 4  # The last words of a topic and its field, which name a signal.
_FEW = 4  # Inputs, all of which each output gets. A trial can miss a weak link.
_ASK = "If you mean other signals, name them with --inputs and --output."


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


def _doubts_of(choice: Choice, others: list[Pairing], chosen_inputs: bool) -> Iterator[str]:
    best = choice.pairing
    output, inputs = best.output.signal.name, _names(best)
    if choice.refusal:
        yield f"These signals cannot be fitted yet: {choice.refusal}."
    elif choice.fit < MIDDLING:
        yield (
            f"The evidence is weak: {inputs} explains only {int(choice.fit)}% of {output}. Is the "
            f"command recorded, and does it move the plant? {_ASK}"
        )
    if best.echo:
        yield f"{output} only repeats its command. Is the plant's own sensor recorded? {_ASK}"
    if chosen_inputs and any(each.role is Role.MEASUREMENT for each in best.inputs):
        yield (
            "No command is recorded, so this relates one measurement to another and is no model of "
            f"how the plant is driven. Can you record the command too? {_ASK}"
        )
    elif chosen_inputs and _may_be_reversed(best, others):
        yield f"It is not clear that {inputs} drives {output}, and not the reverse. {_ASK}"


def _may_be_reversed(best: Pairing, others: list[Pairing]) -> bool:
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
        for each in others:
            lines.append(printable(f"#   {each.output.signal.name}  {_evidence(each)}"))
    return "\n".join(lines) + "\n"


def _output(choice: Choice, inputs: dict[str, str], taken: set[str]) -> list[str]:
    own = [inputs[each.name] for each in choice.inputs]
    more = f", from: [{', '.join(own)}]" if len(inputs) > max(len(own), _FEW) else ""
    entry = f"  {_node_name(choice.output, taken)}: {_source(choice.output, more)}"
    return [*_comment(_why_output(choice), "  "), entry]


def _comment(text: str, indent: str = "") -> list[str]:
    parts = textwrap.wrap(printable(text), 96, break_long_words=False, break_on_hyphens=False)
    return [f"{indent}# {part}" for part in parts]


def _names(pairing: Pairing) -> str:
    return listing(each.signal.name for each in pairing.inputs)


def _evidence(pairing: Pairing) -> str:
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
    if "unwrap" in choice.output.transform:
        why += " It wraps, and is unwrapped."
    if "derivative" in choice.output.transform:
        why += " It integrates, so the model is of its derivative."
    return why


def _why_input(choice: Choice, index: int, alone: bool) -> str:
    """The fits that it adds are told only if its output is ``alone``."""
    fits, signal = choice.pairing.fits, choice.inputs[index]
    why = f"{choice.pairing.inputs[index].role.value.capitalize()}."
    if alone and index:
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
