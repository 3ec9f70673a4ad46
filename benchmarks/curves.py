"""`curve: auto`: how often it is right, and what it costs."""

import time
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool

import numpy as np

from misoid_nodes import fit
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.simulation.robots import Base
from test.helpers import nonlinear_plants, robot_drives
from test.helpers.cores import live_fleet

from .robots import FIRST_SEED, sound, weakened
from .traffic import RATE, carried

PLANTS, DRIVES = 216, 16
WHEELS = {"wheel to wheel": 1.0, "wheels to speed": Base().radius / 2}
WHEELS["wheels to gyro"] = Base().radius / Base().track
"""The slope of each wiring, beyond the dead band."""


def seeded(shape: str | None, noise: float, samples: int) -> str:
    seeds = range(FIRST_SEED, FIRST_SEED + PLANTS)
    found = nonlinear_plants.tally(
        nonlinear_plants.record(seed, shape, noise, samples) for seed in seeds
    )
    what = f"{PLANTS} {'linear' if shape else 'bent'} plants, {noise:.0%} noise, {samples} samples"
    return f"{what}: {f'{found.false:.1%} of the inputs bent' if shape else found}"


def driven(seed: int, wiring: str) -> list[tuple[bool, ...]]:
    """Drive in every way, then hard, and then creep. Return what is right of each wheel."""
    plan = [*robot_drives.every_profile(seed, 120), ("reversing", 30)]
    found = robot_drives.watch(
        robot_drives.drive(seed, 180, plan, ["creeping"]), wiring, curve="auto"
    )
    rows = []
    for each in found.models.values():
        curve, band, slope = each.curve, False, False
        if knees := robot_drives.band_of(curve):
            band = abs(np.ptp(curve.knees[knees]) / 2 / Base().dead_band - 1) < 0.1
            beyond = abs(each.gain) * curve.slopes[[knees.start, knees.stop]].mean()
            slope = abs(beyond / WHEELS[wiring] - 1) < 0.05
        rows.append((band, slope, each.verdict == "good", found.change is not None))
    return rows


def base(pool: Pool) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + DRIVES)
    for wiring in WHEELS:
        rows = sum(pool.map(partial(driven, wiring=wiring), seeds, 1), [])
        band, slope, good, alarms = np.sum(rows, axis=0)
        print(
            f"{wiring}, {DRIVES} drives of 180 s, of {len(rows)} curves: dead band within 10% "
            f"{band}, slope within 5% {slope}, good {good}, under a false alarm {alarms}",
            flush=True,
        )
    for wiring in ("twist to wheel", "wheels to gyro"):
        alarms = np.sum(pool.starmap(sound, [(s, wiring, 0.005, "auto") for s in seeds], 1), 0)[1]
        jobs = [(FIRST_SEED + seed, wiring, 0.005, 0.5, 5, "auto") for seed in seeds]
        early, _, named = np.sum(pool.starmap(weakened, jobs, 1), axis=0)
        print(
            f"{wiring}: {alarms + early:.0f} false alarms in {2 * DRIVES} drives; a motor at 50% "
            f"is named within 5 s in {named} of {DRIVES}",
            flush=True,
        )


def error_bars(pool: Pool) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + DRIVES)
    for wiring in WHEELS:
        jobs = [(seed, wiring, taps) for seed in seeds for taps in ("auto", 30)]
        errors, bars = np.abs(sum(pool.starmap(robot_drives.band_ends, jobs, 1), [])).T
        print(
            f"{wiring}, fitted: of {len(errors)} ends of a dead band, "
            f"{np.mean(errors < 1.96 * bars):.0%} lie in their interval",
            flush=True,
        )


def costs(taps: int | str, inputs: np.ndarray, output: np.ndarray) -> np.ndarray:
    """Return the seconds of a fit and of a live fleet, and its bytes: without curves, and with."""

    def seconds(work: Callable[[], object]) -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    def measured(curve: str) -> tuple[float, ...]:
        fleet = ([Module(name, taps, curve=curve) for name in "ab"], Rules(RATE), inputs, output)
        return (
            min(seconds(partial(fit, inputs, output, taps, curves=curve)) for _ in range(3)),
            seconds(partial(live_fleet, *fleet)),
            carried(*fleet, 1)[0].sum(),
        )

    return np.array([measured("none"), measured("auto")])


def cost(pool: Pool) -> None:
    print("two inputs for 150 s, with curves over without: all the records, and the worst")
    seeds = range(FIRST_SEED, FIRST_SEED + 36, 7)
    wheels = [robot_drives.drive(seed, 150) for seed in seeds[:4]]
    records = {
        "linear": [nonlinear_plants.record(seed, "line")[:2] for seed in seeds[:4]],
        "bent": [nonlinear_plants.record(seed)[:2] for seed in seeds],
        "the base": [(np.column_stack([e["left"], e["right"]]), e["gyro"]) for e in wheels],
    }
    for taps in ("auto", 30):
        for name, own in records.items():
            plain, curved = np.swapaxes(pool.starmap(partial(costs, taps), own, 1), 0, 1)
            ratios = zip(
                curved.sum(axis=0) / plain.sum(axis=0), (curved / plain).max(axis=0), strict=True
            )
            words = "fit {}, live {}, traffic {}".format(
                *("{:.2f} ({:.2f})".format(*e) for e in ratios)
            )
            print(f"  taps {taps}, {name}: {words}", flush=True)


def main() -> None:
    cases = [(None, noise, 3000) for noise in (0.1, 0.02, 0.3)]
    with Pool() as pool:
        for line in pool.starmap(seeded, [*cases, ("line", 0.1, 3000), ("line", 0.1, 400)], 1):
            print(line, flush=True)
        base(pool)
        error_bars(pool)
        cost(pool)
