"""Plants that are not of first or second order, and records that tell little about them."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from misoid_nodes import fit

from .plants import LENGTH, STYLES, driven, signal, through

LAGS = np.arange(LENGTH)


def lag(constant):
    """A first-order lag of gain 1, which responds one sample after its input."""
    return np.diff(-np.expm1(-LAGS / constant), prepend=0.0)


def series(*responses):
    first, *others = responses
    return through(first, series(*others)) if others else first


def mode(radius, angle):
    response = radius**LAGS * np.sin(angle * LAGS)
    return response / response.sum()


def diffusion(rng):
    response = np.where(LAGS < 1000, (LAGS + rng.uniform(2, 6)) ** -1.5, 0.0)
    return response / response.sum()


def with_tail(share, fast, slow):
    return lambda rng: (1 - share) * lag(rng.uniform(*fast)) + share * lag(rng.uniform(*slow))


def inverse_response(rng):
    return series(lag(3), 2 * lag(rng.uniform(10, 25)) - lag(rng.uniform(1.5, 3)))


def flexible(rng):
    return 0.7 * lag(rng.uniform(5, 20)) + 0.3 * mode(0.97, rng.uniform(0.2, 0.9))


FAMILIES = {
    "first order": lambda rng: lag(rng.uniform(1, 20)),
    "creeping": with_tail(0.25, (1, 3), (65, 200)),
    "sagging": with_tail(-0.3, (2, 6), (50, 150)),
    "diffusion": diffusion,
    "inverse response": inverse_response,
    "flexible mode": flexible,
}


def record(family, seed, samples=3000):
    """Two inputs, the output, and the two impulse responses. The record starts in mid-run.

    Every 12 seeds go through the styles of input, alone and correlated, and two colours of noise.
    """
    rng = np.random.default_rng(seed)
    responses = [family(rng) * rng.uniform(0.5, 2) * rng.choice([-1, 1]) for _ in range(2)]
    shared, colour = 0.8 * (seed // 3 % 2), 0.9 * (seed // 6 % 2)
    truth = [(each, 0) for each in responses]
    return *driven(truth, STYLES[seed % 3], shared, colour, samples, rng), responses


def few_steps(seed, samples=500):
    """A near heater and a far one, each stepped three times in under four time constants."""
    rng, inputs = np.random.default_rng(seed), np.zeros((samples, 2))
    for heater in inputs.T:
        for moment in np.sort(rng.integers(10, samples - 30, 3)):
            heater[moment:] = rng.uniform(0, 100)
    responses = [0.5 * series(lag(140), lag(20)), 0.1 * series(lag(140), lag(140))]
    output = 21 + sum(map(through, inputs.T, responses)) + rng.normal(0, 0.1, samples)
    return inputs, output, responses


def from_rest(seed, samples=600):
    """A motor that is switched on at the first row, and then moves a little about a high speed."""
    rng = np.random.default_rng(seed)
    response = 2 * lag(rng.uniform(2, 15))
    command = 11 + 0.75 * signal(STYLES[seed % 3], samples, rng)
    speed = fftconvolve(command, response)[:samples] + rng.normal(0, 0.15, samples)
    return command[:, None], speed, [response]


class Tally(NamedTuple):
    """Shares of the inputs, but for `error` and `interval`, which are medians of the gain's.

    `known` have a `known_until` of ten samples, and `known_right` of those stay within 15% so long.
    """

    holds: float
    good: float
    misled: float
    error: float
    interval: float
    known: float
    known_right: float

    def __str__(self):
        return (
            f"interval holds {self.holds:4.0%}, good {self.good:4.0%}, good but 20% off "
            f"{self.misled:.1%}, median error {self.error:.1%} and interval ±{self.interval:.0%}, "
            f"known for 10 samples {self.known:.0%}, and rightly {self.known_right:.0%}"
        )


def tally(records):
    rows, right = [], []
    for inputs, output, responses in records:
        found = fit(inputs, output, holdout=0).inputs.values()
        for each, response in zip(found, responses, strict=True):
            gain, good = response.sum(), each.verdict == "good"
            error, interval = (
                abs(each.gain / gain - 1),
                1.96 * (each.gain_stderr or np.inf) / abs(gain),
            )
            rows.append((error <= interval, good, good and error > 0.2, error, interval))
            if (until := round(each.known_until or 0)) >= 10:
                step = np.pad(each.coefficients, (each.delay, until)).cumsum()[:until]
                true = response.cumsum()
                right.append(np.abs(step - true[:until]).max() <= 0.15 * np.abs(true).max())
    return Tally(
        *np.mean(rows, axis=0)[:3],
        *np.median(rows, axis=0)[3:],
        len(right) / len(rows),
        np.mean(right or [1]),
    )
