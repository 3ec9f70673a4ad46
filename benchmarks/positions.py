"""Position loops: from a log under some PID, to gains that are closed on the true axis."""

from multiprocessing import Pool

import numpy as np

from misoid_nodes import InputError, fit, tune
from test.helpers import axes, slow_plants

from .robots import FIRST_SEED

_EACH = 25  # Axes of a kind.


def tuned(kind: str, seed: int, named: bool) -> list[float]:
    """Return whether the integrators are right, and what the gains do; NaN if there are none."""
    axis = axes.axis(kind, seed)
    model = axes.model_of(axis, seed, named=named)
    right = model.integrators == axis.integrators
    try:
        found = tune(model)
    except InputError:
        return [right, *[np.nan] * 7]
    gains = np.array([found.p, found.i, found.d])
    own, raised, logged = (axes.trial(axis, e) for e in (gains, 1.7 * gains, axis.logged_gains))
    return [
        right,
        max(own.late_swing, raised.late_swing) * 0.1 / max(axis.count, 0.005 / 3),
        own.overshoot,
        own.error / logged.error,
        axes.true_peak(axis, gains),
        abs(own.rise_time / found.step.rise_time - 1),
        abs(100 * own.overshoot - found.step.overshoot),
        own.chatter,
    ]


def has_integrators(family: str, seed: int) -> bool:
    """Return whether a stable plant is given some."""
    if family == "few steps":
        inputs, output, _ = slow_plants.few_steps(seed)
    else:
        inputs, output, _ = slow_plants.record(slow_plants.FAMILIES[family], seed)
    return fit(inputs, output, holdout=0, error_bars=False).integrators > 0


def show(name: str, rows: list[list[float]]) -> None:
    right, *figures = np.array(rows).T
    swing, overshoot, error, peak, rise, points, chatter = np.array(figures)[:, figures[0] >= 0]
    if not len(swing):
        print(f"{name}: integrators right in {right.mean():.0%}, none tuned", flush=True)
        return
    print(
        f"{name}: integrators right in {right.mean():.0%}, {len(swing)} of {len(right)} tuned, "
        f"{np.sum(swing <= 3)} settle, overshoot at most {overshoot.max():.0%}, error "
        f"{np.median(error):.2f}, peak within 1.8 in {np.mean(peak <= 1.8):.0%} and at most "
        f"{peak.max():.2f}, rise off by {np.median(rise):.0%} and overshoot by "
        f"{np.median(points):.0f} points, chatter {chatter.max():.0%}",
        flush=True,
    )


def main(each: int = _EACH) -> None:
    cases = {"by torque": (axes.TORQUE_DRIVEN, True), "no setpoint": (axes.TORQUE_DRIVEN, False)}
    cases |= {kind: ([kind], True) for kind in axes.OTHERS}
    with Pool() as pool:
        for name, (kinds, named) in cases.items():
            jobs = [(kind, FIRST_SEED + n, named) for n, kind in enumerate([*kinds] * each)]
            show(name, pool.starmap(tuned, jobs, 2))
        families = [*slow_plants.FAMILIES, "few steps"]
        jobs = [(family, FIRST_SEED + seed) for family in families for seed in range(2 * each)]
        print(f"stable plants: {sum(pool.starmap(has_integrators, jobs))} of {len(jobs)} get one")
