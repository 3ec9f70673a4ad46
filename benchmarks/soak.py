"""Twenty minutes of random faults. One estimator and the fusion node are only ever frozen, never
killed, so that a leak would have the whole run to show."""

import os
import random
import signal
import tempfile
import time
from collections import Counter

import numpy as np

from misoid_nodes.ros.observer import Observer

from .rig import Rig, megabytes, nodes
from .sensors import plant

MINUTES = 20
WATCHED = ("fusion", "u0")


def main() -> None:
    chance, faults, memory = random.Random(0), Counter(), []
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(3, 100, checkpoint_dir=folder, checkpoint_interval=5) as rig,
    ):
        sensors, observer = rig.start_sensors(), Observer(rig.node)

        def pass_time(seconds: float) -> None:
            for _ in range(int(4 * seconds)):
                rig.listen(0.2)
                rig.processes.check(respawn=True)
                observer.update()

        rig.settle()
        end = time.monotonic() + 60 * MINUTES
        while time.monotonic() < end:
            fault, running = chance.choice(["kill", "freeze", "sensors"]), nodes()
            faults[fault] += 1
            if fault == "kill":
                os.kill(running[chance.choice(["u1", "u2"])], signal.SIGKILL)
            elif fault == "freeze":
                pid = running[chance.choice(sorted(running))]
                os.kill(pid, signal.SIGSTOP)
                pass_time(chance.uniform(0.25, 4))
                os.kill(pid, signal.SIGCONT)
            else:
                sensors.kill()
                sensors = rig.start_sensors()
            pass_time(chance.uniform(8, 16))
            memory.append([megabytes(running[name]) for name in WATCHED])
        model = observer.model()
    estimate = np.concatenate([each.coefficients for each in model.inputs.values()])
    print(f"faults: {dict(faults)}; {model.samples:,} samples learned")
    print(f"largest error in a coefficient: {np.abs(estimate - plant(3).parameters).max():.1e}")
    quarters = np.array([np.median(part, axis=0) for part in np.array_split(memory, 4)])
    for name, own in zip(WATCHED, quarters.T, strict=True):
        print(
            f"{name}: {own.round(1)} MB by quarter; the last is {own[3] / own[1]:.3f}x the second"
        )
