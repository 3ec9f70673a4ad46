"""The identified network, and its file."""

from __future__ import annotations

import warnings as python_warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ... import files
from ...errors import InputError
from ...estimation.arrays import Floats
from ...recordings.arrays import named_columns, on_model_grid
from .. import model_file
from ..model import Model, model_from, model_keys, python_control, warn_of_curves
from .gains import Gains, overall_gains
from .links import links_of
from .simulation import simulate, state_space
from .stability import instability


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
        used = dict.fromkeys(each.source for each in links_of(self.outputs))
        names = dict.fromkeys([*self.order, *used])
        return [name for name in names if name in used and name not in self.outputs]

    @property
    def sample_time(self) -> float | None:
        """Seconds per sample, which all the outputs share."""
        return next(filter(None, (each.sample_time for each in self.outputs.values())), None)

    @cached_property
    def instability(self) -> str:
        """Which loop makes it unstable, in words; empty if it is stable."""
        return instability(self.outputs)

    @cached_property
    def gains(self) -> Gains | None:
        """The lasting effect of each input on each output, by all ways; None if it is unstable."""
        return None if self.instability else overall_gains(self.outputs, self.inputs)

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
        found = load_either(Path(path))
        return found if isinstance(found, Network) else Network({found.output or "y": found})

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
        matrices = state_space(self.outputs, self.inputs)
        return control.ss(*matrices, self.sample_time or True, inputs=inputs, outputs=outputs)


def load_either(path: Path) -> Model | Network:
    """Read a model file of one output or of several."""
    fields = model_file.read(path)
    if "outputs" not in fields:
        return model_from(fields)
    return Network({name: model_from(e) for name, e in fields.pop("outputs").items()}, **fields)


def network_keys(network: Network) -> dict[str, Any]:
    """Return the content of a network's file."""
    gains = network.gains

    def by_name(matrix: Floats | None) -> dict[str, Any] | None:
        if matrix is None:
            return None
        rows = zip(network.outputs, matrix, strict=True)
        return {name: dict(zip(network.inputs, row, strict=True)) for name, row in rows}

    pairing = gains.pairing if gains else None
    return {
        "format": model_file.NETWORK_FORMAT,
        "sample_time": network.sample_time,
        "inputs": network.inputs,
        "stable": not network.instability,
        "gains": by_name(gains.matrix if gains else None),
        "relative_gains": by_name(pairing.relative if pairing else None),
        "pairing": pairing.pairs or None if pairing else None,
        "pairing_advice": pairing.advice if pairing else None,
        "fit": network.fit,
        "warnings": network.warnings,
        "outputs": {name: model_keys(each) for name, each in network.outputs.items()},
    }


def keys_of(result: Model | Network) -> dict[str, Any]:
    """Return the content of either's file."""
    return network_keys(result) if isinstance(result, Network) else model_keys(result)
