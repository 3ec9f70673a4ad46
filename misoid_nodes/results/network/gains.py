"""The lasting effect of each input on each output, and which to pair in a controller.

The relative gain of a pair is its gain with the other loops open, over that with them closed
(Bristol, 1966). One near 1 makes a loop that the others hardly disturb. One under 0 turns its sign
when they close.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...errors import listing
from ...estimation.arrays import Floats, ratio
from ..verdict import RELIABLE
from .links import Outputs, gain_matrix, links_of, upstream

_DRAWS, _SURE = 100, 0.95
_WEAK, _STRONG = 0.67, 4.0  # Outside these relative gains, single loops fight each other.
_SINGULAR = 1e6  # A condition number, in units that make the gains alike.
_BARRED = 1e12


class Pairing(NamedTuple):
    """What the relative gain array says of a square plant."""

    relative: Floats | None
    """(outputs, inputs); None if the gains have no inverse."""
    pairs: dict[str, str]
    """The input for each output; empty if no choice can be advised."""
    advice: str


class Gains(NamedTuple):
    """Static gains by all the ways through a network."""

    matrix: Floats
    """(outputs, inputs); 0 where there is no way."""
    verdicts: dict[tuple[str, str], set[str | None]]
    """By output and input, those of the links that lie on the ways between them."""
    pairing: Pairing | None


def overall_gains(outputs: Outputs, inputs: list[str]) -> Gains:
    """Return those of a stable network."""
    above = {name: upstream(outputs, name) for name in outputs}
    verdicts: dict[tuple[str, str], set[str | None]] = {}
    reaching: dict[str | None, dict[str, set[str]]] = {}
    for link in links_of(outputs):
        own = reaching.setdefault(link.model.verdict, {}).setdefault(link.output, set())
        own |= above.get(link.source, {link.source}) - outputs.keys()
    for verdict, by_output in reaching.items():
        for name in outputs:
            on_the_way = (by_output.get(each, ()) for each in above[name] | {name})
            for source in set().union(*on_the_way):
                verdicts.setdefault((name, source), set()).add(verdict)
    matrix = _overall(outputs, inputs)
    square = len(inputs) == len(outputs) > 1
    return Gains(matrix, verdicts, _pairing(outputs, inputs, matrix) if square else None)


def _overall(outputs: Outputs, inputs: list[str], gains: Floats | None = None) -> Floats:
    inner, outer = np.hsplit(gain_matrix(outputs, [*outputs, *inputs], gains), [len(outputs)])
    return np.linalg.solve(np.eye(len(outputs)) - inner, outer)


def _relative(matrix: Floats) -> Floats | None:
    """It does not depend on the units, so they are chosen to suit the arithmetic."""
    for axis in (0, 1):
        matrix = ratio(matrix, np.abs(matrix).max(axis=axis, keepdims=True))
    if not np.isfinite(matrix).all():
        return None
    sizes = np.linalg.svd(matrix, compute_uv=False)
    return matrix * np.linalg.inv(matrix).T if sizes[-1] * _SINGULAR > sizes[0] else None


def _choice(matrix: Floats) -> list[int]:
    """Return each output's input, with relative gains nearest 1; nothing if no choice can work."""
    from scipy.optimize import linear_sum_assignment

    relative = _relative(matrix)
    if relative is None:
        return []
    costs = np.where(relative > 0, np.abs(np.log(np.maximum(relative, 1e-300))), _BARRED)
    rows, columns = linear_sum_assignment(costs)
    # Integral action is unstable under any tuning if this is negative (Niederlinski, 1971).
    index = np.linalg.slogdet(matrix[:, columns])[0] * np.prod(np.sign(matrix[rows, columns]))
    return columns.tolist() if costs[rows, columns].max() < _BARRED and index > 0 else []


def _pairing(outputs: Outputs, inputs: list[str], matrix: Floats) -> Pairing:
    relative, choice, links = _relative(matrix), _choice(matrix), list(links_of(outputs))
    doubted = [each.name for each in links if each.model.verdict not in (*RELIABLE, None)]
    caveat = f" This rests on links that are not good: {listing(doubted, 3)}." if doubted else ""
    if relative is None:
        advice = "The inputs cannot move the outputs apart, so not all of those can be controlled."
        return Pairing(None, {}, advice + caveat)
    mix = "control all the outputs together, by mixing the inputs with the inverse of the gains."
    if not choice:
        return Pairing(relative, {}, f"No pairing of single loops will work: {mix}{caveat}")
    chosen = relative[np.arange(len(choice)), choice]
    pairs = {name: inputs[index] for name, index in zip(outputs, choice, strict=True)}
    advice = f"Pair {listing((f'{source} with {name}' for name, source in pairs.items()), 9)}."
    gains, errors = np.array([(e.model.gain, e.model.gain_stderr or 0.0) for e in links]).T
    draws = gains + errors * np.random.default_rng(0).standard_normal((_DRAWS, len(links)))
    sure = np.mean([_choice(_overall(outputs, inputs, each)) == choice for each in draws]) >= _SURE
    if chosen.min() < _WEAK or chosen.max() > _STRONG:
        if not sure:
            return Pairing(relative, {}, f"No pairing is clearly best: {mix}{caveat}")
        advice += f" Those loops will disturb each other strongly, so rather {mix}"
    elif not sure:
        advice += " Within the error bars another pairing could be better; give it more data."
    return Pairing(relative, pairs, advice + caveat)
