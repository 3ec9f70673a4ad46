"""Which signals of a recording drive which: the outputs by merit, each with its inputs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, varies
from ..config.names import (
    COMMANDING,
    EFFORT,
    POSITION,
    VELOCITY,
    Role,
    quantity_of,
    role_of,
    spaced,
)
from ..config.sources import Signal
from ..identification.integrators import unit_roots
from ..identification.outliers import outlying_readings
from ..identification.responses import forward_filled, wanders
from ..model.verdict import MIDDLING
from ..recordings.series import Contents, Progress, Series
from ..signals.doubts import wrap_period
from ..signals.sampling import LARGEST, Sampler, hold_time
from .trial import MOST_INPUTS, Trial

_VALUES = 600_000  # Rows times signals, within ...
_ROWS = (3000, 20_000)  # ... these numbers of rows.
_FEWEST = 3  # Messages of an output.
_SAMPLED = 2000  # Messages that are enough to tell how a signal behaves.
TELLING = 20.0
"""The fit, in percent, under which a trial has shown nothing."""
_SHORTLIST, _LONGLIST, _MOST_COMPARED = 12, 40, 100
_USEFUL = 0.98  # Of the error without it: what an input must leave.
_ELSEWHERE = 0.85  # The same for one on another topic, which often repeats the first.
_CLEARLY = 0.05  # Of a signal's spread: by this much better a cause explains its effect.
_LAW = 0.7  # Of the error in a command from the output alone: what its setpoint must leave.
_SAME, _SEGMENTS = 0.95, 300  # A correlation, over so many segments of the record.
_PLACE = re.compile(r"\b(left|right|front|rear)\b")

# Points of fit that an output loses, since users who record it mostly mean another.
_DERIVED, _ECHO, _LIKE_AN_INPUT, _SHARED = 10.0, 40.0, 10.0, 3.0
_FRAME = re.compile(r"\b(transforms|pose position [xy])\b")  # A copy, or else not linear.
_SECONDARY = (
    (re.compile(r"\b(effort|torque|current|voltage|battery|accel\w*|magnetic)\b"), 20.0),
    (_FRAME, 15.0),
)
# ... and that it gains for being the quantity which its command names.
_KIN = 5.0
_QUANTITIES = {
    word: words
    for words in ("velocity velocities vel speed twist rpm", "position positions pos angle")
    for word in words.split()
}


@dataclass(frozen=True, eq=False)
class Candidate:
    """``values`` are on the common grid, unwrapped and without outliers."""

    signal: Signal
    role: Role
    series: Series
    values: Floats
    wraps: float
    """The period at which it wraps, or 0."""

    @cached_property
    def holds(self) -> bool:
        """Whether it mostly repeats its last value and then leaps, as a command does."""
        steps = np.abs(np.diff(forward_filled(self.series.values[: 10 * _SAMPLED])))
        if np.mean(steps == 0) < 0.5 or not steps.any():
            return False
        # A coarse sensor repeats itself too, but it moves on by a small part of its range.
        return bool(np.median(steps[steps > 0]) > 0.1 * self.values.std())

    @cached_property
    def drifts(self) -> bool:
        """Whether it moves so slowly that the record has few independent segments of it."""
        return wanders(self.values)

    @property
    def may_be_output(self) -> bool:
        return self.role in (Role.MEASUREMENT, Role.UNKNOWN) and len(self.series.values) >= _FEWEST

    def repeats(self, other: Candidate) -> bool:
        """Return whether its values are all another's, as those of a driver's echo are."""
        own = _sample(self.series.values).astype(np.float32)
        return bool(
            np.isin(own, forward_filled(other.series.values).astype(np.float32)).mean() > 0.99
        )


def candidates(
    contents: Contents, named: Collection[Signal], progress: Progress
) -> list[Candidate]:
    """Return those that the user has ``named``, and all that vary and are no times or counters."""
    found = []
    for signal, series in zip(contents.signals, contents.source.series, strict=True):
        role = role_of(signal.name, contents.source.types.get(signal.topic, ""))
        if signal not in named and (role is Role.NONE or not varies(series.values)):
            continue
        if signal in named or role is not Role.UNKNOWN or not _counts(series.values):
            found.append((signal, role, series))
    if not found:
        return []
    edges, made = _grid([(role, series) for _, role, series in found]), []
    for number, (signal, role, series) in enumerate(found):
        progress("comparing", number / len(found))
        values = _cleaned(series.values)
        period = wrap_period(values) or (0.0 if role in COMMANDING else _overflow(values))
        values = np.unwrap(values, period=period) if period else values
        made.append(Candidate(signal, role, series, _means(series.stamps, values, edges), period))
    return _as_a_controller_sees_them(made)


def _as_a_controller_sees_them(signals: list[Candidate]) -> list[Candidate]:
    """In a PID's own log, `input` is the plant's output. It shows by following the setpoint."""
    named = {spaced(signal.signal.name): signal for signal in signals}
    setpoints = [signal for signal in signals if signal.role is Role.REFERENCE]
    if not (setpoints and {"input", "output"} <= named.keys()):
        return signals
    pair = named["input"], named["output"]
    near, far = (np.abs(each.values - setpoints[0].values).mean() for each in pair)
    roles = dict(zip(pair, (Role.MEASUREMENT, Role.COMMAND), strict=True)) if near < far else {}
    return [replace(signal, role=roles.get(signal, signal.role)) for signal in signals]


def _sample(values: Floats) -> Floats:
    values = values[:: len(values) // _SAMPLED + 1]
    return values[np.abs(values) <= LARGEST]


def _counts(values: Floats) -> bool:
    """Return whether nearly all its steps are alike, as a clock's or a counter's are."""
    steps = np.diff(forward_filled(values[:_SAMPLED]))
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < 0.1 * usual) > 0.85)


def _overflow(values: Floats) -> float:
    """Return the power of two at which an encoder's count starts again, or 0."""
    span = np.ptp(values)
    if span < 200 or (_sample(values) % 1).any():
        return 0.0
    period = 2.0 ** np.ceil(np.log2(span))
    steps = np.abs(np.diff(values)) / period
    leaps = steps > 0.25
    return float(period) if 0 < leaps.mean() < 0.2 and steps[leaps].min() > 0.75 else 0.0


def _cleaned(values: Floats) -> Floats:
    """Return a signal that holds through its gaps, and through its outliers unless they are all."""
    values = forward_filled(np.where(np.abs(values) <= LARGEST, values, np.nan))
    cleaned = forward_filled(np.where(outlying_readings(values), np.nan, values))
    return cleaned if varies(cleaned) else values


def _grid(signals: list[tuple[Role, Series]]) -> Integers:
    """Return the edges of the rows: over the time of most signals, from the first command on."""
    spans = np.array([(series.stamps[0], series.stamps[-1]) for _, series in signals])
    counts = np.array([len(series.stamps) for _, series in signals])
    busy = spans[counts >= np.median(counts)]
    start, end = int(np.sort(busy[:, 0])[len(busy) // 2]), int(np.sort(busy[:, 1])[len(busy) // 2])
    first = min((int(s.stamps[0]) for role, s in signals if role is Role.COMMAND), default=start)
    start = first if start < first < end else start
    rows = max(min(counts.max() - 1, int(np.clip(_VALUES // len(signals), *_ROWS))), 2)
    return start + np.arange(rows + 1) * max((end - start) // rows, 1)


def _means(stamps: Integers, values: Floats, edges: Integers) -> Floats:
    """Return the rows of a signal that holds each value until the next, and its first before."""
    period = int(edges[1] - edges[0])
    sampler = Sampler(period, 0, after_timeout=values[0])
    sampler.add(stamps - edges[0], values)
    return sampler.take(len(edges) - 1, hold_time(np.inf, 0, period))


class TrialFit(NamedTuple):
    """An output with its inputs. ``fits`` are the trial's, in percent, as each input is added."""

    output: Candidate
    inputs: list[Candidate]
    fits: list[float]
    merit: float
    echo: bool
    indirect: bool
    """Whether it is explained as a derivative, or is a reading that users mostly do not mean."""
    passed_over: list[Candidate]
    """The other inputs that were tried, the best first."""


def ranked(
    signals: Sequence[Candidate], inputs: Sequence[Candidate], given: Sequence[Candidate]
) -> list[TrialFit]:
    """Return the best pairings first. ``inputs`` and the ``given`` outputs are the user's."""
    outputs = given or [signal for signal in signals if signal.may_be_output]
    if inputs:
        others = [output for output in outputs if output not in inputs]
        return _pairings(inputs, others, choose=False)
    roles = {role: [e for e in signals if e.role is role and e not in given] for role in Role}
    best: list[TrialFit] = []
    for pool, among in _pools(roles, outputs):
        found = _pairings(pool, among, choose=True)
        # It takes more to overrule what the names say.
        best = found if not best or (found and found[0].fits[-1] >= MIDDLING) else best
        if best and best[0].fits[-1] >= TELLING:
            break
    return best


def driven(pairings: Sequence[TrialFit]) -> list[TrialFit]:
    """Return the best pairing, and each other whose output may be driven and says something new."""
    best, *others = pairings
    found, least = [best], best.fits[-1] / 2
    sound = [e for e in pairings if e.fits[-1] >= least and not (e.echo or e.output.holds)]
    sound = [each for each in sound if not _FRAME.search(spaced(each.output.signal.name))]
    direct = {each.output for each in sound if not each.indirect}
    for each in (other for other in others if other in sound):
        causes, effects = {input for p in found for input in p.inputs}, {p.output for p in found}
        before = effects | direct if each.indirect else effects
        repeats = any(_one_integrates(each.output, other) for other in before)
        if not (repeats or each.output in causes or effects.intersection(each.inputs)):
            found.append(each)
    return found


def _one_integrates(first: Candidate, second: Candidate) -> bool:
    """Return whether they are one quantity, as a wheel's position and its velocity are."""

    def integrates(total: Floats, rate: Floats) -> bool:
        size = max(len(total) // _SEGMENTS, 1)
        pair = np.array([np.diff(total[::size]), np.diff(np.cumsum(rate)[::size])])
        pair -= pair.mean(axis=1, keepdims=True)
        return bool(abs(pair[0] @ pair[1]) > _SAME * np.linalg.norm(pair, axis=1).prod())

    return integrates(first.values, second.values) or integrates(second.values, first.values)


def _pools(
    roles: Mapping[Role, list[Candidate]], outputs: Sequence[Candidate]
) -> Iterator[tuple[list[Candidate], Sequence[Candidate]]]:
    """Yield where to look for inputs, the likeliest first, each time with the outputs to try."""
    for role in COMMANDING:
        if roles[role]:
            yield roles[role], outputs
    if roles[Role.UNKNOWN]:
        pool = _undriven(roles[Role.UNKNOWN][:_MOST_COMPARED], outputs)
        yield pool, [each for each in outputs if not (each.holds and each in pool)] or outputs
    if not any(roles[role] for role in COMMANDING) and roles[Role.MEASUREMENT]:
        # Among so many pairs, some that only drift would seem to explain each other.
        pool = sorted([*roles[Role.UNKNOWN], *roles[Role.MEASUREMENT]], key=_penalty)
        pool = [candidate for candidate in pool if not candidate.drifts] or pool
        yield pool[:_MOST_COMPARED], [output for output in outputs if not output.drifts] or outputs


def _undriven(pool: list[Candidate], outputs: Sequence[Candidate]) -> list[Candidate]:
    """Return the signals that no other explains better than they explain it.

    The others are effects. As an input, an effect would hide the cause that it shares.
    """
    values = np.array([candidate.values for candidate in pool])
    errors = np.array([Trial([each], values).errors([0]) for each in values])
    allowed = _may_drive(pool, [*pool, *outputs])[:, : len(pool)]
    driven = np.flatnonzero((allowed & (errors < errors.T - _CLEARLY)).any(axis=0))
    return [each for index, each in enumerate(pool) if each.holds or index not in driven] or pool


def _targets(outputs: Sequence[Candidate]) -> Floats:
    """Return the outputs, and then their derivatives: a position is explained only as one."""
    values = np.array([output.values for output in outputs])
    return np.vstack([values, np.diff(values, prepend=values[:, :1])])


def _pairings(
    pool: Sequence[Candidate], outputs: Sequence[Candidate], choose: bool
) -> list[TrialFit]:
    if not outputs:
        return []
    targets, count = _targets(outputs), len(outputs)
    alone = np.array([Trial([candidate.values], targets).errors([0]) for candidate in pool])
    if choose:
        alone[~np.tile(_may_drive(pool, outputs), 2)] = np.inf
    handicaps = np.array([[_penalty(e) + _LIKE_AN_INPUT * (e in pool) for e in outputs]] * 2)
    handicaps[1] += _DERIVED
    losses = 100 * alone.min(axis=0).reshape(2, count) + handicaps
    found = []
    # Of two that are equal, the later is the likelier: tables put the output last.
    likeliest = sorted(range(count), key=lambda k: (losses[:, k].min(), -k))
    telling = [k for k in likeliest[_SHORTLIST:_LONGLIST] if losses[:, k].min() < 100 - TELLING]
    for index in [*likeliest[:_SHORTLIST], *telling]:
        form = int(losses[:, index].argmin())
        errors = alone[:, form * count + index]
        order = np.argsort(errors, kind="stable")[:MOST_INPUTS] if choose else range(len(pool))
        if own := [pool[k] for k in order if not choose or np.isfinite(errors[k])]:
            inputs, fits = _added(own, targets[form * count + index], choose)
            found.append(_pairing(outputs[index], own, inputs, fits, handicaps[form, index]))
    return sorted(found, key=lambda each: -each.merit)


def _may_drive(causes: Sequence[Candidate], effects: Sequence[Candidate]) -> Flags:
    """Return which pairs could be a plant's; (causes, effects).

    One sensor's fields follow each other by arithmetic. Peers, such as motor1 and motor2, move
    together for a common reason, unless all the signals are only numbered.
    """
    families = {
        each: _PLACE.sub("", spaced(each.signal.name)).split() for each in (*causes, *effects)
    }
    several = len(set(map(tuple, families.values()))) > 1

    def may(cause: Candidate, effect: Candidate) -> bool:
        topic = cause.signal.topic
        one_sensor = cause.role is Role.MEASUREMENT and topic and topic == effect.signal.topic
        peers = several and families[cause] == families[effect]
        return not (cause is effect or one_sensor or peers)

    return np.array([[may(cause, effect) for effect in effects] for cause in causes])


def _added(
    pool: Sequence[Candidate], target: Floats, choose: bool
) -> tuple[list[Candidate], list[float]]:
    """Return the inputs that each add to those before, and the fits as they are added."""
    trial = Trial([candidate.values for candidate in pool[:MOST_INPUTS]], target[None])
    if not choose:
        counts = (min(count + 1, MOST_INPUTS) for count in range(len(pool)))
        return list(pool), [100 * (1 - trial.errors(range(count))[0]) for count in counts]
    chosen, errors = [0], [trial.errors([0])[0]]
    while rest := [index for index in range(len(pool)) if index not in chosen]:
        topics = {pool[index].signal.topic for index in chosen}
        left = np.array([trial.errors([*chosen, index])[0] for index in rest])
        bars = [_USEFUL if pool[index].signal.topic in topics else _ELSEWHERE for index in rest]
        best = int(np.argmin(left / bars))
        if left[best] >= bars[best] * errors[-1] - 1e-3:
            break
        chosen.append(rest[best])
        errors.append(left[best])
    if 100 * (1 - errors[-1]) < TELLING and pool[0].role is not Role.MEASUREMENT:
        # A trial that explains nothing, as of a sharp resonance, rules no input out.
        kept = [candidate for candidate in pool if candidate.signal.topic == pool[0].signal.topic]
        return _added(kept, target, choose=False)
    return [pool[index] for index in chosen], [100 * (1 - error) for error in errors]


def _pairing(
    output: Candidate,
    tried: list[Candidate],
    inputs: list[Candidate],
    fits: list[float],
    handicap: float,
) -> TrialFit:
    echo = fits[0] > 2 * TELLING and output.repeats(inputs[0])
    rest = [each for each in tried if each not in inputs]
    kin = bool(_quantities(output) & _quantities(inputs[0]))
    merit = fits[-1] - handicap - _ECHO * echo - _LIKE_AN_INPUT * output.holds + _KIN * kin
    merit -= _SHARED * (len(inputs) > 1)
    return TrialFit(output, inputs, fits, merit, echo, handicap > 0, rest)


def _penalty(output: Candidate) -> float:
    words = spaced(output.signal.name)
    return max((points for pattern, points in _SECONDARY if pattern.search(words)), default=0.0)


def _quantities(candidate: Candidate) -> set[str]:
    return {_QUANTITIES[w] for w in spaced(candidate.signal.name).split() if w in _QUANTITIES}


def position_loops(signals: Sequence[Candidate]) -> list[tuple[TrialFit, Candidate]]:
    """Return each position that a controller holds: with its command, and then its setpoint.

    The position hardly follows its command by itself, so the fit is that of the controller's law.
    """
    commands = [e for e in signals if e.role is Role.COMMAND]
    commands = commands or [e for e in signals if e.role is Role.UNKNOWN or _is(e, EFFORT)]
    found: dict[Candidate, tuple[TrialFit, Candidate]] = {}
    for setpoint in (each for each in signals if each.role is Role.REFERENCE):
        measured = [e for e in signals if e.may_be_output and not e.repeats(setpoint)]
        output = min(measured, key=partial(_distance, setpoint), default=None)
        if not output or _distance(setpoint, output) > 2 * setpoint.values.std():
            continue
        pool = [e for e in commands if e is not output and not _is_error(e, setpoint, output)]
        pool = [each for each in pool if not each.repeats(setpoint)]  # That is only passed on.
        if not pool or _is(output, VELOCITY) or _is(setpoint, VELOCITY):
            continue
        trial = Trial([setpoint.values, output.values], np.array([e.values for e in pool]))
        both, alone = trial.errors([0, 1]), trial.errors([1])
        fits = np.where(both < _LAW * alone, 100 * (1 - both), 0.0)
        command, fit = pool[fits.argmax()], float(fits.max())
        if fit >= MIDDLING and (_is(output, POSITION) or _integrates(command, output)):
            pairing = TrialFit(output, [command], [fit], fit, False, False, [])
            found.setdefault(output, (pairing, setpoint))
    return list(found.values())


def _is(candidate: Candidate, quantity: str) -> bool:
    signal = candidate.signal
    return quantity_of(signal.column or signal.field, signal.topic) == quantity


def _distance(first: Candidate, second: Candidate) -> float:
    return float(np.sqrt(np.mean((first.values - second.values) ** 2)))


def _is_error(signal: Candidate, setpoint: Candidate, output: Candidate) -> bool:
    error = setpoint.values - output.values
    return bool(np.std(signal.values - error) < _CLEARLY * error.std())


def _integrates(command: Candidate, output: Candidate) -> bool:
    return bool(unit_roots([command.values], output.values, np.arange(len(output.values))).count(0))


def reference_for(
    command: Candidate, output: Candidate, signals: Sequence[Candidate]
) -> Candidate | None:
    """Return the setpoint that the output follows, if the command is made from both."""
    distance = partial(_distance, output)
    setpoint = min((e for e in signals if e.role is Role.REFERENCE), key=distance, default=None)
    if not setpoint or command.role is Role.REFERENCE or command.repeats(setpoint):
        return None
    if distance(setpoint) > 2 * setpoint.values.std():
        return None
    if setpoint.signal.topic and setpoint.signal.topic == command.signal.topic:
        return setpoint  # A controller's state has both, and it does not just pass one on.
    trial = Trial([setpoint.values, output.values], command.values[None])
    by_setpoint, by_both = trial.errors([0])[0], trial.errors([0, 1])[0]
    fed_back = by_both < min(_USEFUL * by_setpoint - 1e-3, 1 - TELLING / 100)
    return setpoint if fed_back else None
