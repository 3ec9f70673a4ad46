"""A live fleet in memory on the simulated base, driven as people drive."""

from multiprocessing import Pool

import numpy as np

from .shared import drives

# No seed from here on has been used in development.
FIRST_SEED = 3000
FAULT = 60  # Seconds.
# The right motor is weakened. Both parts of a twist go through it.
CULPRITS = ("forward", "turn", "right")


def sound(job: tuple[int, str]) -> tuple[float, bool, int]:
    seed, wiring = job
    found = drives.watch(drives.drive(seed, 120), wiring)
    wild = sum(count for reason, count in found.dropped.items() if "wild" in reason)
    return found.worst, found.change is not None, wild


def weakened(job: tuple[int, str, float, int]) -> tuple[bool, bool, bool]:
    """Return whether the alarm came too soon, whether it came in time, and whether rightly."""
    seed, wiring, share, within = job
    plan = drives.every_habit(seed, FAULT - 2)
    signals = drives.drive(seed, FAULT + within, plan, drives.MOVING, (FAULT, share))
    change = drives.watch(signals, wiring).change
    early = change is not None and change.time <= FAULT
    raised = change is not None and not early
    return early, raised, raised and change.input in CULPRITS


def main() -> None:
    with Pool() as pool:
        for wiring, count, faults in zip(drives.WIRINGS, (100, 20, 20), (20, 10, 10), strict=True):
            jobs = [(FIRST_SEED + number, wiring) for number in range(count)]
            worst, alarms, wild = np.transpose(pool.map(sound, jobs, 1))
            print(
                f"{wiring}, {count} drives of 120 s: |ε| at most {worst.max():.2f} times y's "
                f"range, {alarms.sum():.0f} false alarms, {wild.sum():.0f} readings called wild",
                flush=True,
            )
            for share, within in ((0.5, 5), (0.8, 20)):
                jobs = [
                    (2 * FIRST_SEED + number, wiring, share, within) for number in range(faults)
                ]
                early, raised, named = np.sum(pool.map(weakened, jobs, 1), axis=0)
                print(
                    f"  a motor at {share:.0%}, {faults} drives: within {within} s raised in "
                    f"{raised} and named in {named}; {early} false alarms before",
                    flush=True,
                )
