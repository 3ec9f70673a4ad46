"""A network as its links: what they reach, whether that is stable, and its simulation.

With G(z) the links among the outputs of a loop, the network's poles are the zeros of
det(I − G(z)). By Nyquist's criterion, it is stable if that does not wind around 0 while z goes
around the unit circle.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Floats
from ..config.fleet import link_name, loop_text
from ..errors import InputError, listing
from ..identification.responses import frequency_response, from_rest
from .model import InputModel, Model, free_run

Outputs: TypeAlias = Mapping[str, Model]
"""Each output's model. An input of one that has another's name is that output."""
_STEP = 1.0  # The most by which log det may move from one frequency to the next.
_HALVINGS = 40  # After these, a pole lies on the circle for all that can be told.
_MOST_STATES = 12_000  # A dense matrix of 1.2 GB.
_SETTLINGS = 100
_KEPT = 1 - 1e-6  # Puts an integrator's pole just inside the circle.


class Link(NamedTuple):
    """How one signal drives one output."""

    source: str
    output: str
    model: InputModel

    @property
    def name(self) -> str:
        """Such as ``left → yaw``."""
        return link_name(self.source, self.output)


def links_of(outputs: Outputs) -> Iterator[Link]:
    """Yield every link."""
    for output, model in outputs.items():
        yield from (Link(source, output, link) for source, link in model.inputs.items())


def inner_links(outputs: Outputs) -> list[Link]:
    """Return the links from one output to another."""
    return [link for link in links_of(outputs) if link.source in outputs]


def summed_up(outputs: Outputs, kept: float = 1.0) -> Outputs:
    """Return the same without integrators, which become links from their outputs to themselves.

    At each sample, an integrator has ``kept`` this share of its state.
    """
    found = dict(outputs)
    for name, model in outputs.items():
        if count := model.integrators:
            scale = (model.sample_time or 1.0) ** count
            inputs = {
                source: replace(link, coefficients=scale * link.coefficients, integrators=0)
                for source, link in model.inputs.items()
            }
            inputs[name] = InputModel(-np.poly([kept] * count)[1:], delay=1)
            found[name] = replace(model, inputs=inputs, offset=scale * model.offset)
    return found


def upstream(outputs: Outputs, name: str) -> set[str]:
    """Return all the signals that an output depends on. In a loop, it is one of them."""
    found: set[str] = set()
    waiting = [name]
    while waiting:
        fresh = outputs[waiting.pop()].inputs.keys() - found
        found |= fresh
        waiting += [each for each in fresh if each in outputs]
    return found


def gain_matrix(outputs: Outputs, sources: list[str], gains: Floats | None = None) -> Floats:
    """Return the links' own gains, (outputs, sources); or others, in the order of ``links_of``."""
    rows, columns = ({name: i for i, name in enumerate(names)} for names in (outputs, sources))
    matrix = np.zeros((len(rows), len(columns)))
    for number, link in enumerate(links_of(outputs)):
        if link.source in columns:
            gain = link.model.gain if gains is None else gains[number]
            matrix[rows[link.output], columns[link.source]] = gain
    return matrix


def instability(outputs: Outputs) -> str:
    """Return which loop makes the network unstable, in words; nothing if it is stable."""
    for names in _loops(outputs):
        if not _ClosedLoop(names, inner_links(summed_up(outputs, _KEPT))).is_stable():
            cycle = _ClosedLoop(names, inner_links(outputs)).strongest()
            among = f", the strongest among {listing(names)}" if len(cycle) < len(names) else ""
            return (
                f"the network is unstable in the loop {loop_text(cycle)}{among}: more comes back "
                "around it than went in. If the plant is stable, those links are too strong; "
                "record for longer with each input moved by itself, or leave weak links out"
            )
    return ""


def _loops(outputs: Outputs) -> list[list[str]]:
    """Return each set of outputs that all drive each other, by some way or other."""
    above = {name: upstream(outputs, name) for name in outputs}
    loops = (
        tuple(other for other in outputs if other in above[name] and name in above[other])
        for name in outputs
    )
    return [list(each) for each in dict.fromkeys(loops) if each]


def _steepness(link: Link) -> float:
    """Large signals see only the outer slopes of a curve, and only they can grow for ever."""
    curve = link.model.curve
    return max(1.0, curve.slopes[0], curve.slopes[-1]) if curve else 1.0


class _ClosedLoop:
    def __init__(self, names: list[str], links: Sequence[Link]) -> None:
        places = {name: index for index, name in enumerate(names)}
        links = [link for link in links if link.source in places and link.output in places]
        responses = [link.model.response * _steepness(link) for link in links]
        taps = max(map(len, responses))
        self._names = names
        self._rows = np.array([places[link.output] for link in links])
        self._columns = np.array([places[link.source] for link in links])
        self._responses = np.array([np.pad(each, (0, taps - len(each))) for each in responses])
        self._spectra = np.fft.rfft(self._responses, 8 << taps.bit_length())

    def is_stable(self) -> bool:
        sums = np.zeros((len(self._names), self._spectra.shape[1]))
        np.add.at(sums, self._rows, np.abs(self._spectra))
        # Where the links into each output add up to under 1, no eigenvalue of G can reach 1.
        risky = np.flatnonzero(sums.max(axis=0) >= 0.99)
        if not len(risky):
            return True
        frequencies = np.linspace(0, 0.5, sums.shape[1])[: risky[-1] + 2]
        logs = self._log_determinants(self._spectra.T[: len(frequencies)])
        for _ in range(_HALVINGS):
            if not np.isfinite(logs).all():
                break
            turns = np.angle(np.exp(1j * np.diff(logs.imag)))
            far = np.flatnonzero(np.hypot(np.diff(logs.real), turns) > _STEP)
            if not len(far):
                return abs(turns.sum() - self._last_phase(risky[-1] + 1)) < np.pi / 2
            between = (frequencies[far] + frequencies[far + 1]) / 2
            more = self._log_determinants(frequency_response(self._responses.T, between))
            frequencies, logs = (
                np.insert(frequencies, far + 1, between),
                np.insert(logs, far + 1, more),
            )
        return False

    def _last_phase(self, index: int) -> float:
        """Return by how much the determinant will turn back after the risky frequencies."""
        if index >= self._spectra.shape[1]:
            return 0.0
        return float(np.angle(np.linalg.eigvals(self._matrix(self._spectra[:, index]))).sum())

    def _matrix(self, values: Floats) -> Floats:
        matrix = np.eye(len(self._names), dtype=complex)
        matrix[self._rows, self._columns] -= values
        return matrix

    def _log_determinants(self, spectra: Floats) -> Floats:
        signs, sizes = np.transpose([np.linalg.slogdet(self._matrix(each)) for each in spectra])
        return sizes.real + 1j * np.angle(signs)

    def strongest(self) -> list[str]:
        """Return the loop with the most gain, of those that follow each output's strongest link."""
        peaks = np.full((len(self._names),) * 2, -1.0)
        peaks[self._rows, self._columns] = np.abs(self._spectra).max(axis=1)
        sources, cycles = peaks.argmax(axis=1), []
        for first in range(len(sources)):
            way = [first]
            while sources[way[-1]] not in way:
                way.append(sources[way[-1]])
            cycles.append(way[way.index(sources[way[-1]]) :])
        best = max(cycles, key=lambda cycle: np.prod(peaks.max(axis=1)[cycle] ** (1 / len(cycle))))
        return [self._names[index] for index in (best[0], *best[:0:-1])]


def simulate(outputs: Outputs, signals: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return each output of a stable network, which rests under the first inputs at the start."""
    length = len(next(iter(signals.values())))
    found = {name: _from_outside(model, signals, length) for name, model in outputs.items()}
    if not inner_links(outputs) or not length:
        return found
    outputs, integrating = summed_up(outputs), [model.integrators > 0 for model in outputs.values()]
    driving = np.array([_at_rest_before(model, signals, length) for model in outputs.values()])
    for name, values in zip(outputs, _Feedback(outputs, integrating).run(driving), strict=True):
        unknown = np.isnan(found[name])
        for source in upstream(outputs, name) & signals.keys():
            unknown |= ~np.isfinite(signals[source])
        found[name] = np.where(unknown, np.nan, values)
    return found


def _from_outside(model: Model, signals: Mapping[str, Floats], length: int) -> Floats:
    """Return the part of an output that the outside inputs give, with NaN where it is unknown."""
    own = {name: link for name, link in model.inputs.items() if name in signals}
    if not own:
        return np.full(length, model.offset)
    return free_run(replace(model, inputs=own), [signals[name] for name in own])


def _at_rest_before(model: Model, signals: Mapping[str, Floats], length: int) -> Floats:
    """Return the same without gaps, through which a loop could not be followed."""
    part = np.full(length, model.offset)
    for link in links_of({"": model}):
        if link.source in signals:
            bent = link.model.bent(signals[link.source])
            part += from_rest(bent, link.model.response[:, None])[:, 0]
    return part


class _Feedback:
    """Solves w = driving + G(q) f(w), for the links G among the outputs and their curves f."""

    def __init__(self, outputs: Outputs, integrating: list[bool]) -> None:
        places = {name: index for index, name in enumerate(outputs)}
        links, self._free = inner_links(outputs), ~np.array(integrating)
        """The outputs that rest where the inputs put them. The others start at 0."""
        responses = [link.model.response for link in links]
        taps = max(map(len, responses))
        self._into = np.array([places[link.output] for link in links])
        self._sources = np.array([places[link.source] for link in links])
        self._curved = [(index, link.model) for index, link in enumerate(links) if link.model.curve]
        self._responses = np.array([np.pad(e, (0, taps - len(e))) for e in responses])
        inner = gain_matrix(outputs, list(outputs)) * self._free[:, None]
        self._static = np.eye(len(outputs)) - inner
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
        gains, driving = self._responses.sum(axis=1) * self._free[self._into], driving * self._free
        values = np.linalg.solve(self._static, driving)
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
    orders = [max(len(e.response) - 1 for e in m.inputs.values()) for m in outputs.values()]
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
        row, column, response = columns[link.output], columns[link.source], link.model.response
        direct[row, column] = response[0]
        taps[starts[row] : starts[row] + len(response) - 1, column] = response[1:]
        heads[row, starts[row] : starts[row] + min(orders[row], 1)] = 1.0
    closed = np.linalg.inv(np.eye(count) - direct[:, :count])
    c, d = closed @ heads, closed @ direct[:, count:]
    a = taps[:, :count] @ c
    inside = np.setdiff1d(np.arange(starts[-1]), starts - 1)
    a[inside, inside + 1] += 1.0
    return a, taps[:, count:] + taps[:, :count] @ d, c, d
