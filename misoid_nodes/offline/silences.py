"""What an input's silences stand for: the last command, or a base that has stopped by itself."""

from __future__ import annotations

import numpy as np

from ..errors import listing
from ..estimation.arrays import Floats, convolved
from ..models.responses import bridged
from ..recordings.load import Recording
from ..refinement.data.view import regress

_FOREVER = 2**61
_SPANS = 2.0 ** np.arange(7)
_LAGS = 12
_MOST_ROWS = 20_000
_MOST_INPUTS = 20
_CLEARLY = 0.8  # Of the other reading's error.


def advice_on_silences(recording: Recording, names: list[str]) -> str:
    """Try both readings of the inputs that fall silent, and name the one that explains y."""
    silent = {index: each for index, each in recording.silent.items() if index < len(names)}
    if not silent or len(names) > _MOST_INPUTS:
        return ""

    def error(seconds: float, after: float | None = 0.0) -> float:
        hold = int(min(seconds * 1e9, _FOREVER))
        signals = dict(enumerate(recording.inputs))
        signals |= {index: resample(hold, after) for index, resample in silent.items()}
        return _unexplained(list(signals.values()), recording.output)

    period = 1 / (recording.rate or 1.0)
    timeout = min(period * 2.0 ** np.arange(9), key=error)
    near = {float(f"{each:.2g}") for each in timeout * np.geomspace(0.5, 2, 15)}
    near |= {float(f"{each:.1g}") for each in near}
    timeout = min(near, key=error)
    held, released = error(np.inf, None), error(timeout)
    which = listing(names[index] for index in silent)
    if released < _CLEARLY * held:
        return (
            f"the output says that {which} counts as 0 after {timeout:g} s of silence; set "
            f"timeout: {timeout:g} and after_timeout: 0 (--timeout {timeout:g} --after-timeout 0)"
        )
    if held < _CLEARLY * error(2 * period):
        return f"the output says that {which} holds until its next message; set timeout: never"
    return ""


def _unexplained(signals: list[Floats], output: Floats) -> float:
    """Return the error that a quick fit, with a few fast and slow responses, leaves."""
    lags = np.arange(256)[:, None]
    responses = np.hstack([np.eye(256, _LAGS), np.exp(-lags / _SPANS)])
    known = np.isfinite(output[:_MOST_ROWS])
    whole = [bridged(each[:_MOST_ROWS]) for each in signals]
    columns = np.hstack([convolved(each - each[0], responses) for each in whole])[known]
    target = output[:_MOST_ROWS][known]
    return float(regress((columns - columns.mean(axis=0)).T, target - target.mean())[1].std())
