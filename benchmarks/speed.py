"""Samples per second in memory, against central estimators on the same data."""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib import import_module

import numpy as np
import padasip
from statsmodels.regression.recursive_ls import RecursiveLS

from misoid_nodes import fit
from misoid_nodes.estimation import Plant, regressors
from test.helpers import slow_plants
from test.helpers.measured_data import DATA, measured_plants

SAMPLES = 20_000
# Inputs, taps, and the rows given to rank-one RLS and to padasip, whose cost per row is constant.
SIZES = ((20, 5, 10_000, 2000), (20, 50, 300, 8), (100, 20, 60, 2))


def rank_one_rls(matrix: np.ndarray, output: np.ndarray) -> None:
    estimate, covariance = np.zeros(matrix.shape[1]), 100 * np.eye(matrix.shape[1])
    for row, measured in zip(matrix, output, strict=False):
        gain = covariance @ row
        step = gain / (0.01 + row @ gain)
        estimate += step * (measured - row @ estimate)
        covariance -= np.outer(step, gain)


def padasip_rls(matrix: np.ndarray, output: np.ndarray) -> None:
    padasip.filters.FilterRLS(matrix.shape[1], mu=1.0).run(output[: len(matrix)], matrix)


def statsmodels_rls(matrix: np.ndarray, output: np.ndarray) -> None:
    RecursiveLS(output[: len(matrix)], matrix).fit()


def normal_equations(matrix: np.ndarray, output: np.ndarray) -> None:
    np.linalg.solve(matrix.T @ matrix, matrix.T @ output)


def rates(work: dict[str, tuple[int, Callable[[], object]]], repeats: int) -> dict[str, float]:
    """Return each one's best samples per second. They take turns, so drift hits all alike."""
    best = dict.fromkeys(work, 0.0)
    for _ in range(repeats):
        for name, (samples, run) in work.items():
            started = time.perf_counter()
            run()
            best[name] = max(best[name], samples / (time.perf_counter() - started))
    return best


def against_central(rng: np.random.Generator) -> None:
    for inputs, taps, rank_one_rows, padasip_rows in SIZES:
        plant = Plant(list(rng.standard_normal((inputs, taps))), sigma=0.1)
        signals, output = plant.simulate(SAMPLES, rng)
        matrix = np.hstack([regressors(signal, taps) for signal in signals.T])
        ours = partial(fit, np.asfortranarray(signals), output, taps, holdout=0)
        work = {
            "paper": (SAMPLES, partial(ours, method="paper")),
            "auto": (SAMPLES, partial(ours, error_bars=False)),
            "auto with error bars": (SAMPLES, ours),
            "central": (SAMPLES, partial(ours, method="central")),
            "rank-one RLS": (rank_one_rows, partial(rank_one_rls, matrix[:rank_one_rows], output)),
            "padasip": (padasip_rows, partial(padasip_rls, matrix[:padasip_rows], output)),
            "normal equations": (SAMPLES, partial(normal_equations, matrix, output)),
        }
        if inputs * taps <= 100:  # It keeps several covariance matrices per sample.
            work["statsmodels"] = (300, partial(statsmodels_rls, matrix[:300], output))
        found = rates(work, 5 if inputs * taps <= 100 else 2)
        print(f"{inputs} inputs of {taps} taps")
        for name, rate in found.items():
            print(f"  {name:22}{rate:12,.1f} samples/s, {rate / found['central']:7.3g}x central")


def automatic_taps(inputs: int, samples: int, rng: np.random.Generator) -> tuple[float, float]:
    """Print the time against 30 taps, and return the seconds and the peak of memory."""
    poles = rng.uniform(0.3, 0.9, (inputs, 1))
    signals, output = Plant(list((1 - poles) * poles ** np.arange(80)), 0.1).simulate(samples, rng)
    work = {taps: (samples, partial(fit, signals, output, taps)) for taps in ("auto", 30)}
    automatic, fixed = rates(work, 2).values()
    tracemalloc.start()
    fit(signals, output)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"  {inputs:2} inputs, {samples:7,} samples: {samples / automatic:5.2f} s, "
        f"{fixed / automatic:.1f}x 30 taps; {peak / 1e6:.0f} MB"
    )
    return samples / automatic, peak


def against_the_sketch() -> None:
    """Time automatic taps against a bare joint estimator, which has no checks and no curves."""
    sys.path.append(str(DATA.parent / "sketches"))
    identify = import_module("joint").identify
    families = slow_plants.FAMILIES.values()
    measured = [(np.column_stack([*inputs.values()]), y) for _, inputs, y in measured_plants()]
    short = [(inputs[len(y) // 2 :][:300], y[len(y) // 2 :][:300]) for inputs, y in measured]
    sets = {
        "simulated": [slow_plants.record(e, seed)[:2] for e in families for seed in (3000, 3001)],
        "measured": measured,
        "measured, 300 samples": [(inputs, y) for inputs, y in short if inputs.std(axis=0).all()],
    }
    ways = {
        "sketch": lambda inputs, output: identify(inputs.T, output),
        "no curves": partial(fit, holdout=0, curves="none"),
        "default": partial(fit, holdout=0),
    }
    for name, records in sets.items():
        work = {key: (1, partial(on_all, way, records)) for key, way in ways.items()}
        sketch, plain, default = rates(work, 2).values()
        print(f"  {name}: {sketch / plain:.2f}x its time, and {sketch / default:.2f}x with curves")


def on_all(way: Callable[..., object], records: list) -> None:
    for record in records:
        way(*record)


def main() -> None:
    rng = np.random.default_rng(0)
    against_central(rng)
    print("taps: auto")
    base = automatic_taps(3, SAMPLES, rng)
    for what, size in (("samples", (3, 10 * SAMPLES)), ("inputs", (30, SAMPLES))):
        slower, larger = np.divide(automatic_taps(*size, rng), base)
        print(f"    ten times the {what}: {slower:.1f}x the time, {larger:.1f}x the memory")
    if DATA.is_dir():
        print("taps: auto, against the sketch joint.py")
        against_the_sketch()
