"""Identifying a model from a whole recording, and scoring it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..config import schema
from ..config.fleet import check_filters, make_module, make_rules, read_curves
from ..errors import InputError
from ..estimation.regression import usable_samples
from ..identification.settings import MOST_WINDOW, Module, Rules
from ..identification.window import OUTPUT_OUTLIERS
from ..model.checks import Facts, applies, judged
from ..model.model import Model, as_scored
from ..model.verdict import conclude
from ..recordings.arrays import Column, named_columns, recording_of
from ..recordings.load import Recording
from ..recordings.series import Progress, no_progress
from ..signals.doubts import Doubt
from .doubts import (
    asking_for_level,
    check_for_copies,
    from_one_reading,
    missed_step,
    reading_of_silences,
    with_sensed_terms,
)
from .learning import Learn, learn_centrally, learn_in_memory
from .probing import advised, remedy
from .scoring import at_least_a_constant, attenuation, scored

METHOD = schema.Setting(schema.choice("auto", "paper", "central", "batch"), "auto", "")
HOLDOUT = schema.Setting(schema.number(0, 0.95), 0.3, "")
_MOST_SQUARED_TAPS = 4 * 4096**2
_FILLING = "before the filters had filled"
_ON_GAPS = (
    "if a signal holds until its next message set timeout: never on it, and if the plant stops by "
    "itself set timeout and after_timeout"
)
_MOST_AUTOMATIC_VALUES = 1 << 21  # Rows times automatic inputs in a window: about 0.7 GB.


def fit(
    inputs: Any,
    output: Any,
    taps: int | str | Sequence[int | str] | Mapping[str, int | str] | None = None,
    *,
    delay: int | Sequence[int] | Mapping[str, int] = 0,
    curves: str | Sequence[str] | Mapping[str, str] | None = None,
    references: Mapping[str, Any] | None = None,
    integrators: int | str = "auto",
    rate: float | None = None,
    method: str = "auto",
    holdout: float = 0.3,
    memory: float = 0.0,
    window: int = 0,
    error_bars: bool = True,
    block: int = Rules.block,
    sigma: float = Rules.sigma,
    gamma: float = Module.gamma,
    initial_covariance: float = Module.initial_covariance,
) -> Model:
    """Identify y = offset + Σᵢ Bᵢ(q)uᵢ from evenly spaced samples. NaN marks a gap.

    A pandas time index is used as a table's time column is: it gives the rate and the gaps, and
    lines the signals up.

    Args:
        inputs: Signals by name, each (N,); or an array (N, m), whose columns are u1, u2, ….
        output: y, (N,).
        taps: For every input, for each in order, or by name. ``"auto"`` finds the dead time, and
            the length and smoothness of the response. That is the default, but for the methods
            other than ``auto``, which take 10.
        delay: Likewise; coefficient j multiplies u(t − delay − j).
        curves: ``"auto"`` learns a dead band, a limit or another static curve before each filter,
            if the data clearly shows one. That is the default with automatic taps, and ``"none"``
            turns it off. For some inputs only, give ``{"left": "auto"}``.
        references: For inputs that come from a controller, by name: the outside signals that
            drive it, such as its setpoint; (N,) or (N, r).
        integrators: How many lie between the inputs and y, as before a position: 0, 1 or 2.
            ``"auto"`` finds that, with automatic taps. The filters are those of that derivative.
        rate: Samples per second. Without it or a time index, times are in samples.
        method: ``auto``, ``paper``, ``central`` or ``batch``.
        holdout: The fraction at the end that is only scored, not learned from.

    The other arguments are the fleet file's settings of the same names.

    Raises:
        InputError: A setting is out of range, or the data cannot determine a model.
    """
    signals = named_columns(inputs)
    measured, *more = named_columns(_as_column(output), what="output").values()
    if more:
        raise InputError("output: got several columns; use fit_network for several outputs")
    given = {"memory": memory, "window": window, "error_bars": error_bars, "block": block}
    given |= {"sigma": sigma, "rate": 1.0 if rate is None else rate}
    values = schema.read_settings(schema.RULES, given) | {"method": METHOD.read(method, "method")}
    values["integrators"] = schema.INTEGRATORS.read(integrators, "integrators")
    keys = {**schema.FILTER, **schema.FILTER_DEFAULTS}
    modules, outside = [], _references(references or {}, signals)
    curved = read_curves({} if curves is None else curves, list(signals), "curves")
    for name, own_taps, own_delay in zip(
        signals, each_of(taps, signals, "taps"), each_of(delay, signals, "delay"), strict=True
    ):
        own: dict[str, Any] = {"taps": own_taps, "delay": own_delay}
        own |= {"gamma": gamma, "initial_covariance": initial_covariance}
        own = schema.read_settings(keys, own, f"{name}.")
        own |= {"name": name, "curve": curved.get(name, ""), "references": len(outside[name])}
        modules.append(make_module(own, values["method"]))
    setpoints = [each for own in outside.values() for each in own]
    columns = [*signals.items(), *setpoints, ("output", measured)]
    recording = recording_of(columns, rate and values["rate"], "inputs and output")
    recording = recording.with_references(len(setpoints))
    model, _ = identify(recording, modules, make_rules(values), HOLDOUT.read(holdout, "holdout"))
    return model


def _as_column(output: Any) -> Any:
    return output[0] if isinstance(output, np.ndarray) and output.shape[:-1] == (1,) else output


def _references(given: Any, signals: Mapping[str, Column]) -> dict[str, list[tuple[str, Column]]]:
    if not isinstance(given, Mapping):
        raise InputError('references: expected them by input, such as {"effort": setpoint}')
    schema.refuse_unknown(given, signals, "references.")
    found: dict[str, list[tuple[str, Column]]] = {name: [] for name in signals}
    for name, own in given.items():
        what, length = f"references.{name}", len(signals[name].values)
        for column in named_columns(own, what=what).values():
            if column.index is None and len(column.values) != length:
                raise InputError(f"{what}: got {len(column.values)} samples, not {length}")
            found[name].append((what, column))
    return found


def each_of(value: Any, signals: Mapping[str, Any], what: str) -> list[Any]:
    """Return an argument for each signal, given it for all, in order or by name."""
    if isinstance(value, Mapping):
        schema.refuse_unknown(value, signals, f"{what}.")
        if what == "taps" and len(value) < len(signals):
            raise InputError("taps: expected an entry for every input")
        return [value.get(name) for name in signals]
    if np.ndim(value) and len(value) != len(signals):
        raise InputError(f"{what}: got {len(value)} values for {len(signals)} inputs")
    return list(value) if np.ndim(value) else [value] * len(signals)


def identify(
    recording: Recording,
    modules: Sequence[Module],
    rules: Rules,
    holdout: float,
    learn: Learn | None = None,
    progress: Progress = no_progress,
) -> tuple[Model, Recording]:
    """Learn from the start of a recording, by default in memory, and score on the rest.

    The recording comes back at a lower rate, if the response needs one and none was given.
    """
    model = learned_and_scored(recording, modules, rules, holdout, learn, progress)
    found = remedy(recording, modules, model)
    if found.rate and recording.at_rate and all(module.automatic for module in modules):
        recording = recording.at_rate(found.rate).with_references(len(recording.references))
        return identify(recording, modules, rules, holdout, learn, progress)
    return advised(model, found, recording), recording


def learned_and_scored(
    recording: Recording,
    modules: Sequence[Module],
    rules: Rules,
    holdout: float,
    learn: Learn | None = None,
    progress: Progress = no_progress,
) -> Model:
    """Return the model at the recording's rate, before any remedy is looked for."""
    split = recording.training_length(holdout)
    inputs, output = [signal[:split] for signal in recording.inputs], recording.output[:split]
    rules = replace(rules, rate=recording.rate or 1.0, recording=split, paused=False)
    _check_size(modules, rules)
    doubts = [*recording.doubts, *check_for_copies(recording, modules)]
    automatic = sum(module.automatic for module in modules)
    if automatic * split > _MOST_AUTOMATIC_VALUES and not (rules.window or rules.memory):
        rules = replace(rules, window=max(_MOST_AUTOMATIC_VALUES // automatic, 8192))
    reading = reading_of_silences(recording)
    silences = reading.advice([module.name for module in modules]) if reading else ""
    # The time between runs was never there to be lost.
    real = (
        slice(None) if recording.added is None else np.isfinite(output) | ~recording.added[:split]
    )
    dropped, lost = _dropped(
        modules, rules, [input[real] for input in inputs], output[real], silences
    )
    learn = learn or (learn_in_memory if rules.method in ("auto", "paper") else learn_centrally)
    channels = [*inputs, *(signal[:split] for signal in recording.references)]
    model = learn(modules, rules, channels, output, progress)
    warnings = [*recording.warnings, *model.warnings]
    if lost > 0.2 * split or (silences and lost > 0.05 * split):
        warnings.append(f"gaps cost {lost / split:.0%} of the samples; {silences or _ON_GAPS}")
    elif reading and reading.stops:
        warnings.append(silences)
    dropped |= {OUTPUT_OUTLIERS: 0, **model.dropped}
    late = dict(zip(model.inputs, recording.lateness, strict=False))
    model = replace(
        model,
        inputs={n: replace(link, lateness=late.get(n, 0.0)) for n, link in model.inputs.items()},
        method=rules.method,
        sample_time=1 / recording.rate if recording.rate else None,
        dropped=dropped,
        warnings=tuple(warnings),
    )
    moves = replace(recording, output=as_scored(model, recording.output))
    model = scored(at_least_a_constant(model, moves, split), moves, split)
    if recording.step:
        model = from_one_reading(model, recording.step)
    elif missed_step(recording):
        model = asking_for_level(model)
    model = conclude(with_sensed_terms(model, recording), attenuation(model, moves))
    return _doubted(model, doubts)


def _doubted(model: Model, doubts: Sequence[Doubt]) -> Model:
    inputs, warnings = {}, list(model.warnings)
    for index, (name, link) in enumerate(model.inputs.items()):
        own = [doubt for doubt in doubts if doubt.input in (None, index) and applies(doubt, link)]
        inputs[name] = judged(Facts(link, doubts=own))
        warnings += [doubt.text for doubt in own]
    return replace(model, inputs=inputs, warnings=tuple(dict.fromkeys(warnings)))


def _check_size(modules: Sequence[Module], rules: Rules) -> None:
    if len(modules) > schema.MOST_INPUTS or rules.recording > MOST_WINDOW:
        raise InputError(
            f"got {len(modules):,} inputs of {rules.recording:,} samples; "
            f"the limits are {schema.MOST_INPUTS:,} and {MOST_WINDOW:,}"
        )
    if sum(module.size**2 for module in modules) > _MOST_SQUARED_TAPS:
        raise InputError(
            "too many taps: their squares may add up to those of 4 inputs of 4096; "
            "lower the rate, or skip a dead time with delay"
        )
    check_filters(rules, modules)


def _needed(module: Module) -> int:
    """Return how many samples running an input must have for the last to be learned from."""
    return 1 if module.automatic else module.width


def _dropped(
    modules: Sequence[Module], rules: Rules, inputs: Sequence[Floats], output: Floats, silences: str
) -> tuple[dict[str, int], int]:
    """Count the samples that are not whole, by their first reason, and all that gaps have cost.

    Too few others are refused.
    """
    left = np.ones(len(output), bool)
    left[: max(_needed(module) + module.delay for module in modules) - 1] = False
    dropped = {_FILLING: int(np.sum(~left))}
    dropped["in gaps of the output"] = int(np.sum(left & np.isnan(output)))
    left &= np.isfinite(output)
    whole = left.copy()
    for module, signal in zip(modules, inputs, strict=True):
        if np.isnan(signal).any():
            usable = usable_samples([signal], output, [_needed(module)], [module.delay])
            dropped[f"in or after gaps of {module.name}"] = int(np.sum(whole & ~usable))
            whole &= usable
    learned = left if rules.on_missing == "continue" and whole.any() else whole
    parameters = sum(module.size for module in modules)
    if learned.sum() <= parameters + 1:
        worst = max(dropped, key=dropped.__getitem__)
        why = f" ({dropped[worst]:,} more are {worst})" if dropped[worst] else ""
        fix = "record for longer, use fewer taps, or hold out less"
        if worst != _FILLING:
            fix = silences or _ON_GAPS
        raise InputError(
            f"too few samples: {learned.sum():,} to learn {parameters:,} coefficients from{why}; "
            f"{fix}"
        )
    dropped = dropped if learned is whole else dict(list(dropped.items())[:2])
    return dropped, sum(dropped.values()) - dropped[_FILLING]
