"""The rate that 20 live inputs hold, against nodes that only take the messages; and overload."""

import time
from contextlib import ExitStack

import numpy as np

from .rig import Rig, running

TOPICS = [*(f"u{number}" for number in range(20)), "y"]


def takers_hold(rate: int, policy: str) -> bool:
    """Return whether 21 nodes that parse nothing get all the messages at this rate."""
    with ExitStack() as stack:
        takers = [
            stack.enter_context(
                running("-m", "benchmarks.taker", f"/takers/sensors/{name}", 8, policy)
            )
            for name in TOPICS
        ]
        time.sleep(8)  # They start while the processors are still free.
        stack.enter_context(running("-m", "benchmarks.sensors", "/takers", 20, rate))
        taken = [float(each.communicate(timeout=120)[0]) for each in takers]
    return abs(np.mean(taken) / rate - 1) < 0.005


def watch(rig: Rig, rate: int, seconds: float) -> tuple[float, float, float]:
    """Return the share of the samples that the model rests on, and the lag early and late.

    The share is by the fleet's own account, which also counts what refinement had to leave out.
    """
    before, errors, after = rig.model(), rig.listen(seconds), rig.model()
    lags = [(arrived - (error.start + 1) * round(1e9 / rate)) / 1e9 for error, arrived in errors]
    early, late = (float(np.median(part)) for part in np.array_split(lags, 4)[::3])
    return (after.samples - before.samples) / (after.offered - before.offered), early, late


def fleet_holds(rate: int) -> bool:
    """Print and return whether, for 30 s, nothing is lost and the lag does not grow."""
    with Rig(20, rate) as rig:
        rig.wait_for_nodes()
        rig.start_sensors()
        rig.listen(15)
        share, early, late = watch(rig, rate, 30)
    print(f"  {rate} Hz: {share:.1%} learned, lag from {early:.2f} to {late:.2f} s", flush=True)
    return share > 0.999 and late < early + 0.2


def overload(rate: int) -> None:
    with Rig(20, rate) as rig:
        rig.wait_for_nodes()
        rig.start_sensors(45)
        ends = time.time() + 45
        rig.listen(15)
        share, early, late = watch(rig, rate, 29)
        broken = [arrived / 1e9 for error, arrived in rig.listen(15) if not all(error.learned)]
    print(f"overloaded at {rate} Hz: {share:.0%} learned, lag from {early:.2f} to {late:.2f} s")
    print(f"  whole again {max([ends, *broken]) - ends:.1f} s after the load ends")


def main() -> None:
    best = next((rate for rate in range(2500, 0, -100) if takers_hold(rate, "batch")), 100)
    usual = next((rate for rate in range(best, 0, -100) if takers_hold(rate, "usual")), 100)
    print(f"21 nodes that parse nothing hold {usual} Hz, and {best} Hz under SCHED_BATCH")
    rates = (usual * percent // 100 for percent in range(70, 20, -5))
    held = next(filter(fleet_holds, rates), 0)
    print(f"the fleet holds {held} Hz: {held / usual:.0%} and {held / best:.0%} of those")
    overload(int(1.5 * held))
