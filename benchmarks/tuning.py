"""`tune`: what its gains make of the true plants."""

from multiprocessing import Pool

import numpy as np

from misoid_nodes import InputError, tune
from test.helpers import control_loops

from .robots import FIRST_SEED

# How many plants, and the model of one.
CASES = {
    "open loop": (180, control_loops.open_loop),
    "a limit, a dead band or a slow tail": (60, None),
    "150 samples": (60, lambda *given: control_loops.open_loop(*given, samples=150)),
    "closed loop with references": (60, control_loops.closed_loop),
    "the same, with three times the disturbance": (
        180,
        lambda *given: control_loops.closed_loop(*given, disturbance=3),
    ),
    "closed loop without references": (60, lambda *given: control_loops.closed_loop(*given, False)),
}


def tuned(case: str, seed: int) -> list[tuple[float, float]]:
    """Return for a PI and a PID the true peak, and the error over the best PI's; NaN if refused."""
    truth, identify = control_loops.plant(seed), CASES[case][1]
    truth, model = (truth, identify(seed, truth)) if identify else control_loops.awkward(seed)
    best, rows = control_loops.outcome(control_loops.best_pi(truth.read()), truth.read()).error, []
    for derivative in (False, True):
        try:
            found = tune(model, derivative=derivative)
        except InputError:
            rows.append((np.nan, np.nan))
        else:
            peak, error = control_loops.outcome((found.p, found.i, found.d), truth.read())
            rows.append((peak, error / best))
    return rows


def main() -> None:
    with Pool() as pool:
        for case, (count, _) in CASES.items():
            jobs = [(case, FIRST_SEED + seed) for seed in range(count)]
            results = np.array(pool.starmap(tuned, jobs, 4))
            for name, rows in zip(("PI", "PID"), results.swapaxes(0, 1), strict=True):
                peaks, errors = rows[~np.isnan(rows[:, 0])].T
                print(
                    f"{case}, {name}: {count - len(peaks)} of {count} refused, "
                    f"{np.isinf(peaks).sum()} unstable, peak within 1.7 in "
                    f"{np.mean(peaks <= 1.7):.1%} and at most {peaks.max():.2f}, "
                    f"median error {np.median(errors):.2f}",
                    flush=True,
                )
