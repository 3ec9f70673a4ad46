"""Finding the output among a recording's inputs and references, whatever they are named."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..config.fleet import is_physics, output_as_input, output_as_reference
from ..errors import listing
from ..estimation.arrays import Floats
from ..protocol.settings import Module, channels
from ..recordings.load import Recording
from ..results.model import Model
from ..results.verdict import as_sensed
from ..signals.doubts import OWN_PAST, SENSED, Doubt

_COMPARED = 20_000  # Samples.


def check_for_copies(recording: Recording, modules: Sequence[Module]) -> Iterator[Doubt]:
    """Refuse the output as an input or a reference, and yield a doubt where it is only its past."""
    output, signals = recording.output, [*recording.inputs, *recording.references]
    for module, (index, *references) in zip(modules, channels(modules), strict=True):
        own = signals[index]
        own_follows = _follows(own, output)
        # Another signal can be in proportion to y, on a plant with neither noise nor dynamics.
        equal = own_follows and np.array_equal(own, output, equal_nan=True)
        if equal or index in recording.from_output:
            if own_follows and not module.delay:
                raise output_as_input(module.name)
            if equal or not is_physics(recording.sensed[index], module.taps, recording.transform):
                yield Doubt(f"{module.name}: {OWN_PAST}")
        for number in references:
            copied = _follows(signals[number], output) and not own_follows
            if copied or number in recording.from_output:
                raise output_as_reference(module.name)


def with_sensed_terms(model: Model, recording: Recording) -> Model:
    """Return the model with a warning, if the output's own sensor gives some terms of physics."""
    sensed = {
        name: as_sensed(each)
        for index, (name, each) in enumerate(model.inputs.items())
        if index in recording.sensed
        and is_physics(recording.sensed[index], len(each.coefficients), recording.transform)
    }
    warnings = [f"{listing(sensed)}: {SENSED}"] if sensed else []
    return replace(model, inputs={**model.inputs, **sensed}, warnings=(*model.warnings, *warnings))


def _follows(signal: Floats, output: Floats) -> bool:
    """Return whether a signal is the output but for a factor and an offset, and moves."""
    pair = np.array([each[:: len(output) // _COMPARED + 1] for each in (signal, output)])
    pair = pair[:, np.isfinite(pair).all(axis=0)]
    if pair.shape[1] < 3 or not np.ptp(pair, axis=1).all():
        return False
    pair /= np.ptp(pair, axis=1)[:, None]
    return bool(abs(np.corrcoef(pair)[0, 1]) > 1 - 1e-12)
