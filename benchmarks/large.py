"""Time and peak memory of `misoid fit` on a table of a million rows, and on a tenth of it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from misoid_nodes.estimation import paper_example

# A child's peak counts the memory of its parent at the fork, so ask the child for its own.
FIT = """
import sys
from misoid_nodes.cli.main import main
assert main(sys.argv[1:]) == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def measure(rows: int, folder: Path) -> tuple[float, float]:
    """Return the seconds and the megabytes."""
    names, path = [f"u{number}" for number in range(20)], folder / "table.csv"
    inputs, output = paper_example().simulate(rows, np.random.default_rng(0))
    table = np.column_stack([np.arange(rows) / 100, inputs, output])
    np.savetxt(path, table, "%.7g", ",", header=",".join(["time", *names, "y"]), comments="")
    words = ["fit", os.fspath(path), "--inputs", ",".join(names), "--output", "y", "--taps", "10"]
    started = time.perf_counter()
    command = [sys.executable, "-c", FIT, *words, "--holdout", "0"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    return time.perf_counter() - started, int(result.stdout.split()[-1]) * 1024 / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(rows, Path(folder)) for rows in (100_000, 1_000_000))
    print("20 inputs of 10 taps, method auto with error bars")
    print(f"    100,000 rows: {small[0]:5.1f} s, {small[1]:4.0f} MB")
    print(f"  1,000,000 rows: {large[0]:5.1f} s, {large[1]:4.0f} MB")
    slower, larger = np.divide(large, small)
    print(f"  ten times the rows: {slower:.1f}x the time, {larger:.1f}x the memory")
