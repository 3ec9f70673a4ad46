"""Seeded plants with a dead band, a limit or both, and what `curve: auto` makes of them."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from misoid_nodes import fit

from . import slow_plants
from .plants import LENGTH, STYLES, signal, through

SHAPES = ("dead band", "limit", "both")


def dead_band(command, low, high):
    return command - np.clip(command, low, high)


def bent(shape, rng):
    """A function of an input whose standard deviation is 1, and its knees. Its slope is 1."""
    band = rng.uniform(0.15, 0.7) * rng.uniform(0.8, 1.2, 2) * [-1, 1] * (shape != "limit")
    limits = rng.uniform(1.1, 1.6, 2) * [-1, 1] * (np.inf if shape == "dead band" else 1)
    knees = np.sort([each for each in (*band, *limits) if 0 < abs(each) < np.inf])
    return lambda command: dead_band(np.clip(command, *limits), *band), knees


class Record(NamedTuple):
    """The first input has the `knees`, and gives the output that `slope`. The other is linear."""

    inputs: np.ndarray
    output: np.ndarray
    knees: np.ndarray
    slope: float


def record(seed, shape=None, noise=0.1, samples=3000):
    """Every 36 seeds go through the shapes and the styles of input, apart and correlated, under
    white and coloured noise. The responses are of `slow_plants`. `shape` may be "line"."""
    rng, total = np.random.default_rng(seed), samples + LENGTH
    shape, style = shape or SHAPES[seed % 3], STYLES[seed // 3 % 3]
    shared, colour = 0.6 * (seed // 9 % 2), 0.9 * (seed // 18 % 2)
    curve, knees = (lambda command: command, np.empty(0)) if shape == "line" else bent(shape, rng)
    common, *own = (signal(style, total, rng) for _ in range(3))
    inputs = np.sqrt(1 - shared) * np.array(own) + np.sqrt(shared) * common
    families = rng.choice(list(slow_plants.FAMILIES.values()), 2)
    responses = [each(rng) * rng.uniform(0.5, 2) * rng.choice([-1, 1]) for each in families]
    output = through(curve(inputs[0]), responses[0]) + through(inputs[1], responses[1]) / 2
    disturbance = lfilter([1], [1, -colour], rng.standard_normal(total))
    output += 3 + noise * output.std() * disturbance / disturbance.std()
    return Record(inputs.T[LENGTH:], output[LENGTH:], knees, responses[0].sum())


class Tally(NamedTuple):
    """Shares: of bent inputs, of their knees, and of linear inputs."""

    found: float
    same_knees: float
    near: float
    knee_holds: float
    slope_holds: float
    false: float

    def __str__(self):
        return (
            f"found {self.found:.0%}, with as many knees {self.same_knees:.0%}; knees within 2% of "
            f"the range {self.near:.0%}, and within their interval {self.knee_holds:.0%}; the "
            f"slope's interval holds {self.slope_holds:.0%}; linear inputs bent {self.false:.1%}"
        )


def tally(records, taps="auto"):
    rows = {name: [] for name in Tally._fields}
    for inputs, output, knees, slope in records:
        first, second = fit(inputs, output, taps, curves="auto", holdout=0).inputs.values()
        curve = first.curve
        rows["false"] += [each.curve is not None for each in (first, second)[len(knees) > 0 :]]
        rows["found"] += [curve is not None] * (len(knees) > 0)
        if curve is None or not len(knees):
            continue
        rows["same_knees"].append(len(curve.knees) == len(knees))
        nearest = np.abs(curve.knees - knees[:, None]).argmin(axis=1)
        errors = np.abs(curve.knees[nearest] - knees)
        rows["near"] += list(errors <= 0.02 * np.ptp(inputs[:, 0]))
        rows["knee_holds"] += list(errors <= 1.96 * curve.knee_stderr[nearest])
        for segment in np.flatnonzero(curve.slopes):
            interval = 1.96 * abs(first.gain) * curve.slope_stderr[segment]
            rows["slope_holds"].append(abs(first.gain * curve.slopes[segment] - slope) <= interval)
    return Tally(*(np.mean(each) if each else np.nan for each in rows.values()))
