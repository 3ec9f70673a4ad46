"""How often the error bars, the verdicts and the alarm are right, on seeded plants."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from misoid_nodes import fit
from test.helpers import plants, slow_plants


def linear(what: str, record: Callable[[int], Any], count: int) -> None:
    rows = defaultdict(list)
    for number in range(count):
        kind, inputs, output, truth = record(number)
        found = fit(inputs, output, holdout=0).inputs.values()
        for each, (impulse, delay) in zip(found, truth, strict=True):
            miss, good = abs(each.gain - impulse.sum()), each.verdict == "good"
            error = miss / abs(impulse.sum())
            held = miss < 1.96 * (each.gain_stderr or 0)
            timed = each.dead_samples in (delay - 1, delay, delay + 1)
            for group in (kind, "all"):
                rows[group].append((held, timed, good, good and error > 0.2, error))
    print(f"{count} {what} under taps: auto")
    for kind, own in rows.items():
        held, timed, good, misled, _ = np.mean(own, axis=0)
        print(
            f"  {kind:17} interval holds {held:4.0%}, median gain error "
            f"{np.median(own, axis=0)[-1]:.1%}, dead time right {timed:4.0%}, good {good:4.0%}, "
            f"good but 20% off {misled:.1%}"
        )


def beyond_the_class(count: int = 48) -> None:
    records = {
        name: partial(slow_plants.record, family) for name, family in slow_plants.FAMILIES.items()
    }
    records |= {"few steps": slow_plants.few_steps, "from rest": slow_plants.from_rest}
    print(f"{count} records of each kind that is not of first or second order, or tells little")
    for name, record in records.items():
        print(f"  {name:17}", slow_plants.tally(map(record, range(100, 100 + count))), flush=True)


def faulty(count: int = 30) -> None:
    for fault in ("saturation", "dead band", "integrator", "change"):
        good = misled = 0
        for seed in range(count):
            inputs, output, gain = plants.faulty(fault, seed)
            (each,) = fit(inputs, output, curves="none").inputs.values()
            good += each.verdict == "good"
            misled += each.verdict == "good" and abs(each.gain / gain - 1) > 0.2
        print(f"{fault}: {good} of {count} are called good, and {misled} of those are 20% off")


def loops(count: int = 100) -> None:
    for taps in (15, "auto"):
        ratios, held = [], []
        for seed in range(count):
            setpoint, effort, slope, output, gain = plants.loop(seed)
            inputs, references = {"effort": effort, "slope": slope}, {"effort": setpoint}
            found = fit(inputs, output, taps, references=references, holdout=0).inputs["effort"]
            ratios.append(found.gain / gain)
            held.append(abs(found.gain - gain) < 1.96 * (found.gain_stderr or 0))
        print(
            f"{count} loops, taps {taps}: mean gain {np.mean(ratios):.3f} of the truth, "
            f"interval holds {np.mean(held):.0%}"
        )


def alarm(count: int = 20) -> None:
    changes = [plants.watch_for_change(s, 70, halved=(s % 3, 60)).change for s in range(count)]
    right = sum(
        bool(change and 60 < change.time <= 65 and change.input == f"u{seed % 3}")
        for seed, change in enumerate(changes)
    )
    print(f"a halved gain is named within 5 s in {right} of {count} runs")


def main() -> None:
    linear("linear plants", plants.record, 204)
    linear("plants with inputs of mixed kinds", plants.mixed_record, 72)
    beyond_the_class()
    faulty()
    loops()
    alarm()
