"""All that lets older checkpoints resume: their arrays, and what their fleet files then meant.

A model file needs nothing here, since its formats have only gained keys. Names and sizes are
spelled out, as they were at the time.
"""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..arrays import ratio, traces
from ..identification.settings import AUTO, Rules
from .fleet import Input, Subsystem, fingerprint
from .sources import Signal

UNNAMED = "unnamed"
"""The hash of the signals of a model whose checkpoint did not record it."""
_RENAMED_SINCE_1 = {
    "learner/samples": "filters/samples",
    "learner/bank/": "filters/0/",
    "learner/start": "filters/0/refined",
    "learner/prior/": "filters/0/past/",
    "learner/tape/": "filters/0/window/",
    "learner/": "filters/0/",
    "combiner/monitor/history": "combiner/error_powers",
    "refiner/output": "output/values",
    "refiner/wild": "output/faults",
    "refiner/": "output/",
}
Arrays: TypeAlias = dict[str, Any]


def migrated(arrays: Arrays, version: int) -> Arrays:
    """Return the arrays of a checkpoint of some version in today's."""
    steps = (_from_format_1, _from_format_2, _from_format_3, _from_format_4, _from_format_5)
    for step in (*steps, _from_format_6)[version - 1 :]:
        arrays = step(arrays)
    return arrays


def _from_format_1(old: Arrays) -> Arrays:
    """Return the arrays of format 1 under the keys of format 2, with those that it lacked."""
    new: Arrays = {"subject": UNNAMED, "filters/0/taped_until": -1}
    for key, value in old.items():
        prefix = next((each for each in _RENAMED_SINCE_1 if key.startswith(each)), "")
        new[_RENAMED_SINCE_1.get(prefix, "") + key[len(prefix) :]] = value
    if "filters/0/past/activity" in new:
        new["filters/0/past/extent"] = 5 * new["filters/0/past/activity"]
    if (rank := new.get("filters/0/evidence/rank")) is not None:
        new["filters/0/evidence/spectrum_stderr"] = np.empty((*np.shape(rank), 0))
        for key in ("unsettled", "distortion", "change", "unexplained", "instrumented"):
            nothing = -1.0 if key == "instrumented" else 0.0
            new[f"filters/0/evidence/{key}"] = np.full(np.shape(rank), nothing)
    if "combiner/samples" in new:
        new |= {"ledger/offered": new["combiner/samples"], "ledger/dropped": "{}"}
    if "output/counts" in new:
        marginalised, outliers, _ = value_of(new, "output/counts", np.zeros(3, int)).tolist()
        rows = value_of(new, "output/rows", np.empty(0, np.int64))
        # Format 1 kept no count of the rows that had left the window unused.
        behind = value_of(new, "combiner/samples", 0) - marginalised - len(rows)
        lost = json.dumps(
            {"wild readings of the output": outliers, "when refinement fell behind": behind}
        )
        new |= {"output/times": rows, "output/folded": marginalised - outliers, "output/lost": lost}
        new["output/spread"] = 0.0
    return new


def _from_format_2(old: Arrays) -> Arrays:
    """Return the arrays of format 2 with those that it lacked.

    Its alarm kept only how large ε had been, absurd errors included. That says nothing of what y
    did at which levels, so the alarm learns afresh what is usual. One that was raised stays so.
    """
    new = dict(old) | {"alarm/inputs": "[]", "alarm/rivals": "[]"}
    new |= {f"alarm/stretches/{name}": np.empty((0, 20)) for name in ("output", "errors")}
    new |= {f"alarm/stretches/{name}": np.empty((0, 0, 20)) for name in ("levels", "transients")}
    new["alarm/stretches/gains"] = np.empty((0, 0))
    return _for_each_stack(new, _lacking_in_2)


def _from_format_3(old: Arrays) -> Arrays:
    """Return the arrays of format 3 with those that it lacked. Its noise was taken to be white."""
    return _for_each_stack(old | {"output/whitener": np.ones(1)}, _lacking_in_3)


def _from_format_4(old: Arrays) -> Arrays:
    """Return the arrays of format 4 with those that it lacked. It had no curves."""
    return _for_each_stack(old, _lacking_in_4)


def _from_format_5(old: Arrays) -> Arrays:
    """Return the arrays of format 5 with those that it lacked. Its checks had found nothing."""
    return _for_each_stack(old, _lacking_in_5)


def _from_format_6(old: Arrays) -> Arrays:
    """Return the arrays of format 6 with those that it lacked. No output had integrators."""
    output = {"output/integrators": 0, "output/horizon": 1, "output/sensor_noise": np.nan}
    return _for_each_stack(old, lambda _: {"integrators": 0}) | output


def _for_each_stack(old: Arrays, lacking: Callable[[Arrays], Arrays]) -> Arrays:
    new = dict(old)
    for prefix in (key.removesuffix("centre") for key in old if key.endswith("/centre")):
        own = {key.removeprefix(prefix): each for key, each in old.items()}
        new |= {prefix + key: each for key, each in lacking(own).items()}
    return new


def _lacking_in_5(stack: Arrays) -> Arrays:
    inputs = len(value_of(stack, "centre", np.empty((0, 0))))
    new = {key: np.zeros((inputs, 4)) for key in ("laws", "evidence/law")}
    return new | {key: np.zeros(inputs) for key in ("evidence/cycle", "evidence/hysteresis")}


def _lacking_in_4(stack: Arrays) -> Arrays:
    if "evidence/distortion" not in stack:
        return {}
    bend = value_of(stack, "evidence/distortion", np.empty(0))
    return {"evidence/curable": bend, "evidence/curve_covariance": np.empty((len(bend), 0, 0))}


def _lacking_in_3(stack: Arrays) -> Arrays:
    if "past/scatter" not in stack:
        return {}
    cube = np.empty((0, 0, 0))
    scatter, information = (
        value_of(stack, f"past/{key}", cube) for key in ("scatter", "stiffness")
    )
    new: Arrays = {"past/inflation": np.maximum(ratio(traces(scatter), traces(information)), 1.0)}
    if "shape/basis" not in stack:
        return new
    # The prior of the first weight lay around 10, where today's lie around 0. Making its column
    # far larger leaves that weight to the data, until the next refinement selects a new basis.
    columns = value_of(stack, "shape/basis", np.empty((0, scatter.shape[1])))
    scales = np.where(np.arange(columns.shape[1]), 1.0, 1e3)
    own = value_of(stack, "basis", np.empty((0, 0))) if "basis" in stack else columns
    for prefix, each in (("basis", columns * scales), ("recursion/basis", own)):
        new[f"{prefix}/columns"], new[f"{prefix}/genuine"] = each, np.ones(each.shape[1], bool)
        new[f"{prefix}/doubts"] = np.full(each.shape[1], 2.0)
        new[f"{prefix}/ridge"] = value_of(stack, "shape/ridge", 0.0)
    new["refined"] = value_of(stack, "refined", np.empty((1, len(scales)))) / scales
    for key in ("past/mean", "past/replicas"):
        new[key] = value_of(stack, key, np.empty((1, len(scales), 0))) / scales[:, None]
    for key, block in (("past/scatter", scatter), ("past/stiffness", information)):
        new[key] = block * np.outer(scales, scales)
    return new | {"shape/strained": True}


def _lacking_in_2(stack: Arrays) -> Arrays:
    """Return the new keys of one stack of filters."""
    responses = value_of(stack, "coefficients", np.empty((0, 0)))
    blank = np.zeros(len(responses))
    if basis := next((key for key in ("basis", "shape/basis") if key in stack), None):
        responses = responses @ value_of(stack, basis, np.empty((0, responses.shape[1]))).T
    nowhere = np.zeros((len(blank), 3, 32))
    new = {"swing": blank + np.inf, "tallies": nowhere, "past/tallies": nowhere}
    if "evidence/activity" in stack:  # An input's range is about five times its usual movement.
        heights = np.abs(responses.cumsum(axis=1)).max(axis=1)
        new["swing"] = 5 * heights * value_of(stack, "evidence/activity", blank)
        new |= {f"evidence/{key}": blank for key in ("strayed", "even", "horizon")}
        new |= {f"evidence/{key}": blank + np.inf for key in ("hidden", "output_spread")}
    return new


def former_filters(inputs: Sequence[Input]) -> list[tuple[Input, ...]]:
    """Return the inputs as they are, and then with each set of filters that they may have had.

    Up to release 0.6, an input had 10 taps and no curve unless its file said otherwise.
    Keys that are now the default may have been dropped from the file since.
    """

    def former(each: Input, taps: int | str) -> Input:
        if each.linked or "taps" not in each.unset or not each.module.automatic:
            taps = each.module.taps
        curve = "none" if "curve" in each.unset else each.module.curve
        return replace(each, module=replace(each.module, taps=taps, curve=curve))

    return [tuple(inputs), *(tuple(former(input, taps) for input in inputs) for taps in (AUTO, 10))]


def former_fingerprints(
    rules: Rules, problem: Subsystem, timeouts: Mapping[str, float | str]
) -> tuple[str, ...]:
    """Return those that a problem may have had. ``timeouts`` are the outputs' inherited ones."""

    def held(signal: Signal) -> Signal:
        return replace(signal, timeout=timeouts.get(signal.name, signal.timeout))

    inputs = [replace(e, signal=held(e.signal)) if e.linked else e for e in problem.inputs]
    output = held(problem.output)
    former = {fingerprint(rules, output, each) for each in former_filters(inputs)}
    return tuple(sorted(former - {fingerprint(rules, problem.output, problem.inputs)}))


class Unusable(Exception):
    """The checkpoint cannot be resumed from; the message says why."""


def value_of(arrays: Arrays, key: str, blank: Any) -> Any:
    """Return a key's value, of the type and shape of ``blank``, where a length of 0 is any."""
    try:
        value = np.asarray(arrays[key])
        if isinstance(blank, Counter | tuple):
            return type(blank)(json.loads(value.item()))
        lengths = zip(np.shape(blank), value.shape, strict=True)
        if any(expected not in (0, length) for expected, length in lengths):
            raise ValueError
        if isinstance(blank, np.ndarray):
            return value.astype(blank.dtype)
        return type(blank)(value.item())
    except (KeyError, TypeError, ValueError):
        raise Unusable(f"it is damaged ({key})") from None
