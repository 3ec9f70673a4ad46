"""Seeded plants, which the tests and the accuracy benchmark share."""

import numpy as np
from scipy.signal import lfilter

from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.signals.excitation import MixedSteps

from .cores import live_fleet

KINDS = ("fast", "slow", "ringing", "delayed", "slow beside fast", "second order")
STYLES = ("white", "smooth", "steps")
LENGTH = 1500


def response(kind, rng):
    """An impulse response, and its dead time."""
    delay = 40 if kind == "delayed" else int(rng.integers(0, 4))
    if kind.startswith("slow"):
        poles = [0.98]
    elif kind == "ringing":
        poles = rng.uniform(0.88, 0.96) * np.exp(np.array([1j, -1j]) * rng.uniform(0.15, 0.9))
    elif kind == "second order":
        poles = [rng.uniform(0.85, 0.95), rng.uniform(0.6, 0.85)]
    else:
        poles = [rng.uniform(0.2, 0.8)]
    denominator, gain = np.poly(poles), rng.uniform(0.5, 2) * rng.choice([-1, 1])
    return lfilter([gain * denominator.sum()], denominator, np.eye(1, LENGTH, delay)[0]), delay


def signal(style, samples, rng):
    white = rng.standard_normal(samples)
    if style == "steps":
        changes = np.where(rng.random(samples) < 0.07, np.arange(samples), 0)
        return white[np.maximum.accumulate(changes)]
    return lfilter([0.6], [1, -0.8], white) if style == "smooth" else white


def through(inputs, impulse):
    return np.convolve(inputs, impulse)[: len(inputs)]


def record(seed, samples=3000):
    """The kind, two inputs, the output, and each input's response and dead time.

    Every 72 seeds go through each kind with white and coloured noise, independent and correlated
    inputs, and three styles of input. The record starts in mid-run.
    """
    rng, kind, variant = np.random.default_rng(seed), KINDS[seed % 6], seed // 6
    truth = [response(kind, rng), response(kind.removeprefix("slow beside "), rng)]
    style, shared = STYLES[variant // 4 % 3], 0.8 * (variant // 2 % 2)
    return kind, *driven(truth, style, shared, 0.9 * (variant % 2), samples, rng), truth


def mixed_record(seed, samples=3000):
    """As `record`, with two to five inputs that are each of a kind of their own."""
    rng, kinds = np.random.default_rng(seed), [each for each in KINDS if "beside" not in each]
    truth = [response(kind, rng) for kind in rng.choice(kinds, 2 + seed % 4)]
    style, shared = STYLES[seed // 4 % 3], (0, 0.5, 0.8)[seed // 12 % 3]
    signals = driven(truth, style, shared, 0.9 * (seed // 36 % 2), samples, rng)
    return f"correlated at {shared}", *signals, truth


def driven(truth, style, shared, colour, samples, rng):
    """The inputs, each pair correlated at `shared`, and the output."""
    total = samples + LENGTH
    common = signal(style, total, rng)
    inputs = [
        np.sqrt(1 - shared) * signal(style, total, rng) + np.sqrt(shared) * common for _ in truth
    ]
    parts = [through(own, impulse) for own, (impulse, _) in zip(inputs, truth, strict=True)]
    noise = lfilter([1], [1, -colour], rng.standard_normal(total))
    output = 3 + sum(parts) + 0.3 * min(np.std(parts, axis=1)) * noise / noise.std()
    return np.array(inputs).T[LENGTH:], output[LENGTH:]


def faulty(fault, seed, samples=3000):
    """An input, the output, and the gain that a user would take a linear model to stand for."""
    rng = np.random.default_rng(seed)
    impulse, _ = response(("fast", "second order", "delayed")[seed % 3], rng)
    inputs, gain = signal(("steps", "smooth")[seed // 3 % 2], samples, rng), impulse.sum()
    acting = inputs
    if fault == "saturation":
        acting = np.clip(inputs, *np.array([-1, 1]) * rng.uniform(0.5, 1.4))
    elif fault == "dead band":
        acting = inputs - np.clip(inputs, *np.array([-1, 1]) * rng.uniform(0.2, 0.8))
    elif fault == "change":
        factor = rng.choice([0.4, 0.6, 1.6, 2.0])
        acting = inputs * np.where(np.arange(samples) < rng.uniform(0.3, 0.8) * samples, 1, factor)
        gain *= factor
    output = through(acting, impulse)
    noise = 0.1 * output.std() * rng.standard_normal(samples)
    if fault == "integrator":
        output, gain = 0.05 * output.cumsum(), np.inf
    return inputs, output + noise, gain


def loop(seed, samples=6000, load=None):
    """A speed loop under a wandering load: setpoint, effort, slope, speed, and the effort's gain.

    The slope's gain is -1. The controller is P or PI, and runs 1 to 10 times a sample.
    """
    rng = np.random.default_rng(seed)
    substeps, gain = int(rng.integers(1, 11)), rng.uniform(0.5, 3) * rng.choice([-1, 1])
    load = rng.uniform(0.5, 1.5) if load is None else load
    steps, pole, drift = samples * substeps, 0.7 ** (1 / substeps), 0.95 ** (1 / substeps)
    setpoint, slope = (
        np.repeat(rng.standard_normal(samples // hold + 1), hold * substeps)[:steps]
        for hold in (20, 13)
    )
    disturbance = lfilter([load * np.sqrt(1 - drift**2)], [1, -drift], rng.standard_normal(steps))
    disturbance += 0.02 * rng.standard_normal(steps)
    # effort = control / gain * (setpoint - speed); speed = lag * (gain * effort - slope) + load.
    integral = 0.24 / substeps * (seed % 2)
    control = (np.array([0.8 + integral, -0.8]), [1, -1]) if integral else (np.array([0.8]), [1])
    lag = ([0, 1 - pole], [1, -pole])
    opened = np.convolve(control[1], lag[1])
    closed = np.polynomial.polynomial.polyadd(opened, np.convolve(control[0], lag[0]))
    error = lfilter(opened, closed, setpoint + lfilter(*lag, slope) - disturbance)
    signals = (setpoint, lfilter(*control, error) / gain, slope, setpoint - error)
    return (*(each.reshape(samples, substeps).mean(axis=1) for each in signals), gain)


def watch_for_change(seed, seconds, halved=None, parks=False, grouped=False, block=4):
    """Drive three inputs at 20 Hz under coloured noise, and return the fleet's alarm.

    `halved` is an input and the second at which its gain halves. A robot that `parks` drives for
    100 s in every 600 and creeps for 100, has a dead band, and measures exactly 0 at rest.
    """
    rng, count = np.random.default_rng(seed), seconds * 20
    inputs = np.repeat(rng.standard_normal((count // 8 + 1, 3)), 8, axis=0)[:count]
    phase = np.arange(count) // 2000 % 6
    effort = np.select([phase == 0, phase == 2], [1.0, 0.05]) if parks else np.ones(count)
    inputs *= effort[:, None]
    acting = np.where(np.abs(inputs) > (0.04 if parks else 0), inputs, 0.0)
    if halved:
        acting[halved[1] * 20 :, halved[0]] /= 2
    output = lfilter([0.1], [1, -0.6], rng.standard_normal(count)) * np.sqrt(effort)
    for signal, gain, pole in zip(acting.T, (1.0, -1.5, 0.8), (0.5, 0.6, 0.3), strict=True):
        output += lfilter([0, gain * (1 - pole)], [1, -pole], signal)
    modules = [Module(f"u{i}", 14) for i in range(3)]
    return live_fleet(modules, Rules(20), inputs, output, block, grouped)[0].combiner.alarm


def between_samples(seed, lateness, pole=0.33, commands=1500, each=1):
    """A quick lag of gain 1, whose commands all come so much of their period late.

    Returns the input and the output as the grid averages them, with `each` samples a command.
    """
    rng, parts = np.random.default_rng(seed), 20
    steps, decay = MixedSteps(1, commands, rng), pole ** (1 / parts)
    held = np.array([steps.at(time) for time in range(commands)]).repeat(parts)
    held = np.pad(held, (round(lateness * parts), 0), "edge")[: commands * parts]
    moved = lfilter([0, 1 - decay], [1, -decay], held - held[0])
    inputs, output = (e.reshape(commands * each, -1).mean(axis=1) for e in (held, moved))
    return inputs, output + rng.normal(0, 0.005, len(output))
