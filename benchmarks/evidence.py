"""Records that invite a wrong model or unsafe gains: traps, loops, hysteresis, and a long rest."""

from multiprocessing import Pool

import numpy as np

from misoid_nodes import InputError, fit, tune
from test.helpers import slow_plants, traps
from test.helpers.robot_drives import DrivenBase

from .robots import FIRST_SEED

SEEDS = range(FIRST_SEED, FIRST_SEED + 40)


def trapped(kind: str, seed: int) -> traps.Result:
    return traps.result(traps.record(traps.TRAPS[kind], seed))


def looped(setpoint: str, load: float, seed: int) -> traps.Result:
    return traps.result(traps.record(traps.loop, seed, setpoint=setpoint, load=load))


def accused(family: str, seed: int) -> list[bool]:
    inputs, output, _ = slow_plants.record(slow_plants.FAMILIES[family], seed)
    return [bool(each.feedback) for each in fit(inputs, output).inputs.values()]


def parked(seed: int) -> float:
    """Return by which share p or i has moved in 30 minutes, from two seconds after the drive."""
    base = DrivenBase(seed).excite(80 + seed % 20 * 5).park(2)
    try:
        before, after = tune(base.model, "right"), tune(base.park(1800).model, "right")
    except InputError:
        return np.inf
    return max(abs(after.p / before.p - 1), abs(after.i / before.i - 1))


def show(name: str, results: list[traps.Result]) -> None:
    verdicts, *flags, errors = zip(*results, strict=True)
    misled, tuned, unstable, noticed, holds = map(sum, flags)
    print(
        f"{name:16} of {len(results)}: good {verdicts.count('good')}, good but wrong {misled}, "
        f"tuned {tuned}, unstable {unstable}, loop noticed {noticed}, interval holds {holds}, "
        f"median gain error {np.median(np.abs(errors)):.1%}",
        flush=True,
    )


def main() -> None:
    with Pool() as pool:
        for kind in traps.TRAPS:
            show(kind, pool.starmap(trapped, [(kind, seed) for seed in SEEDS]))
        for setpoint in ("steps", "smooth", "still"):
            for load in (0.1, 0.5, 1.5):
                jobs = [(setpoint, load, seed) for seed in SEEDS]
                show(f"{setpoint}, load {load}", pool.starmap(looped, jobs))
        flags = pool.starmap(accused, [(e, s) for e in slow_plants.FAMILIES for s in SEEDS[:24]])
        print(f"open loops: {np.sum(flags)} of {np.size(flags)} inputs are taken for closed")
        for kind in traps.NONLINEARITIES:
            found = pool.starmap(traps.distorted, [(kind, seed) for seed in SEEDS])
            costly = [verdict for verdict, cost in found if cost > 10]
            counts = f"good {costly.count('good')}, nonlinear {costly.count('nonlinear')}"
            print(
                f"{kind}: of {len(costly)} in which it costs over 10 points, {counts}", flush=True
            )
        moved = np.array(pool.map(parked, SEEDS[:20]))
        print(f"parked: gains within 2% in {np.sum(moved < 0.02)} of 20, at most {moved.max():.1%}")
