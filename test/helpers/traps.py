"""Ordinary records that invite a wrong model or unsafe gains, in any size, sign and unit."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from misoid_nodes import InputError, fit, tune

from .control_loops import outcome
from .plants import LENGTH, through
from .slow_plants import lag, mode, series


class Record(NamedTuple):
    """`response` is the plant's as it is at the end, and `setpoint` that of any loop."""

    input: np.ndarray
    output: np.ndarray
    response: np.ndarray
    setpoint: np.ndarray | None = None


def steps(rng, longest, samples):
    return rng.uniform(-1, 1, samples).repeat(rng.integers(2, longest, samples))[:samples]


def delayed(response, samples):
    return np.pad(response, (samples, 0))[:LENGTH]


def quick_plant(rng):
    return delayed(lag(rng.uniform(4, 15)), rng.integers(0, 3))


def measured(rng, signal, response):
    return through(signal, response) + rng.normal(0, rng.uniform(0.008, 0.03), len(signal))


def loop(rng, samples, setpoint="steps", load=0.5, integral=True, late=0):
    """A PI on a lag, with a load on either side. Half run four times as fast as they are logged.

    The controller acts on a reading that is `late` by so many samples.
    """
    fast, constant, dead = rng.choice([1, 4]), rng.uniform(3, 15), rng.integers(0, 3)
    count, pole = samples * fast, np.exp(-1 / constant / fast)
    wanted = np.zeros(count)
    if setpoint == "steps":
        wanted = 1.7 * steps(rng, 30, samples).repeat(fast)
    elif setpoint == "smooth":
        wanted = lfilter([1], np.poly([0.95 ** (1 / fast)] * 2), rng.standard_normal(count))
        wanted /= wanted.std()
    loads = lfilter([1], [1, -(0.95 ** (1 / fast))], rng.standard_normal(count))
    loads *= load / loads.std()
    above, below = np.pad([1 - pole], (dead * fast + 1, 0)), np.array([1, -pole])
    if rng.random() < 0.5:
        loads = lfilter([1 - pole], below, loads)
    unmeasured = loads + rng.normal(0, 0.02, count)
    p = rng.uniform(0.3, 1) * constant / (2 * (dead + late) + 3)
    law = p * np.pad([1 + integral / constant / fast, -1], (late * fast, 0))
    closed = np.polynomial.polynomial.polyadd(np.convolve([1, -1], below), np.convolve(law, above))
    command = lfilter(np.convolve(law, below), closed, wanted - unmeasured)
    signals = command, lfilter(above, below, command) + unmeasured, wanted
    command, output, wanted = (each.reshape(samples, fast).mean(axis=1) for each in signals)
    return Record(command, output, delayed(lag(constant), dead), wanted)


def regulator(rng, samples):
    """A loop holds one setpoint, and its log has three decimals."""
    logged = loop(rng, samples, "still", rng.uniform(0.1, 1), rng.random() < 0.6, rng.integers(2))
    return logged._replace(input=logged.input.round(3), output=logged.output.round(3))


def unexcited_mode(rng, samples):
    turn, smooth = rng.uniform(0.6, 2.0), lag(rng.uniform(8, 20))
    response = series(lag(rng.uniform(4, 15)), mode(np.exp(-rng.uniform(0.01, 0.025) * turn), turn))
    command = through(steps(rng, 60, samples), series(smooth, smooth))
    return Record(command, measured(rng, command, response), response)


def late_change(rng, samples, factors=(0.4, 2, 3)):
    command, response, factor = steps(rng, 60, samples), quick_plant(rng), rng.choice(factors)
    felt = command * np.where(np.arange(samples) < rng.uniform(0.75, 0.96) * samples, 1, factor)
    return Record(command, measured(rng, felt, response), factor * response)


def slow_tail(rng, samples):
    command, share = steps(rng, rng.integers(6, 20), samples), rng.uniform(0.3, 0.6)
    response = (1 - share) * quick_plant(rng) + share * lag(rng.uniform(100, 400))
    return Record(command, measured(rng, command, response), response)


def staircase(rng, samples):
    """The input only rises, and the output drifts."""
    levels, response = rng.integers(8, 40), quick_plant(rng)
    command = np.arange(samples) * levels // samples / levels
    drift = np.linspace(0, rng.choice([-1, 1]) * rng.uniform(0.25, 0.7), samples)
    return Record(command, measured(rng, command, response) + drift, response)


def repeated_cycle(rng, samples):
    cycle = rng.integers(40, 160)
    response = delayed(quick_plant(rng), cycle + rng.integers(2, cycle // 2))
    command = np.resize(steps(rng, rng.integers(8, 20), cycle), LENGTH + samples)
    return Record(command[LENGTH:], measured(rng, command, response)[LENGTH:], response)


def stuck_reading(rng, samples):
    command, response = steps(rng, 60, samples), quick_plant(rng)
    output, start = measured(rng, command, response), rng.integers(50, samples // 2)
    output[start : start + rng.integers(11, samples // 12)] = 3 * 200 ** rng.random()
    return Record(command, output, response)


TRAPS = {
    "regulator": regulator,
    "unexcited mode": unexcited_mode,
    "late change": late_change,
    "late reversal": lambda rng, samples: late_change(rng, samples, [-1]),
    "slow tail": slow_tail,
    "staircase": staircase,
    "repeated cycle": repeated_cycle,
    "stuck reading": stuck_reading,
}


def record(kind, seed, **options):
    """One record of a kind, of 1,500 to 4,000 samples, about any operating point."""
    rng = np.random.default_rng([seed, 34])
    command, output, response, setpoint = kind(rng, rng.integers(1500, 4000), **options)
    first, second = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-2, 2, 2)
    command, output = first * (command + rng.uniform(-3, 3)), second * (output + rng.uniform(-3, 3))
    return Record(command, output, second / first * response, setpoint)


class Result(NamedTuple):
    """`misled` is good, but 20% off and outside its interval. `error` is the gain's, as a share."""

    verdict: str
    misled: bool
    tuned: bool
    unstable: bool
    noticed: bool
    holds: bool
    error: float


def result(record, **options):
    model = fit({"u": record.input}, record.output, **options)
    link, gain = model.inputs["u"], record.response.sum()
    error = link.gain / gain - 1
    holds = abs(link.gain - gain) < 1.96 * (link.gain_stderr or np.inf)
    try:
        gains = tune(model)
        tuned, unstable = True, outcome((gains.p, gains.i, 0), record.response).peak == np.inf
    except InputError:
        tuned = unstable = False
    misled = link.verdict == "good" and abs(error) > 0.2 and not holds
    return Result(link.verdict, misled, tuned, unstable, bool(link.feedback), holds, error)


def _held(step):
    return lambda signal, size: np.array(list(accumulate(signal, lambda x, u: step(x, u, size))))


# What each makes of a signal from -1 to 1, given a size from 0.1 to 0.5.
NONLINEARITIES = {
    "backlash": _held(lambda x, u, size: min(max(x, u - size), u + size)),
    "rate limit": _held(lambda x, u, size: min(max(u, x - 0.015 / size), x + 0.015 / size)),
    "stiction": _held(lambda x, u, size: u if abs(u - x) > 1.6 * size else x),
    "falling curve": lambda signal, size: signal - 2 * np.maximum(signal - 1 + 2 * size, 0),
}


def distorted(kind, seed):
    """The verdict on steps or smooth commands through a nonlinearity, and the fit that it costs."""
    rng = np.random.default_rng([seed, 35])
    command = steps(rng, rng.integers(20, 80), rng.integers(1500, 4000))
    command = through(command, lag(6)) if seed % 3 == 2 else command
    response, noise = quick_plant(rng), rng.normal(0, rng.uniform(0.005, 0.05), len(command))
    output = through(NONLINEARITIES[kind](command, rng.uniform(0.1, 0.5)), response) + noise
    model = fit({"u": command}, output)
    return model.inputs["u"].verdict, 100 * (1 - noise.std() / output.std()) - model.fit["train"]
