"""Outputs that integrate their inputs, as a position does.

A filter must die out, so it is learned for the output's first or second derivative. Which one is
found from a low-order ARX model, A(q) y = Σᵢ bᵢ(q) uᵢ, as in a test for a unit root (Dickey and
Fuller, 1979). At low frequencies that reads

    A(1) y − A′(1) Δy + … = Σᵢ bᵢ(1) uᵢ,

so it tells which share of the inputs' movement goes into holding y, and which into moving it. If
holding takes next to none, y integrates. If both take little, it integrates twice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, averaged, convolved, ratio, runs
from ..estimation.regression import lagged
from .outliers import outlying_readings
from .regressors import WHITE
from .responses import FREQUENCIES, REACH, frequency_response
from .settings import AUTO, FEWEST, LONGEST, Rules
from .window import square_roots

MOST_TESTED = 20
"""The inputs of one group that the test can take."""
_ORDER = 4  # More would model a wandering load by a factor of both A and b, and leave 0/0 at q = 1.
_PER_HORIZON, _FEWEST_ROWS = 3, 150  # Of the ARX model, on means of several samples.
_LONGER, _FEWEST_STUCK = 4, 4
_DRAWS, _ENDS = 200, (0.02, 0.98)
_NEGLIGIBLE, _SMALL = 0.08, 0.3  # Shares of the inputs' movement.
_PUSHING = 2.5  # Times as much may be gravity that pushes a joint on, which no filter could hold.
_FINE = 0.015  # An encoder's count, over the output's standard deviation.
_PLATEAU = 0.8  # Of a step response's height.
_SMOOTHED, _MOST_SMOOTHED = 8, 16  # A time constant: so many in a horizon, and at most so long.
_FLAT = 0.3  # Of the plateau: the most that a slow lag may do at quicker frequencies.
_LATEST_PLATEAU = (0, 12, 2)  # In horizons, by the number of integrators.


class Integration(NamedTuple):
    """How an output is learned."""

    integrators: int = 0
    horizon: int = 1
    """The samples in which it makes a move of its usual size."""


def first_integration(rules: Rules) -> Integration:
    """Return how an output is learned before any data has come."""
    return Integration(0 if rules.integrators == AUTO else int(rules.integrators))


def derivative(values: Floats, order: int, rate: float) -> Floats:
    """Return that of some samples, per second; NaN where it rests on a gap or the time before."""
    return np.diff(values, order, prepend=[np.nan] * order) * rate**order if order else values


def integral(values: Floats, order: int, rate: float) -> Floats:
    """Undo ``derivative``, from rest at 0."""
    for _ in range(order):
        values = values.cumsum() / rate
    return values


def leaky_integral(values: Floats, integration: Integration, rate: float) -> Floats:
    """Return an ``integral`` that forgets, with the horizon as its time constant."""
    decay = np.exp(-np.arange(min(12 * integration.horizon, len(values))) / integration.horizon)
    for _ in range(integration.integrators if len(values) else 0):
        values = convolved(values, decay[:, None])[:, 0] / rate
    return values


def over_horizon(values: Floats, integration: Integration, rate: float) -> Floats:
    """Return the ``leaky_integral`` of a derivative, less that derivative's recent mean.

    Of y's, that is how y has moved lately. Of a residual, it is the error of an observer: a
    prediction whose state and load are always drawn toward what is measured.
    """
    if not integration.integrators:
        return values
    mean = leaky_integral(values, integration._replace(integrators=1), 1 / _new(integration))
    return leaky_integral(values - mean, integration, rate)


def _new(integration: Integration) -> float:
    """Return the newest sample's share in a mean over the horizon."""
    return float(-np.expm1(-1 / integration.horizon))


def smoother(integration: Integration) -> Floats:
    """Return the first factor of a derivative's whitener.

    At a rate that is high for the output, its differences are nearly all noise, of a colour that a
    short autoregression cannot undo.
    """
    constant = min(integration.horizon // _SMOOTHED, _MOST_SMOOTHED)
    if constant < 2 or not integration.integrators:
        return WHITE
    return leaky_integral(np.eye(1, 8 * constant)[0], integration._replace(horizon=constant), 1.0)


class Smoothing:
    """Takes running means, and means of those, of several signals that come in pieces."""

    def __init__(self) -> None:
        self._states = np.zeros((0, 0))

    def __call__(self, signals: Floats, integration: Integration) -> Floats:
        """Return the next samples, (signals, L). A gap counts as 0, and stays a gap."""
        if self._states.shape != (integration.integrators, len(signals)):
            self._states = np.zeros((integration.integrators, len(signals)))
        result, new = np.nan_to_num(signals), _new(integration)
        for state in self._states:
            for sample in result.T:
                sample[:] = state[:] = state + new * (sample - state)
        return np.where(np.isnan(signals), np.nan, result)


class OverHorizon:
    """Does what ``over_horizon`` does, likewise."""

    def __init__(self) -> None:
        self._mean, self._integral = Smoothing(), Smoothing()

    def __call__(self, signals: Floats, integration: Integration, rate: float) -> Floats:
        """Return the next samples."""
        moves = signals - self._mean(signals, integration._replace(integrators=1))
        scale = (_new(integration) * rate) ** integration.integrators
        return self._integral(moves, integration) / scale


def is_stuck(output: Floats, horizon: int) -> Flags:
    """Return where a reading stays the same for half a horizon or more, as under stiction.

    A coarse encoder's does so while it moves, and tells nothing.
    """
    stuck, steps = np.zeros(len(output), bool), np.abs(np.diff(output, prepend=np.inf))
    least = steps.min(where=steps > 0, initial=np.inf)
    for run in () if _FINE * output.std() < least < np.inf else runs(steps == 0):
        stuck[run] = run.stop - run.start >= max(horizon / 2, _FEWEST_STUCK)
    return stuck


def horizon_of(output: Floats) -> int:
    """Return in how many samples an output's quickest moves come to its standard deviation."""
    sums = np.cumsum(output - output.mean())
    spans = np.unique(np.geomspace(1, max(len(output) // 3, 1), 30).astype(int))

    def move(span: int) -> float:
        """It goes from one mean to the next, so that noise counts for little."""
        starts = np.arange(0, len(sums) - 2 * span, len(sums) // LONGEST + 1)
        changes = sums[starts + 2 * span] - 2 * sums[starts + span] + sums[starts]
        return float(np.quantile(np.abs(changes), 0.99) / span) if len(starts) else 0.0

    moves = np.array(list(map(move, spans)))
    return int(spans[np.flatnonzero(moves[: moves.argmax() + 1] < output.std()).max(initial=0)])


def sensor_noise(residual: Floats, integrators: int, rate: float) -> float:
    """Return the size of white noise on y that would make a residual as rough as it is."""
    rough = np.diff(residual[-LONGEST:], 3 - integrators) / rate**integrators
    return float(np.sqrt(rough @ rough / max(len(rough), 1) / 20))


class UnitRoots(NamedTuple):
    """What the data says of a first integrator, and of a second. It may say neither."""

    shown: Flags
    ruled_out: Flags

    def count(self, before: int) -> int:
        """Return the number of integrators. One that was taken ``before`` stays until ruled out."""
        held = self.shown | (~self.ruled_out & (np.arange(2) < before))
        return 2 if held[1] else int(held[0])


NO_EVIDENCE = UnitRoots(np.zeros(2, bool), np.zeros(2, bool))


def unit_roots(inputs: Sequence[Floats], output: Floats, times: Integers) -> UnitRoots:
    """Test an output against some inputs, which are all given at these rising ``times``."""
    sound = ~outlying_readings(output) & ~outlying_readings(np.diff(output, prepend=output[:1]))
    if sound.sum() < FEWEST:
        return NO_EVIDENCE
    steps = np.diff(times, prepend=times[0])
    places = np.cumsum(np.where(steps < 0, REACH, np.minimum(steps, REACH)))[sound]
    horizon = horizon_of(output[sound])
    size = int(np.clip(horizon // _PER_HORIZON, 1, max(len(output) // _FEWEST_ROWS, 1)))
    grid = np.arange(places[-1] + 1)
    signals = np.array([np.interp(grid, places, each[sound]) for each in (output, *inputs)])
    known = (np.bincount(places) > 0) & ~is_stuck(signals[0], horizon)
    data = signals - signals[:, :1], known, horizon
    lows, highs = _shares(*data, size)
    # A record of a few moves cannot tell a slow lag, and need not: it would never see it settle.
    brevity = horizon / len(output)
    small, negligible = _SMALL + brevity, max(_NEGLIGIBLE, brevity)
    first = -_PUSHING * small < lows[0] < negligible and highs[0] < small
    if first and brevity > 1 / _FEWEST_ROWS:  # A lag that was missed may show in longer means.
        longer = max(min(_LONGER * size, len(output) // (_FEWEST_ROWS // 3)), size)
        first = not _shares(*data, longer)[0, 0] > negligible
    second = lows[1] < small and highs[1] < small + _SMALL / 2
    return UnitRoots(np.array([first, second]), lows > small)


def _shares(signals: Floats, known: Flags, horizon: int, size: int) -> Floats:
    """Return the low and the high ends of two shares: that for holding, and for moving as well.

    ``signals`` are y and the inputs, of which the model takes means of ``size`` samples.
    """
    means = np.array([averaged(signal, size) for signal in signals])
    rows = lagged(averaged(known, size) > 0, min(_ORDER + 1, means.shape[1])).all(axis=0)
    if rows.sum() < 2 * (_ORDER + 1) * len(means):
        return np.full((2, 2), np.nan)
    # Dry friction would pass for damping, so it is one more input, from the motion a sample ago.
    friction = np.pad(np.sign(np.diff(means[0]))[:-1], (2, 0))
    lags = lagged(np.vstack([means, friction]), _ORDER + 1)[:, :, rows]
    a, b = _arx_draws(lags)
    b = b[:-1]
    # The shares are those at the pace of the output's moves, and not at that of any noise.
    span = np.ones(max(round(horizon / size), 1))
    smooth = np.array([np.convolve(each, span, "valid") for each in means])
    covariance = np.cov(np.vstack([np.gradient(smooth[0]), smooth]))
    drive = np.sqrt(np.abs(np.sum(b * (covariance[2:, 2:] @ b), axis=0)))
    if not drive.all():
        return np.full((2, 2), np.nan)
    holding = a.sum(axis=0) * np.sqrt(covariance[1, 1]) / drive
    moving = np.arange(len(a)) @ a * np.sqrt(covariance[0, 0]) / drive
    return np.quantile(
        [holding, np.hypot(np.maximum(holding, -holding / _PUSHING), moving)], _ENDS, axis=1
    )


def _arx_draws(lags: Floats) -> tuple[Floats, Floats]:
    """Return draws of A, (lags, c), and of each bᵢ(1), given the lags of y and of the inputs."""
    target, *others = (lags - lags.mean(axis=2, keepdims=True)).reshape(-1, lags.shape[2])
    columns = np.array(others)
    scales = ratio(1.0, np.linalg.norm(columns, axis=1, keepdims=True))
    root = scales * square_roots((scales * (columns @ columns.T) * scales.T)[None]).inverse[0]
    weights = root @ (root.T @ (columns @ target))
    noise = np.linalg.norm(target - weights @ columns) / np.sqrt(len(target) - len(weights))
    chance = np.random.default_rng(0).standard_normal((len(weights), _DRAWS))
    past, taps = np.split(weights[:, None] + noise * root @ chance, [_ORDER])
    return np.vstack([np.ones(_DRAWS), -past]), taps.reshape(len(lags) - 1, -1, _DRAWS).sum(axis=1)


def resolution(noise: float, spread: float) -> int:
    """Return how many taps of a derivative's response cannot be told apart, in so much noise."""
    return int(np.clip(np.rint(ratio(noise, spread) ** 0.4 / 2), 1, _MOST_SMOOTHED))


def coarsened(responses: Floats, first: int, width: int) -> Floats:
    """Return responses, (REACH, k), whose taps from the ``first`` on are equal in runs."""
    places = np.maximum(np.arange(REACH) - first, -1) // width + 1
    sums = np.zeros((places[-1] + 1, responses.shape[1]))
    np.add.at(sums, places, responses)
    return sums[places] / np.bincount(places)[places, None]


def without_slow_lag(
    responses: Floats, estimate: Floats, dead_time: int, integration: Integration
) -> Floats:
    """Return responses, (REACH, k), that keep their plateau, if their best ``estimate`` has one.

    What passes for an integrator may be a slow lag, as a joint's damping is. The derivative's step
    response then rises, stays for a while, and fades in a way that friction and gravity decide.
    That fading is left to the error bars. Any ringing stays.
    """
    latest = np.clip(_LATEST_PLATEAU[integration.integrators] * integration.horizon, 4, REACH // 4)
    widths = np.unique(np.geomspace(2, latest, 16).astype(int))
    tried = np.hstack([_levelled(estimate[:, None], dead_time, width) for width in widths])
    plateaus = np.abs(tried.sum(axis=0))
    quick = 2 * np.pi * np.outer(FREQUENCIES, np.maximum(widths, integration.horizon)) > 1
    lost = (np.abs(frequency_response(tried - estimate[:, None])) * quick).max(axis=0)
    steady = 2 * widths >= min(integration.horizon, latest)  # Shorter means are mostly noise.
    height = plateaus[steady].max()
    shares = np.where(plateaus > _PLATEAU * height, ratio(lost, plateaus), np.inf)
    if shares.min() > _FLAT:
        return responses
    return _levelled(responses, dead_time, int(widths[shares.argmin()]))


def _levelled(responses: Floats, dead_time: int, width: int) -> Floats:
    """Return responses whose steps' moving mean stays as it is ``width`` after the dead time."""
    steps, start = responses.cumsum(axis=0), dead_time + width
    sums = np.pad(steps, ((width // 2 + 1, width), (0, 0)), "edge").cumsum(axis=0)
    means = (sums[width:] - sums[:-width])[start:REACH] / width
    steps[start:] -= means - means[0]
    return np.diff(steps, axis=0, prepend=0.0)
