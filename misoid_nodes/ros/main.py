"""A node's process: ``python -m misoid_nodes.ros.main estimator|fusion|plant|guard ...``."""

import gc
import os
import signal
import sys
from collections.abc import Sequence

from ..errors import InputError
from .processes import Stop, exit_on_signals, limit_life


def one_blas_thread() -> None:
    """Keep NumPy, if it is not yet loaded, from starting a thread per core in every process."""
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def main(role: str, arguments: Sequence[str]) -> int:
    """Run a node until it is told to stop, and return the exit status."""
    exit_on_signals()
    parent = os.getppid() if "--supervised" in arguments else None
    one_blas_thread()
    try:
        from .environment import require_ros

        require_ros()
        if role == "guard":
            from .guard import stand_by

            stand_by()
            return 0
        from .node import FleetNode, declare_settings
        from .spin import ros_node

        gc.freeze()  # Else collecting all these modules is much of the time that stopping takes.
        under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        stop = Stop(parent, also=() if under_nohup else (signal.SIGHUP,))
        stop.pass_on(limit_life)
        with ros_node(role, arguments, stop=stop) as node:
            if role == "plant":
                from .demos import run_plant

                run_plant(node, stop)
            else:
                FleetNode(node, declare_settings(node, role)).run(stop)
    except InputError as error:
        print(f"misoid {role}: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
