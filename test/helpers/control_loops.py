"""Continuous plants under a sampled controller, to try tuned gains on.

Times are in samples. Nothing here uses the tuner's own arithmetic.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from misoid_nodes import fit

LENGTH, FINE = 2048, 10
"""Samples in a true response, and steps of the simulation in each."""


def _lags(*constants):
    return np.poly(-1 / np.array(constants)) * np.prod(constants)


def _mode(constant, damping):
    return [constant**2, 2 * damping * constant, 1]


# The numerator and the denominator, for a time constant and two numbers from 0.15 to 0.6.
KINDS = {
    "lag": lambda t, a, b: ([1], _lags(t)),
    "two lags": lambda t, a, b: ([1], _lags(t, a * t)),
    "four lags": lambda t, a, b: ([1], _lags(*[t / 3] * 4)),
    "inverse": lambda t, a, b: ([-a * t, 1], _lags(t, t / 2)),
    "ringing": lambda t, a, b: ([1], _mode(t / 2, b)),
    "flexible": lambda t, a, b: ([1], np.polymul(_lags(t), _mode(a * t, b / 4))),
}


class Truth(NamedTuple):
    """`step` is the step response at each of the simulation's steps."""

    step: np.ndarray
    constant: float

    @property
    def means(self):
        """The impulse response in means over the samples, which is what a model has."""
        middles = (self.step + np.append(self.step[1:], self.step[-1])) / 2
        return np.diff(middles.reshape(-1, FINE).mean(axis=1), prepend=0)

    def read(self, period=1.0):
        """The impulse response that a controller with this period meets."""
        return np.diff(self.step[:: round(period * FINE)], prepend=0)


def plant(seed, kind=None, tail=0.0):
    """One of each kind in turn. A `tail` is the share of the gain that is ten times slower."""
    rng = np.random.default_rng([seed, 1])
    constant = 2 * 12.5 ** rng.random()
    above, below = KINDS[kind or list(KINDS)[seed % 6]](constant, *rng.uniform(0.15, 0.6, 2))
    times = np.arange(LENGTH * FINE) / FINE
    late = np.maximum(times - rng.uniform(0, constant / 2 + 1), 0)
    step = _step(above, below, late) * (1 - tail) - tail * np.expm1(-late / (10 * constant))
    return Truth(step * rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1), constant)


def _step(above, below, times):
    (top,), bottom, _ = signal.cont2discrete((above, below), 1 / FINE)
    step = signal.lfilter(top, bottom, np.ones(len(times)))
    return np.interp(times * FINE, np.arange(len(times)), step)


def _experiment(seed, truth, samples=None):
    """Random steps, and noise of a spread of 3 to 30% that is white or slow."""
    rng = np.random.default_rng([seed, 2])
    samples = samples or rng.choice([600, 2000])
    levels = rng.standard_normal(samples + 1)
    steps = levels[(rng.random(samples) < 1 / max(truth.constant, 4)).cumsum()]
    noise = signal.lfilter([1], [1, -rng.choice([0, 0.9])], rng.standard_normal(samples))
    return steps, noise / noise.std() * rng.choice([0.03, 0.1, 0.3])


def open_loop(seed, truth, bend=None, samples=None):
    """The model from one record. Its input passes through `bend`, if there is one."""
    steps, noise = _experiment(seed, truth, samples)
    output = signal.fftconvolve(bend(steps) if bend else steps, truth.means)[: len(steps)]
    return fit({"u": steps}, output + noise * output.std(), holdout=0)


def closed_loop(seed, truth, references=True, disturbance=1.0):
    """The model from a record of setpoint steps, under a PI with half of the best gains."""
    setpoint, noise = _experiment(seed, truth)
    noise = disturbance * noise
    p, i, _ = best_pi(truth.read()) / 2
    closed = np.convolve([p, i - p], truth.read())
    closed[:2] += 1, -1
    command = signal.lfilter([p, i - p], closed, setpoint - noise)
    output = signal.fftconvolve(command, truth.means)[: len(command)] + noise
    given = {"u": setpoint} if references else None
    return fit({"u": command}, output, references=given, holdout=0)


def awkward_size(seed):
    return np.random.default_rng([seed, 3]).uniform(0.3, 0.9)


def awkward(seed):
    """A plant with a limit, a dead band or a slow tail, at its steepest; and its model."""
    size = awkward_size(seed)
    truth = plant(seed, list(KINDS)[seed // 3 % 6], tail=size / 2 * (seed % 3 == 2))
    bends = (lambda u: np.clip(u, -size, size), lambda u: u - np.clip(u, -size, size), None)
    return truth, open_loop(seed, truth, bends[seed % 3])


class Outcome(NamedTuple):
    """The true peak sensitivity, and the integrated absolute error after a step of load."""

    peak: float
    error: float


def outcome(gains, impulse, period=1.0, integrates=False):
    """What p, i and d make of a plant. Both are infinite if the loop is unstable."""
    p, i, d = gains[0], gains[1] * period, gains[2] / period
    below = [1, -2, 1] if integrates else [1, -1]
    impulse = impulse * (period if integrates else 1)
    closed = np.convolve([p + d, i - p - 2 * d, d], impulse)
    closed[: len(below)] += below
    size = 16 * len(impulse)
    around = np.fft.rfft(closed, size)
    # A polynomial in the delay that has no root in the unit disc does not wind about 0.
    if np.abs(np.unwrap(np.angle(around))[[0, -1]]).max() > 1:
        return Outcome(np.inf, np.inf)
    load = np.fft.irfft(np.fft.rfft(impulse, size) / around)
    return Outcome(np.abs(np.fft.rfft(below, size) / around).max(), np.abs(load).sum() * period)


def best_pi(impulse, peak=1.6):
    """The PI with the most integral gain that keeps this peak on the true plant, by a search."""
    angles = np.geomspace(1e-3, np.pi, 400)
    plant = signal.freqz(impulse, worN=angles)[1] * np.sign(impulse.sum())
    times = np.geomspace(0.5, 300, 64)
    loops = (1 + 1 / np.expm1(1j * angles) / times[:, None]) * plant
    factors, rising = np.full(len(times), 1e-3 / abs(impulse.sum())), np.ones(len(times), bool)
    for growth in (1.2, 1.01):
        rising[:] = True
        while rising.any():
            rising &= np.abs(1 + growth * factors[:, None] * loops).min(axis=1) >= 1 / peak
            factors[rising] *= growth
    best = np.argmax(factors / times)
    return np.sign(impulse.sum()) * factors[best] * np.array([1, 1 / times[best], 0])
