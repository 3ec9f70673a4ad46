"""Time and peak memory of `misoid fit` on a million rows against NumPy, and of a curve on two."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from misoid_nodes.estimation import paper_example

FIT = """
import sys
from misoid_nodes.cli.main import main
assert main(sys.argv[1:]) == 0
"""
BASELINE = """
import sys
import numpy as np
table = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
lags = np.lib.stride_tricks.sliding_window_view(table[:, 1:-1], 10, axis=0)
output, gram, moments = table[9:, -1], 0, 0
for first in range(0, len(output), 4096):
    block = lags[first : first + 4096].reshape(-1, 200)
    gram, moments = gram + block.T @ block, moments + block.T @ output[first : first + 4096]
np.linalg.solve(gram, moments)
"""
CURVED = """
import sys
import numpy as np
from scipy.signal import lfilter
from misoid_nodes import fit
rng = np.random.default_rng(0)
command = rng.uniform(-1, 1, int(sys.argv[1]) // 20).repeat(20)
output = lfilter([0, 0.2], [1, -0.9], command - command.clip(-0.3, 0.3))
output += rng.normal(0, 0.05, len(output))
assert fit({"u": command}, output, holdout=0).inputs["u"].curve
"""
# A child's peak counts the memory of its parent at the fork, so ask the child for its own.
PEAK = 'print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])'
NAMES = [f"u{number}" for number in range(20)]


def write_table(rows: int, path: Path) -> None:
    inputs, output = paper_example().simulate(rows, np.random.default_rng(0))
    table = np.column_stack([np.arange(rows) / 100, inputs, output])
    np.savetxt(path, table, "%.7g", ",", header=",".join(["time", *NAMES, "y"]), comments="")


def measure(program: str, *words: str, runs: int = 2) -> tuple[float, float]:
    """Return the best seconds, and the megabytes."""
    seconds = []
    for _ in range(runs):
        started, command = time.perf_counter(), [sys.executable, "-c", program + PEAK, *words]
        result = subprocess.run(command, capture_output=True, text=True, check=True)
        seconds.append(time.perf_counter() - started)
    return min(seconds), int(result.stdout.split()[-1]) * 1024 / 1e6


def main() -> None:
    print("20 inputs of 10 taps, with error bars and verdicts")
    options = ["--inputs", ",".join(NAMES), "--output", "y", "--taps", "10", "--holdout", "0"]
    for rows in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_table(rows, path := Path(folder) / "table.csv")
            seconds, memory = measure(FIT, "fit", os.fspath(path), *options)
            baseline, _ = measure(BASELINE, os.fspath(path))
        print(
            f"  {rows:9,} rows: {seconds:4.1f} s, {seconds / baseline:.1f}x loadtxt with normal "
            f"equations; {memory:.0f} MB, {memory / (rows * 21 * 8e-6):.1f}x the numbers"
        )
    print("one automatic input with a dead band, from Python")
    for rows in (200_000, 2_000_000):
        seconds, memory = measure(CURVED, str(rows), runs=1)
        print(f"  {rows:9,} rows: {seconds:4.1f} s, {memory:.0f} MB")
