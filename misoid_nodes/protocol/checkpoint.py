"""A node's checkpoint file: a NumPy archive of plain arrays. ``keys`` names them."""

from __future__ import annotations

import io
import json
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import ratio, traces
from ..files import write_atomically
from ..identification.ranges import BINS
from ..identification.window import BEHIND, OUTPUT_OUTLIERS
from ..monitoring.comparison import ROWS
from .core import UNNAMED
from .state import Arrays, Unusable, value_of

FORMAT = 5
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


class Foreign(Unusable):
    """The checkpoint is whole, but of other settings."""

    def __init__(self, keys: list[str]) -> None:
        super().__init__(f"it belongs to other settings ({', '.join(keys)})")
        self.keys = keys


def encode(arrays: Arrays, identity: Mapping[str, Any]) -> bytes:
    """Return a checkpoint's content. ``identity`` is the settings that the state depends on."""
    archive = io.BytesIO()
    np.savez(archive, **arrays, format=FORMAT, identity=json.dumps(identity))
    return archive.getvalue()


def write(path: Path, content: bytes) -> None:
    """Replace the checkpoint atomically, and clear away drafts that a killed node left."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for draft in path.parent.glob(f".{path.name}.*.tmp"):
        draft.unlink(missing_ok=True)
    write_atomically(path, content)


def read(path: Path, identity: Mapping[str, Any], former: Collection[str] = ()) -> Arrays:
    """Return the arrays, in today's format, of a checkpoint that was written with this identity.

    Its ``fleet`` may be one of the ``former``, which stand for the same file under other defaults.
    """
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version, theirs = int(arrays.pop("format")), dict(json.loads(str(arrays.pop("identity"))))
    except Exception as error:  # Damage can surface as any error of zipfile's or NumPy's.
        raise Unusable(f"it is damaged ({type(error).__name__})") from None
    if version > FORMAT:
        raise Unusable(f"its format, {version}, is from a newer version of misoid")
    ours = json.loads(json.dumps(identity))
    if version == 1:  # It is judged by the settings that it recorded.
        arrays, ours = from_format_1(arrays), {key: ours.get(key) for key in theirs}
    if theirs.get("fleet") in former:
        theirs |= {key: ours[key] for key in ("fleet", "sampling")}
        arrays["subject"] = UNNAMED
    if differing := sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key)):
        raise Foreign(differing)
    arrays = from_format_2(arrays) if version <= 2 else arrays
    arrays = from_format_3(arrays) if version <= 3 else arrays
    return from_format_4(arrays) if version <= 4 else arrays


def set_aside(path: Path) -> Path:
    """Move a checkpoint to a name of its own, and return that."""
    target = path.with_name(f"{path.name}.aside-{time.time_ns()}")
    path.rename(target)
    return target


def from_format_1(old: Arrays) -> Arrays:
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
        marginalised, wild, _ = value_of(new, "output/counts", np.zeros(3, int)).tolist()
        rows = value_of(new, "output/rows", np.empty(0, np.int64))
        # Format 1 kept no count of the rows that had left the window unused.
        behind = value_of(new, "combiner/samples", 0) - marginalised - len(rows)
        lost = json.dumps({OUTPUT_OUTLIERS: wild, BEHIND: behind})
        new |= {"output/times": rows, "output/folded": marginalised - wild, "output/lost": lost}
        new["output/spread"] = 0.0
    return new


def from_format_2(old: Arrays) -> Arrays:
    """Return the arrays of format 2 with those that it lacked.

    Its alarm kept only how large ε had been, absurd errors included. That says nothing of what y
    did at which levels, so the alarm learns afresh what is usual. One that was raised stays so.
    """
    new = dict(old) | {"alarm/inputs": "[]", "alarm/rivals": "[]"}
    new |= {f"alarm/stretches/{name}": np.empty((0, ROWS)) for name in ("output", "errors")}
    new |= {f"alarm/stretches/{name}": np.empty((0, 0, ROWS)) for name in ("levels", "transients")}
    new["alarm/stretches/gains"] = np.empty((0, 0))
    return _for_each_stack(new, _lacking_in_2)


def from_format_3(old: Arrays) -> Arrays:
    """Return the arrays of format 3 with those that it lacked. Its noise was taken to be white."""
    return _for_each_stack(old | {"output/whitener": np.ones(1)}, _lacking_in_3)


def from_format_4(old: Arrays) -> Arrays:
    """Return the arrays of format 4 with those that it lacked. It had no curves."""
    return _for_each_stack(old, _lacking_in_4)


def _for_each_stack(old: Arrays, lacking: Callable[[Arrays], Arrays]) -> Arrays:
    new = dict(old)
    for prefix in (key.removesuffix("centre") for key in old if key.endswith("/centre")):
        own = {key.removeprefix(prefix): each for key, each in old.items()}
        new |= {prefix + key: each for key, each in lacking(own).items()}
    return new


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
    nowhere = np.zeros((len(blank), 3, BINS))
    new = {"swing": blank + np.inf, "tallies": nowhere, "past/tallies": nowhere}
    if "evidence/activity" in stack:  # An input's range is about five times its usual movement.
        heights = np.abs(responses.cumsum(axis=1)).max(axis=1)
        new["swing"] = 5 * heights * value_of(stack, "evidence/activity", blank)
        new |= {f"evidence/{key}": blank for key in ("strayed", "even", "horizon")}
        new |= {f"evidence/{key}": blank + np.inf for key in ("hidden", "output_spread")}
    return new
