"""Seeded fits, live runs and tunings, whose results a move of code must not change.

This folder is scaffolding, and goes once the estimator has been rebuilt. After a change that is
meant to alter results, `OPENBLAS_NUM_THREADS=1 python -m test.frozen.cases` writes them anew.
"""

import json
import zlib
from functools import partial
from pathlib import Path

import numpy as np

from misoid_nodes import fit, fit_network, tune
from test.helpers import control_loops, network_plants, nonlinear_plants, plants, slow_plants
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import (
    awkward_wheel,
    imu_outputs,
    speed_loop,
    two_commands,
    two_commands_fleet,
)

RESULTS = Path(__file__).with_name("results.json")
SAMPLES, LAGS = 1000, [0, 1, 3, 10, 30]


def arithmetic():
    """Stands for how this processor and this NumPy round."""
    square = np.random.default_rng(0).standard_normal((100, 100))
    results = (*np.linalg.eigh(square @ square.T), np.fft.rfft(np.exp(square)))
    return f"{np.__version__} {zlib.crc32(b''.join(each.tobytes() for each in results))}"


def of_model(model):
    figures = {"offset": model.offset, "samples": model.samples, "noise": model.noise}
    figures |= {f"fit {name}": each for name, each in model.fit.items()}
    for name, each in model.inputs.items():
        step = np.cumsum(each.coefficients)
        own = {
            "verdict": each.verdict,
            "gain": each.gain,
            "gain_stderr": each.gain_stderr,
            "dead_samples": each.dead_samples,
            "step": step[np.minimum(LAGS, len(step) - 1)].tolist(),
            "knees": each.curve.knees.tolist() if each.curve else None,
        }
        figures |= {f"{name} {key}": value for key, value in own.items()}
    return figures


def of_result(result):
    result = getattr(result, "only", None) or result
    if not hasattr(result, "outputs"):
        return of_model(result)
    return {f"{n}: {k}": e for n, own in result.outputs.items() for k, e in of_model(own).items()}


def fitted(signals, *taps, **settings):
    return lambda: of_model(fit(*signals(), *taps, **settings))


def plant(seed):
    return lambda: plants.record(seed, SAMPLES)[1:3]


def slow(family, seed):
    return lambda: slow_plants.record(slow_plants.FAMILIES[family], seed, SAMPLES)[:2]


def nonlinear(shape, seed):
    return lambda: nonlinear_plants.record(seed, shape, samples=SAMPLES)[:2]


def faulty(fault):
    return lambda: plants.faulty(fault, 0, SAMPLES)[:2]


def with_gaps_and_outliers():
    inputs, output = plant(6)()
    inputs[300:310, 0] = output[500:520] = np.nan
    output[[100, 400, 650]] += 1000
    return inputs, output


def with_a_reference():
    setpoint, effort, slope, speed, _ = plants.loop(1, 2000, load=0.5)
    return of_model(fit({"effort": effort, "slope": slope}, speed, references={"effort": setpoint}))


def network():
    web = network_plants.web([[1], [0]], samples=SAMPLES)
    return of_result(fit_network(web.inputs, web.outputs, links=web.links))


def live(document, robot):
    return lambda: of_result(MemoryFleet(document, robot()).run(10).overview.result())


def tuned(model, **options):
    def figures():
        found = tune(model(), **options)
        return {key: getattr(found, key) for key in ("p", "i", "d", "feedforward", "dead_band")}

    return figures


def open_loop(seed):
    return lambda: control_loops.open_loop(seed, control_loops.plant(seed))


LOOP = {"effort": {"topic": "/effort", "reference": "/setpoint:data"}}
WHEEL = {"output": "/joints:velocity[left]", "inputs": {"drive": "/command:twist.linear.x"}}
CASES = {
    **{f"fit {kind}": fitted(plant(seed)) for seed, kind in enumerate(plants.KINDS)},
    "fit creeping": fitted(slow("creeping", 2)),
    "fit flexible mode": fitted(slow("flexible mode", 3)),
    "fit dead band": fitted(nonlinear("dead band", 0)),
    "fit limit": fitted(nonlinear("limit", 7)),
    "fit change": fitted(faulty("change")),
    "fit integrator": fitted(faulty("integrator")),
    "fit gaps and outliers": fitted(with_gaps_and_outliers),
    "fit fixed taps": fitted(plant(12), 20),
    "fit memory": fitted(faulty("change"), 20, memory=150),
    "fit paper": fitted(faulty("none"), 10, method="paper"),
    "fit reference": with_a_reference,
    "fit network": network,
    "live": live(two_commands_fleet(), two_commands),
    "live paper": live(two_commands_fleet(method="paper"), two_commands),
    "live all to all": live(
        two_commands_fleet(method="paper", topology="all_to_all"), two_commands
    ),
    "live network": live(
        two_commands_fleet(output=None, outputs=imu_outputs("yaw", "roll")), two_commands
    ),
    "live reference": live({"rate": 50, "output": "/speed", "inputs": LOOP}, speed_loop),
    "live bursts": live({"rate": 25, **WHEEL}, partial(awkward_wheel, "bursts")),
    "tune PI": tuned(open_loop(1)),
    "tune PID": tuned(open_loop(2), derivative=True),
    "tune faster": tuned(open_loop(0), peak=1.9),
    "tune position": tuned(open_loop(6), position=True, derivative=True),
    "tune dead band": tuned(lambda: control_loops.awkward(1)[1]),
    "tune closed loop": tuned(lambda: control_loops.closed_loop(0, control_loops.plant(0))),
}

if __name__ == "__main__":
    found = {"arithmetic": arithmetic()} | {name: case() for name, case in CASES.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in found.items())
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
