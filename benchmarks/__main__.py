"""Run the named benchmarks; by default all but the 20-minute soak."""

import os
import platform
import sys
from importlib import import_module
from pathlib import Path

from misoid_nodes.ros.environment import require_ros, stay_on_localhost
from misoid_nodes.ros.main import one_blas_thread

ROUTINE = ("accuracy", "evidence", "curves", "robots", "networks", "tuning", "positions")
ROUTINE += ("drafts", "speed", "large", "traffic", "fleet", "live")


def ticks() -> list[int]:
    """Return the processors' time by kind. The last is what a virtual machine's host took."""
    return [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]


if unknown := set(sys.argv[1:]) - {*ROUTINE, "soak"}:
    sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(ROUTINE)}, soak")
one_blas_thread()
stay_on_localhost()
require_ros()
print(f"{os.cpu_count()} cores, Python {platform.python_version()}, one BLAS thread per process")
for name in sys.argv[1:] or ROUTINE:
    print(f"\n== {name} ==", flush=True)
    before = ticks()
    import_module(f"benchmarks.{name}").main()
    spent = [late - early for early, late in zip(before, ticks(), strict=True)]
    print(f"(the machine's host withheld {spent[-1] / sum(spent):.0%} of the processor time)")
