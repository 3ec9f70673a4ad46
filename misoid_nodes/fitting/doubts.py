"""What may be amiss in a recording: the output as an input, silences, and a missed step."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, ratio, runs, varies
from ..config.fleet import output_as_input, output_as_reference, read_from_output
from ..errors import listing
from ..identification.settings import Module, channels
from ..model.checks import Facts, judged
from ..model.model import Model
from ..model.verdict import as_sensed
from ..recordings.load import Recording
from ..signals.doubts import OWN_PAST, SENSED, Doubt
from .trial import MOST_INPUTS, Trial

_COMPARED = 4000  # Samples.
_FOREVER = 2**61
_MOST_ROWS = 20_000
_CLEARLY = 0.8  # Of the other reading's error.
_FEWEST = 10
_CLEAR = 4.0  # Standard deviations.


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
            if equal or not _is_physics(recording, index, module.taps):
                yield Doubt(f"{module.name}: {OWN_PAST}")
        for number in references:
            copied = _follows(signals[number], output) and not own_follows
            if copied or number in recording.from_output:
                raise output_as_reference(module.name)


def with_sensed_terms(model: Model, recording: Recording) -> Model:
    """Return the model with a warning, if the output's own sensor gives some terms of physics."""
    sensed = {
        name: as_sensed(link)
        for index, (name, link) in enumerate(model.inputs.items())
        if index in recording.sensed and _is_physics(recording, index, len(link.coefficients))
    }
    warnings = [f"{listing(sensed)}: {SENSED}"] if sensed else []
    return replace(model, inputs={**model.inputs, **sensed}, warnings=(*model.warnings, *warnings))


def _is_physics(recording: Recording, index: int, taps: int | str) -> bool:
    signal, same = recording.sensed[index], index in recording.from_output
    return read_from_output(signal, taps, recording.transform, same, equal=False) == SENSED


def _follows(signal: Floats, output: Floats) -> bool:
    """Return whether a signal is the output but for a factor and an offset, and moves."""
    signal, output = (each[:: len(output) // _COMPARED + 1] for each in (signal, output))
    known = np.isfinite(signal) & np.isfinite(output)
    if known.sum() < 3:
        return False
    signal, output = (ratio(e - e.mean(), np.ptp(e)) for e in (signal[known], output[known]))
    return bool((signal @ output) ** 2 > (1 - 2e-12) * (signal @ signal) * (output @ output))


class Silences(NamedTuple):
    """The inputs that fall silent, by number, and the settings that explain the output best."""

    inputs: list[int]
    settings: dict[str, Any]

    @property
    def stops(self) -> bool:
        """Whether the plant stops by itself."""
        return "after_timeout" in self.settings

    def advice(self, names: Sequence[str]) -> str:
        """Return the settings in words, given the names of all the inputs."""
        which, timeout = listing(names[index] for index in self.inputs), self.settings["timeout"]
        if not self.stops:
            return f"the output says that {which} holds until its next message; set timeout: never"
        return (
            f"the output says that {which} counts as 0 after {timeout:g} s of silence; set "
            f"timeout: {timeout:g} and after_timeout: 0 (--timeout {timeout:g} --after-timeout 0)"
        )


def reading_of_silences(recording: Recording) -> Silences | None:
    """Try both readings of the inputs that fall silent, and return the one that explains y."""
    count = len(recording.inputs)
    silent = {index: each for index, each in recording.silent.items() if index < count}
    if not silent or count > MOST_INPUTS:
        return None

    output = recording.output[:_MOST_ROWS]
    # A position is explained only as its derivative, and a slow output better as itself.
    forms = np.array([output, np.diff(output, prepend=np.nan)])

    def error(seconds: float, after: float | None = 0.0) -> float:
        hold = int(min(seconds * 1e9, _FOREVER))
        signals = dict(enumerate(recording.inputs))
        signals |= {index: resample(hold, after) for index, resample in silent.items()}
        inputs = [signal[:_MOST_ROWS] for signal in signals.values()]
        return float(Trial(inputs, forms).errors(range(count)).min())

    period = 1 / (recording.rate or 1.0)
    timeout = min(period * 2.0 ** np.arange(9), key=error)
    near = {float(f"{each:.2g}") for each in timeout * np.geomspace(0.5, 2, 15)}
    near |= {float(f"{each:.1g}") for each in near}
    timeout = min(near, key=error)
    held, released = error(np.inf, None), error(timeout)
    if released < _CLEARLY * held:
        return Silences(list(silent), {"timeout": timeout, "after_timeout": 0.0})
    if held < _CLEARLY * error(2 * period):
        return Silences(list(silent), {"timeout": "never"})
    return None


def missed_step(recording: Recording) -> bool:
    """Return whether no input moves within a run, and the output starts far from its end."""
    spans = [slice(None)] if recording.added is None else runs(~recording.added)
    if any(varies(u[span]) for u in recording.inputs for span in spans):
        return False
    return any(_sets_off(recording.output[span]) for span in spans)


def _sets_off(output: Floats) -> bool:
    known = output[np.isfinite(output)]
    later = known[len(known) // 2 :]
    return len(known) >= _FEWEST and abs(known[0] - later.mean()) > _CLEAR * later.std()


def asking_for_level(model: Model) -> Model:
    """Return the model of such a log, which says how to give the level."""
    option = shlex.quote(f"{next(iter(model.inputs))}=0")
    inputs = {n: judged(Facts(link, level_option=option)) for n, link in model.inputs.items()}
    return replace(model, inputs=inputs, fit=dict.fromkeys(model.fit))


def from_one_reading(model: Model, step: float) -> Model:
    """Widen the error bars by the noise of the reading that the rest before the step is put at."""
    inputs = {
        name: link
        if link.step_stderr is None
        else replace(link, step_stderr=np.hypot(link.step_stderr, (model.noise or 0.0) / step))
        for name, link in model.inputs.items()
    }
    warning = (
        "the output is taken to have rested at its first reading before the step, and that rest "
        "is counted among the samples"
    )
    return replace(model, inputs=inputs, warnings=(*model.warnings, warning))
