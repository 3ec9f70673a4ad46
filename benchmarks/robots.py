"""A live fleet in memory on the simulated base, driven as people drive."""

from multiprocessing import Pool

import numpy as np

from test.helpers import robot_drives

# No seed from here on has been used in development.
FIRST_SEED = 3000
FAULT = 60  # Seconds.
# The right motor is weakened. Both parts of a twist go through it.
CULPRITS = ("forward", "turn", "right")
# The wiring, the seconds for an exchange of messages, and how many drives are sound and weakened.
# Real nodes on two idle cores take about 5 ms.
CASES = (
    ("twist to wheel", 0.005, 100, 20),
    ("twist to wheel", 0.02, 20, 20),
    ("wheels to speed", 0.005, 20, 10),
    ("wheels to gyro", 0.005, 20, 10),
)


def sound(seed: int, wiring: str, trip: float, curve: str = "none") -> tuple[float, bool, int]:
    found = robot_drives.watch(robot_drives.drive(seed, 120), wiring, trip=trip, curve=curve)
    wild = sum(count for reason, count in found.dropped.items() if "wild" in reason)
    return found.worst, found.change is not None, wild


def weakened(
    seed: int, wiring: str, trip: float, share: float, within: int, curve: str = "none"
) -> tuple[bool, ...]:
    """Return whether the alarm came too soon, whether it came in time, and whether rightly."""
    plan = robot_drives.every_profile(seed, FAULT - 2)
    signals = robot_drives.drive(seed, FAULT + within, plan, robot_drives.MOVING, (FAULT, share))
    change = robot_drives.watch(signals, wiring, trip=trip, curve=curve).change
    early = change is not None and change.time <= FAULT
    raised = change is not None and not early
    return early, raised, raised and change.input in CULPRITS


def main() -> None:
    with Pool() as pool:
        for wiring, trip, count, faults in CASES:
            jobs = [(FIRST_SEED + number, wiring, trip) for number in range(count)]
            worst, alarms, wild = np.transpose(pool.starmap(sound, jobs, 1))
            print(
                f"{wiring}, {1000 * trip:g} ms an exchange, {count} drives of 120 s: |ε| at most "
                f"{worst.max():.2f} times y's range, {alarms.sum():.0f} false alarms, "
                f"{wild.sum():.0f} readings called wild",
                flush=True,
            )
            for share, within in ((0.5, 5), (0.8, 20)):
                jobs = [(2 * FIRST_SEED + n, wiring, trip, share, within) for n in range(faults)]
                early, raised, named = np.sum(pool.starmap(weakened, jobs, 1), axis=0)
                print(
                    f"  a motor at {share:.0%}, {faults} drives: within {within} s raised in "
                    f"{raised} and named in {named}; {early} false alarms before",
                    flush=True,
                )
