"""Real nodes, against bare rclpy nodes in the same run."""

import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from misoid_nodes.estimation import Plant, paper_example
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.ros.player import learn_on_ros

from .rig import Rig, cpu_seconds, megabytes, nodes, running


def baseline() -> tuple[float, float]:
    """Return the rounds per second of bare nodes, and the megabytes of one."""
    script = Path(__file__).with_name("bare.py")
    with ExitStack() as stack:
        *estimators, fusion = [
            stack.enter_context(running(script, n)) for n in [*range(20), "fusion"]
        ]
        return float(fusion.communicate(timeout=120)[0]), megabytes(estimators[0].pid)


def play(plant: Plant, samples: int, groups: int, method: str) -> tuple[float, float, float]:
    """Return samples per second without start-up, the nodes' peak megabytes, and the error."""
    inputs, output = plant.simulate(samples, np.random.default_rng(0))
    modules = [Module(f"u{i}", taps) for i, taps in enumerate(plant.taps)]
    seen = {"first": 0.0, "last": 0.0, "memory": 0.0, "measured": 0.0}

    def watch(task: str, fraction: float) -> None:
        seen["last"] = time.perf_counter()
        seen["first"] = seen["first"] if fraction else seen["last"]
        if seen["last"] - seen["measured"] > 0.5:
            seen["measured"] = seen["last"]
            seen["memory"] = sum(megabytes(pid, "VmHWM") for pid in nodes().values())

    names = [f"n{i % groups}" for i in range(len(modules))]
    rules = Rules(1.0, method, recording=samples)
    model = learn_on_ros(names, modules, rules, list(inputs.T), output, watch)
    error = np.concatenate([each.coefficients for each in model.inputs.values()]) - plant.parameters
    relative = float(np.linalg.norm(error) / np.linalg.norm(plant.parameters))
    return samples / (seen["last"] - seen["first"]), seen["memory"], relative


def latency_and_footprint(bare_megabytes: float) -> None:
    with Rig(4, 50, taps=10) as rig:
        sensors = rig.start_sensors()
        rig.settle()
        errors = rig.listen(30)
        pid = nodes()["u0"]
        memory = megabytes(pid)
        sensors.kill()
        rig.listen(1)
        before = cpu_seconds(pid)
        rig.listen(8)
        idle = (cpu_seconds(pid) - before) / 8
    periods = [
        arrived / 2e7 - (error.start + k + 1)
        for error, arrived in errors
        for k in range(len(error.values))
    ]
    refinements = len({error.next.revision for error, _ in errors}) - 1
    median, tail = np.quantile(periods, (0.5, 0.99))
    print(f"4 inputs at 50 Hz, with {refinements} refinements: the error follows its sample by")
    print(f"  {median:.2f} periods at the median, and {tail:.2f} at the 99th percentile")
    print(f"a node of 10 taps: {memory:.0f} MB, {memory / bare_megabytes:.2f}x a bare one")
    print(f"  with silent sensors it takes {idle:.1%} of a core")


def main() -> None:
    bare, bare_megabytes = baseline()
    print(f"bare nodes: {bare:.0f} rounds/s, {bare_megabytes:.0f} MB each")
    for method in ("paper", "auto"):
        rate = play(paper_example(), 40_000, 20, method)[0]
        print(f"a recording, 20 nodes, {method}: {rate:,.0f} samples/s, {rate / bare:.0f}x")
    latency_and_footprint(bare_megabytes)
    results = {}
    for inputs in (100, 1000):
        plant = Plant(list(np.random.default_rng(1).standard_normal((inputs, 10))), sigma=0.1)
        rate, memory, error = results[inputs] = play(plant, 20_000, 10, "auto")
        print(
            f"{inputs} inputs, 10 nodes: {rate:,.0f} samples/s, {memory:,.0f} MB, error {error:.1e}"
        )
    time_ratio, memory_ratio = (
        results[100][0] / results[1000][0],
        results[1000][1] / results[100][1],
    )
    print(f"  ten times the inputs: {time_ratio:.1f}x the time, {memory_ratio:.1f}x the memory")
