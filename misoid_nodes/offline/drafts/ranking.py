"""Which signals drive which: the outputs in order of merit, each with its inputs."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...config.guesses import COMMANDING, Role, spaced
from ...estimation.arrays import Flags, Floats
from ...results.verdict import MIDDLING
from ..trial import MOST_INPUTS, Trial
from .candidates import Candidate

TELLING = 20.0
"""The fit, in percent, under which a trial has shown nothing."""
_SHORTLIST, _LONGLIST, _MOST_COMPARED = 12, 40, 100
_USEFUL = 0.98  # Of the error without it: what an input must leave.
_ELSEWHERE = 0.85  # The same for one on another topic, which often repeats the first.
_CLEARLY = 0.05  # Of a signal's spread: by this much better a cause explains its effect.
_SAME, _STRETCHES = 0.95, 300  # A correlation, over so many stretches of the record.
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


class Pairing(NamedTuple):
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
) -> list[Pairing]:
    """Return the best pairings first. ``inputs`` and the ``given`` outputs are the user's."""
    outputs = given or [each for each in signals if each.may_be_output]
    if inputs:
        others = [each for each in outputs if each not in inputs]
        return _pairings(inputs, others, choose=False)
    roles = {role: [e for e in signals if e.role is role and e not in given] for role in Role}
    best: list[Pairing] = []
    for pool, among in _pools(roles, outputs):
        found = _pairings(pool, among, choose=True)
        # It takes more to overrule what the names say.
        best = found if not best or (found and found[0].fits[-1] >= MIDDLING) else best
        if best and best[0].fits[-1] >= TELLING:
            break
    return best


def driven(pairings: Sequence[Pairing]) -> list[Pairing]:
    """Return the best pairing, and each other whose output may be driven and says something new."""
    best, *others = pairings
    found, least = [best], best.fits[-1] / 2
    sound = [e for e in pairings if e.fits[-1] >= least and not (e.echo or e.output.holds)]
    sound = [each for each in sound if not _FRAME.search(spaced(each.output.signal.name))]
    direct = {each.output for each in sound if not each.indirect}
    for each in (each for each in others if each in sound):
        causes, effects = {e for p in found for e in p.inputs}, {p.output for p in found}
        before = effects | direct if each.indirect else effects
        repeats = any(_one_integrates(each.output, other) for other in before)
        if not (repeats or each.output in causes or effects.intersection(each.inputs)):
            found.append(each)
    return found


def _one_integrates(first: Candidate, second: Candidate) -> bool:
    """Return whether they are one quantity, as a wheel's position and its velocity are."""

    def integrates(total: Floats, rate: Floats) -> bool:
        size = max(len(total) // _STRETCHES, 1)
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
        pool = [each for each in pool if not each.drifts] or pool
        yield pool[:_MOST_COMPARED], [each for each in outputs if not each.drifts] or outputs


def _undriven(pool: list[Candidate], outputs: Sequence[Candidate]) -> list[Candidate]:
    """Return the signals that no other explains better than they explain it.

    The others are effects. As an input, an effect would hide the cause that it shares.
    """
    values = np.array([each.values for each in pool])
    errors = np.array([Trial([each], values).errors([0]) for each in values])
    allowed = _may_drive(pool, [*pool, *outputs])[:, : len(pool)]
    driven = np.flatnonzero((allowed & (errors < errors.T - _CLEARLY)).any(axis=0))
    return [each for index, each in enumerate(pool) if each.holds or index not in driven] or pool


def _targets(outputs: Sequence[Candidate]) -> Floats:
    """Return the outputs, and then their derivatives: a position is explained only as one."""
    values = np.array([each.values for each in outputs])
    return np.vstack([values, np.diff(values, prepend=values[:, :1])])


def _pairings(
    pool: Sequence[Candidate], outputs: Sequence[Candidate], choose: bool
) -> list[Pairing]:
    if not outputs:
        return []
    targets, count = _targets(outputs), len(outputs)
    alone = np.array([Trial([each.values], targets).errors([0]) for each in pool])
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
    trial = Trial([each.values for each in pool[:MOST_INPUTS]], target[None])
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
        kept = [each for each in pool if each.signal.topic == pool[0].signal.topic]
        return _added(kept, target, choose=False)
    return [pool[index] for index in chosen], [100 * (1 - error) for error in errors]


def _pairing(
    output: Candidate,
    tried: list[Candidate],
    inputs: list[Candidate],
    fits: list[float],
    handicap: float,
) -> Pairing:
    echo = fits[0] > 2 * TELLING and output.repeats(inputs[0])
    rest = [each for each in tried if each not in inputs]
    kin = bool(_quantities(output) & _quantities(inputs[0]))
    merit = fits[-1] - handicap - _ECHO * echo - _LIKE_AN_INPUT * output.holds + _KIN * kin
    merit -= _SHARED * (len(inputs) > 1)
    return Pairing(output, inputs, fits, merit, echo, handicap > 0, rest)


def _penalty(output: Candidate) -> float:
    words = spaced(output.signal.name)
    return max((points for pattern, points in _SECONDARY if pattern.search(words)), default=0.0)


def _quantities(candidate: Candidate) -> set[str]:
    return {_QUANTITIES[w] for w in spaced(candidate.signal.name).split() if w in _QUANTITIES}


def reference_for(
    command: Candidate, output: Candidate, signals: Sequence[Candidate]
) -> Candidate | None:
    """Return the setpoint that the output follows, if the command is made from both."""

    def distance(setpoint: Candidate) -> float:
        return float(np.sqrt(np.mean((setpoint.values - output.values) ** 2)))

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
