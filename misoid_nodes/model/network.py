"""The identified network: its gains, its pairing and its file.

The relative gain of a pair is its gain with the other loops open, over that with them closed
(Bristol, 1966). One near 1 makes a loop that the others hardly disturb. One under 0 turns its sign
when they close.
"""

from __future__ import annotations

import warnings as python_warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import files
from ..arrays import Floats, ratio
from ..errors import InputError, listing
from ..recordings.arrays import named_columns, on_model_grid
from . import model_file
from .checks import RELIABLE
from .links import (
    Outputs,
    gain_matrix,
    inner_links,
    instability,
    links_of,
    simulate,
    state_space,
    summed_up,
    upstream,
)
from .model import Model, model_from, model_keys, python_control, warn_of_curves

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
    doubted = [link.name for link in links if link.model.verdict not in (*RELIABLE, None)]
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
    gains, errors = np.array([(link.model.gain, link.model.gain_stderr or 0.0) for link in links]).T
    draws = gains + errors * np.random.default_rng(0).standard_normal((_DRAWS, len(links)))
    sure = np.mean([_choice(_overall(outputs, inputs, each)) == choice for each in draws]) >= _SURE
    if chosen.min() < _WEAK or chosen.max() > _STRONG:
        if not sure:
            return Pairing(relative, {}, f"No pairing is clearly best: {mix}{caveat}")
        advice += f" Those loops will disturb each other strongly, so rather {mix}"
    elif not sure:
        advice += " Within the error bars another pairing could be better; give it more data."
    return Pairing(relative, pairs, advice + caveat)


@dataclass(frozen=True, eq=False)
class Network:
    """A model for each output. An input of one that has another's name is that output."""

    outputs: Mapping[str, Model]
    fit: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    """For the outputs that others drive, the fits of ``predict``. Their models' own fits are
    better, since those take the other outputs as they were measured."""
    warnings: tuple[str, ...] = ()
    """About the whole. Each model has its own too."""
    order: tuple[str, ...] = ()
    """The order that the inputs were given in."""

    @property
    def inputs(self) -> list[str]:
        """The names of the outside inputs."""
        used = dict.fromkeys(link.source for link in links_of(self.outputs))
        names = dict.fromkeys([*self.order, *used])
        return [name for name in names if name in used and name not in self.outputs]

    @property
    def only(self) -> Model | None:
        """The model, if this stands for a lone ``output:``, which has no name."""
        model = self.outputs.get("")
        return model and replace(model, warnings=(*model.warnings, *self.warnings))

    @property
    def sample_time(self) -> float | None:
        """Seconds per sample, which all the outputs share."""
        return next(filter(None, (model.sample_time for model in self.outputs.values())), None)

    @cached_property
    def instability(self) -> str:
        """Which loop makes it unstable, in words; empty if it is stable."""
        return instability(self.outputs)

    @cached_property
    def gains(self) -> Gains | None:
        """The lasting effect of each input on each output, or on its derivative, by all ways.

        It is None if the network is unstable, or if an output with integrators drives another.
        """
        ramps = any(self.outputs[link.source].integrators for link in inner_links(self.outputs))
        return None if self.instability or ramps else overall_gains(self.outputs, self.inputs)

    def predict(self, inputs: Any) -> dict[str, Floats]:
        """Return each output, (N,), simulated from the outside inputs alone.

        ``inputs`` maps each name to its signal, or is an array (N, m) in the order of ``inputs``.
        Before the start, and through gaps, the inputs are taken to have held their values. An
        output is NaN where ``Model.predict`` would not know its own inputs' part, and during a gap
        in any input that reaches it.

        Raises:
            InputError: The network is unstable. The message names the loop.
        """
        if self.instability:
            raise InputError(self.instability)
        if not self.inputs:
            raise InputError("the network has no outside input to be simulated from")
        signals, rows = on_model_grid(named_columns(inputs, self.inputs), self.sample_time)
        return {name: each[rows] for name, each in simulate(self.outputs, signals).items()}

    def save(self, path: str | Path) -> None:
        """Write the model file, atomically. It replaces no other kind of file."""
        files.save(Path(path), model_file.encode(network_keys(self)).encode(), files.MODEL)

    @staticmethod
    def load(path: str | Path) -> Network:
        """Read a model file. One of a single output gives a network of that one."""
        return with_names(read_network(Path(path)))

    def to_control(self) -> Any:
        """Return a python-control state-space system from the outside inputs to all the outputs.

        Its loops are closed. It has no offsets, and of any curve only the mean slope.
        """
        control = python_control()
        if self.instability:
            python_warnings.warn(self.instability, stacklevel=2)
        warn_of_curves("to_control", [e.name for e in links_of(self.outputs) if e.model.curve])
        inputs, outputs = (  # It reserves the dot.
            [name.replace(".", "_") for name in names] for names in (self.inputs, self.outputs)
        )
        matrices = state_space(summed_up(self.outputs), self.inputs)
        return control.ss(*matrices, self.sample_time or True, inputs=inputs, outputs=outputs)


def read_network(path: Path) -> Network:
    """Read a model file of one output or of several."""
    fields = model_file.read(path)
    outputs = fields.pop("outputs", None)
    if outputs is None:
        return Network({"": model_from(fields)})
    return Network({name: model_from(model) for name, model in outputs.items()}, **fields)


def with_names(network: Network) -> Network:
    """Return a network whose outputs all have names, as users are to see it."""
    return Network({only.output or "y": only}) if (only := network.only) else network


def network_keys(network: Network) -> dict[str, Any]:
    """Return the content of a network's file."""
    if network.only:
        return model_keys(network.only)
    gains = network.gains

    def by_name(matrix: Floats | None) -> dict[str, Any] | None:
        if matrix is None:
            return None
        rows = zip(network.outputs, matrix, strict=True)
        return {name: dict(zip(network.inputs, row, strict=True)) for name, row in rows}

    pairing = gains.pairing if gains else None
    return {
        "format": model_file.FORMAT,
        "sample_time": network.sample_time,
        "inputs": network.inputs,
        "stable": not network.instability,
        "gains": by_name(gains.matrix if gains else None),
        "relative_gains": by_name(pairing.relative if pairing else None),
        "pairing": pairing.pairs or None if pairing else None,
        "pairing_advice": pairing.advice if pairing else None,
        "fit": network.fit,
        "warnings": network.warnings,
        "outputs": {name: model_keys(model) for name, model in network.outputs.items()},
    }
