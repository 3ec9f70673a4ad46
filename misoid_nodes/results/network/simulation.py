"""A whole network from its outside inputs: sample by sample, or as a state-space system."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...estimation.arrays import Floats, convolved
from ...models.responses import bridged
from ..model import Model, simulated
from .links import Link, Outputs, gain_matrix, inner_links, links_of, upstream

_MOST_STATES = 12_000  # A dense matrix of 1.2 GB.
_SETTLINGS = 100


def simulate(outputs: Outputs, signals: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return each output of a stable network, which rests under the first inputs at the start."""
    length = len(next(iter(signals.values())))
    found = {name: _from_outside(model, signals, length) for name, model in outputs.items()}
    links = inner_links(outputs)
    if not links or not length:
        return found
    driving = np.array([_at_rest_before(model, signals, length) for model in outputs.values()])
    for name, values in zip(outputs, _Feedback(outputs, links).run(driving), strict=True):
        unknown = np.isnan(found[name])
        for source in upstream(outputs, name) & signals.keys():
            unknown |= ~np.isfinite(signals[source])
        found[name] = np.where(unknown, np.nan, values)
    return found


def _from_outside(model: Model, signals: Mapping[str, Floats], length: int) -> Floats:
    """Return the part of an output that the outside inputs give, with NaN where it is unknown."""
    own = {name: each for name, each in model.inputs.items() if name in signals}
    if not own:
        return np.full(length, model.offset)
    return simulated(replace(model, inputs=own), [signals[name] for name in own])


def _at_rest_before(model: Model, signals: Mapping[str, Floats], length: int) -> Floats:
    """Return the same without gaps, through which a loop could not be followed."""
    part = np.full(length, model.offset)
    for link in links_of({"": model}):
        if link.source in signals:
            held = link.model.bent(bridged(signals[link.source]))
            part += convolved(held - held[0], link.response[:, None])[:, 0]
            part += held[0] * link.model.gain
    return part


class _Feedback:
    """Solves w = driving + G(q) f(w), for the links G among the outputs and their curves f."""

    def __init__(self, outputs: Outputs, links: list[Link]) -> None:
        places, taps = {n: i for i, n in enumerate(outputs)}, max(len(e.response) for e in links)
        self._into = np.array([places[each.output] for each in links])
        self._sources = np.array([places[each.source] for each in links])
        self._curved = [(index, each.model) for index, each in enumerate(links) if each.model.curve]
        self._responses = np.array([np.pad(e.response, (0, taps - len(e.response))) for e in links])
        self._static = np.eye(len(outputs)) - gain_matrix(outputs, list(outputs))
        # No loop is without a delay, so each sweep settles one more link that has none.
        self._sweeps = min(int(np.count_nonzero(self._responses[:, 0])), len(outputs) - 1)

    def _seen(self, values: Floats) -> Floats:
        """Return what each link's filter takes in, given the outputs."""
        seen = values[self._sources]
        for index, model in self._curved:
            seen[index] = model.bent(seen[index : index + 1])[0]
        return seen

    def _summed(self, parts: Floats) -> Floats:
        return np.bincount(self._into, parts, len(self._static))

    def _rest(self, driving: Floats) -> Floats:
        gains, values = self._responses.sum(axis=1), np.linalg.solve(self._static, driving)
        for _ in range(_SETTLINGS if self._curved else 0):
            values = (values + driving + self._summed(gains * self._seen(values))) / 2
        return values

    def run(self, driving: Floats) -> Floats:
        """Return the outputs, (n, N), given what drives them from outside."""
        instant, later = self._responses[:, 0], self._responses[:, :0:-1].T.copy()
        result, count = np.empty(driving.shape), len(later)
        # Each sample is written twice, so that the last ones always lie in a row.
        past = np.tile(self._seen(self._rest(driving[:, 0])), (2 * count + 2, 1))
        for time, own in enumerate(driving.T):
            head = time % (count + 1)
            recent = past[head + 1 : head + 1 + count]
            values = delayed = own + self._summed(np.einsum("tl,tl->l", later, recent))
            for _ in range(self._sweeps):
                values = delayed + self._summed(instant * self._seen(values))
            result[:, time] = values
            past[head] = past[head + count + 1] = self._seen(values)
        return result


def state_space(outputs: Outputs, inputs: list[str]) -> tuple[Floats, Floats, Floats, Floats]:
    """Return A, B, C and D from the inputs to the outputs, without offsets and curves.

    Each output has a chain of delays, and every link into it adds its taps along that chain.
    """
    orders = [max(len(e.response) - 1 for e in links_of({"": m})) for m in outputs.values()]
    starts, count = np.cumsum([0, *orders]), len(outputs)
    if starts[-1] > _MOST_STATES:
        raise InputError(
            f"the network needs {starts[-1]:,} states, and the limit is {_MOST_STATES:,}; convert "
            "each of its outputs by itself, or fit at a lower rate"
        )
    columns = {name: index for index, name in enumerate([*outputs, *inputs])}
    direct, taps = np.zeros((count, len(columns))), np.zeros((starts[-1], len(columns)))
    heads = np.zeros((count, starts[-1]))
    for link in links_of(outputs):
        row, column, response = columns[link.output], columns[link.source], link.response
        direct[row, column] = response[0]
        taps[starts[row] : starts[row] + len(response) - 1, column] = response[1:]
        heads[row, starts[row] : starts[row] + min(orders[row], 1)] = 1.0
    closed = np.linalg.inv(np.eye(count) - direct[:, :count])
    c, d = closed @ heads, closed @ direct[:, count:]
    a = taps[:, :count] @ c
    inside = np.setdiff1d(np.arange(starts[-1]), starts - 1)
    a[inside, inside + 1] += 1.0
    return a, taps[:, count:] + taps[:, :count] @ d, c, d
