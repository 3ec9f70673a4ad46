"""What engineers ask of a response: how fast, how damped, and which simple model is nearest."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Z95, Floats, ratio, runs
from ..identification.responses import FREQUENCIES, REACH, frequency_response, time_to
from ..identification.settings import MATERIAL

_SETTLED = 0.02  # Of the gain.
_KNOWN = 0.1  # The step response's standard error, as a share of the gain, that leaves it a shape.
_TAILING = 12.0  # The rise time over that to half the gain. A first-order lag has 3.7.
_BETTER = 0.6  # A second pole must shrink the mismatch to this share.
_IN_TIME = 0.1  # Of the step response's height.
_IN_FREQUENCY = 0.2  # Of the frequency response.
SUITABLE = 150
"""Samples to settle in: enough to show a dead time and a rise, and well within ``REACH``."""
_NEAR_END = 0.1  # Of the step response's height.
_SLOWEST = 8 * REACH  # The longest time constant that a response's first part can tell of.


@dataclass(frozen=True)
class LowOrder:
    """gain · e^(−s·dead_time) / (T s + 1), or the same over (T² s² + 2 ζ T s + 1)."""

    order: int
    gain: float
    dead_time: float
    time_constant: float
    """T. For the second order, 1 / T is the natural frequency in radians per unit of time."""
    damping: float | None
    """ζ, for the second order."""
    match: float
    """The fit of its step response to the model's, in percent."""

    def step(self, times: Floats) -> Floats:
        """Return its step response."""
        return self.gain * _unit_step((times - self.dead_time) / self.time_constant, self.damping)


@dataclass(frozen=True)
class Characteristics:
    """What the data does not tell is None."""

    rise_time: float | None = None
    """From 10% to 90% of the gain."""
    settling_time: float | None = None
    """From the step until the response stays within 2% of the gain, as far as its band shows."""
    overshoot: float | None = None
    """In percent of the gain."""
    bandwidth: float | None = None
    """The first frequency at which the gain has fallen by 3 dB, in cycles per unit of time."""
    low_order: LowOrder | None = None


def characterise(
    coefficients: Floats,
    delay: int,
    step_stderr: Floats | None,
    spectrum_stderr: Floats | None,
    sample_time: float,
) -> Characteristics:
    """Return the figures of an impulse response. Without error bars it is taken as it stands."""
    gain, step = float(coefficients.sum()), np.append(0.0, coefficients.cumsum())
    stderr = np.append(0.0, 0 * coefficients if step_stderr is None else step_stderr)
    if stderr.max() > _KNOWN * abs(gain) or abs(gain) <= 0.1 * np.abs(step).max():
        return Characteristics()
    # A sample is a mean over its period, so it stands for the middle.
    times = (delay - 0.5 + np.arange(len(step))) * sample_time
    step, stderr = step / gain, stderr / abs(gain)
    peak = int(step.argmax())
    overshoot = step[peak] - 1 if step[peak] - 1 > 2 * stderr[peak] else 0.0
    unsettled = np.flatnonzero(np.abs(step - 1) > _SETTLED + stderr)[-1]
    bandwidth = _bandwidth(
        coefficients / gain, None if spectrum_stderr is None else spectrum_stderr / abs(gain)
    )
    half, rise = (_crossing(times, step, e) - _crossing(times, step, 0.1) for e in (0.5, 0.9))
    if rise > _TAILING * half and stderr.max() > _SETTLED:
        return Characteristics()  # The figures would be those of a slow tail that is not sure.
    return Characteristics(
        rise_time=rise,
        settling_time=float(times[unsettled + 1]) if stderr.max() < 2 * _SETTLED else None,
        overshoot=float(100 * overshoot) if overshoot or stderr.max() < 2 * _SETTLED else None,
        bandwidth=bandwidth and bandwidth / sample_time,
        low_order=_nearest(times, step, gain, sample_time),
    )


def _crossing(times: Floats, step: Floats, level: float) -> float:
    after = int(np.argmax(step >= level))
    return float(np.interp(level, step[after - 1 : after + 1], times[after - 1 : after + 1]))


def _bandwidth(response: Floats, stderr: Floats | None) -> float | None:
    frequencies = np.geomspace(0.02 / len(response), 0.5, 400)
    sizes = np.abs(frequency_response(response[:, None], frequencies)[:, 0])
    under = int(np.argmax(sizes < np.sqrt(0.5)))
    if not under or (
        stderr is not None and np.interp(frequencies[under], FREQUENCIES, stderr) > 0.15
    ):
        return None
    return _crossing(frequencies[under - 1 :], -sizes[under - 1 :], -np.sqrt(0.5))


def _unit_step(times: Floats, damping: float | None) -> Floats:
    times = np.maximum(times, 0.0)
    if damping is None:
        return -np.expm1(-times)
    root = np.sqrt(complex(damping**2 - 1)) or 1e-6
    slow, fast = -damping + root, -damping - root
    return np.real(1 + (fast * np.exp(slow * times) - slow * np.exp(fast * times)) / (slow - fast))


def _nearest(times: Floats, step: Floats, gain: float, sample_time: float) -> LowOrder:
    from scipy.optimize import least_squares  # Slow to import, and no node needs it.

    # The match is judged while the response moves, and for half as long again.
    moving = np.flatnonzero(np.abs(step - 1) > 0.05)[-1]
    start = max(_crossing(times, step, 0.05), 0.0)
    span = max(_crossing(times, step, 0.63) - start, sample_time / 4)
    end = times[moving] + max((times[moving] - start) / 2, 3 * sample_time)
    grid = np.arange(
        times[0] + np.floor((start - span - times[0]) / sample_time) * sample_time, end, sample_time
    )
    wanted = np.interp(grid, times, step)

    def fitted(*damping: float) -> tuple[float, LowOrder]:
        def mismatch(values: Floats) -> Floats:
            delay, constant, *rest = values
            return _unit_step((grid / span - delay) / constant, next(iter(rest), None)) - wanted

        first = [start / span + 1e-3, 0.6 if damping else 1.0, *damping]
        found = least_squares(mismatch, first, bounds=([0, 1e-3, 1e-3][: len(first)], np.inf))
        delay, constant, *rest = map(float, found.x)
        error = float(np.linalg.norm(found.fun) / np.linalg.norm(wanted - wanted.mean()))
        times = (delay * span, constant * span)
        return error, LowOrder(
            len(first) - 1, gain, *times, next(iter(rest), None), 100 * (1 - error)
        )

    error, first_order = fitted()
    if error < 0.02:
        return first_order
    second_error, second_order = min(map(fitted, (0.3, 1.1)), key=lambda pair: pair[0])
    return second_order if second_error < _BETTER * error else first_order


def known_until(response: Floats, step_stderr: Floats, delay: int) -> int | None:
    """Return for how many samples after a step the 95% band is within a tenth of the height."""
    height = np.abs(response.cumsum()).max()
    count = int(np.argmax(np.append(Z95 * step_stderr >= _IN_TIME * height, True)))
    return delay + count if count else None


def known_band(response: Floats, spectrum_stderr: Floats) -> tuple[float, float] | None:
    """Return the most octaves, in cycles per sample, over which the 95% band is within a fifth."""
    sizes = np.abs(frequency_response(response[:, None])[:, 0])
    known = runs(Z95 * spectrum_stderr < _IN_FREQUENCY * sizes)
    widest = max(known, key=lambda run: run.stop - run.start, default=slice(0, 0))
    if widest.stop - widest.start < 2:
        return None
    return float(FREQUENCIES[widest.start]), float(FREQUENCIES[widest.stop - 1])


def step_length(response: Floats, step_stderr: Floats, rate: float) -> float:
    """Return for how many samples a step must last to tell the gain, rounded up as a time.

    That is until the response has all but settled, and half of the gain's variance has built up.
    """
    doubted = int(np.argmax(step_stderr**2 >= step_stderr[-1] ** 2 / 2))
    seconds = (max(doubted, time_to(response, 0.9)) + 1) / rate
    unit = 10.0 ** math.floor(math.log10(seconds))
    return math.ceil(seconds / unit) * unit * rate


def settling(response: Floats, gain_stderr: float) -> int:
    """Return after how many samples the step response is near its end, as far as that is known."""
    step = response.cumsum()
    height = np.abs(step).max()
    moving = np.abs(step - step[-1]) > np.clip(2 * gain_stderr, _NEAR_END * height, height / 3)
    return int(np.flatnonzero(moving).max(initial=-1)) + 2


def zigzags(response: Floats) -> bool:
    """Return whether the response goes up and down with each sample after its peak, and by much."""
    tail = response[np.abs(response).argmax() + 1 :]
    large = np.abs(tail) > MATERIAL * np.abs(response.cumsum()).max()
    alternating = abs(tail[::2].sum() - tail[1::2].sum())
    return bool(large.sum() >= 4 and alternating > 0.9 * np.abs(tail).sum())


def suitable_rate(seconds: float) -> float:
    """Return the rate for a response that settles in so long: 1, 2 or 5 times a power of ten."""
    limit = SUITABLE / seconds
    power = int(np.floor(np.log10(limit)))
    return max(rate for digit in (1, 2, 5) if (rate := float(f"{digit}e{power}")) <= limit * 1.001)


def slower_rate(response: Floats, rate: float) -> float | None:
    """Return a rate that suits a response which is cut off, going by how its two halves decay."""
    first, second = (abs(float(half.sum())) for half in np.array_split(response, 2))
    decay = max(np.log(max(float(ratio(first, second)), 1.0)), len(response) / 2 / _SLOWEST)
    samples = -np.log(_NEAR_END) * len(response) / 2 / decay if second else 0.0
    return suitable_rate(samples / rate) if samples > 2 * SUITABLE else None
