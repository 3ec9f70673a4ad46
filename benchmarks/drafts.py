"""From a recording to a fleet file: how long a draft takes, and how well the rate is chosen."""

import contextlib
import io
import json
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from scipy.signal import lfilter

from misoid_nodes.cli.main import main as misoid
from test.helpers import bag_writer

SECONDS = 600
# No seed from here on has been used in development.
FIRST_SEED = 4000


def run(*words: object) -> tuple[str, str]:
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        misoid([str(word) for word in words])
    return out.getvalue(), err.getvalue()


def vector(values: Any) -> dict[str, float]:
    return dict(zip("xyz", values, strict=True))


def write_bag(path: Path) -> Path:
    """Ten machines with five topics each, in which every number that can vary does."""
    rng, bag, times = (
        np.random.default_rng(FIRST_SEED),
        bag_writer.BagWriter(),
        np.arange(50 * SECONDS) / 50,
    )
    joints = [f"joint{number}" for number in range(6)]
    for robot in (f"/robot{number}" for number in range(10)):
        command = rng.normal(size=(SECONDS, 3)).repeat(50, axis=0)
        speed = lfilter([0, 0.1], [1, -0.9], command, axis=0) + 0.02 * rng.normal(
            size=command.shape
        )
        place, other = speed.cumsum(axis=0) / 50, rng.normal(size=(len(times), 6))
        for k, now in enumerate(times):
            twist = {"linear": vector(speed[k]), "angular": vector(other[k, :3])}
            imu = {
                "angular_velocity": twist["angular"],
                "linear_acceleration": vector(other[k, 3:]),
            }
            bag.add(f"{robot}/imu", "sensor_msgs/Imu", now, imu)
            if k % 2 == 0:
                state = {"name": joints, "position": other[k], "velocity": other[k - 1]}
                bag.add(f"{robot}/joint_states", "sensor_msgs/JointState", now, state)
                odometry = {
                    "pose": {"pose": {"position": vector(place[k])}},
                    "twist": {"twist": twist},
                }
                bag.add(f"{robot}/odom", "nav_msgs/Odometry", now, odometry)
            if k % 5 == 0:
                bag.add(
                    f"{robot}/cmd_vel", "geometry_msgs/Twist", now, {"linear": vector(command[k])}
                )
            if k % 50 == 0:
                bag.add(f"{robot}/battery", "std_msgs/Float64", now, {"data": 12 - now / 900})
    return bag.save(path)


def read(path: Path) -> int:
    """The baseline: rosbags decodes each message, and nothing is kept."""
    with AnyReader([path]) as reader:
        decoded = (reader.deserialize(data, each.msgtype) for each, _, data in reader.messages())
        return sum(1 for _ in decoded)


def speed(folder: Path) -> None:
    bag, ratios = write_bag(folder / "bag"), []
    for number in range(3):
        start = time.perf_counter()
        count = read(bag)
        between = time.perf_counter()
        said = run("inspect", bag, "--save", folder / f"fleet{number}.yaml")[1]
        ratios.append((time.perf_counter() - between) / (between - start))
    print(f"50 topics, {SECONDS} s, {count:,} messages; reading takes {between - start:.1f} s")
    print(f"a draft takes {np.median(ratios):.2f} times as long (of 3, at most {max(ratios):.2f})")
    print(said.split(": ")[-1].split(";")[0])


def rates(folder: Path) -> None:
    print("two minutes of steps every 2 time constants, 2% noise; the worst of 10 records")
    print("logged at  time constant  sampled at     gain off  rise time off")
    for rate, constant in product((20, 200, 2000), (0.3, 3.0)):
        found = [logged(folder, rate, constant, FIRST_SEED + seed) for seed in range(10)]
        chosen, gains, rises = np.transpose(found)
        used = "/".join(f"{each:g}" for each in np.unique(chosen.round()))
        worst = f"{np.abs(gains - 1).max():8.1%} {np.abs(rises - 1).max():14.1%}"
        print(f"{rate:6} Hz {constant:12} s {used:>8} Hz     {worst}")


def logged(folder: Path, rate: int, constant: float, seed: int) -> tuple[float, float, float]:
    """Return the chosen rate, and the gain and the rise time as shares of the true ones."""
    rng, count, pole = np.random.default_rng(seed), 120 * rate, np.exp(-1 / constant / rate)
    hold = round(2 * constant * rate)
    command = rng.normal(size=count // hold + 1).repeat(hold)[:count]
    output = lfilter([0, 1 - pole], [1, -pole], command) + 0.02 * rng.normal(size=count)
    table = np.column_stack([np.arange(count) / rate, command, output])
    np.savetxt(folder / "log.csv", table, "%.6f", ",", header="time,u,y", comments="")
    model = json.loads(run("fit", folder / "log.csv", "--inputs=u", "--output=y", "--json")[0])
    found = model["inputs"]["u"]
    return 1 / model["sample_time"], found["gain"], (found["rise_time"] or 0) / np.log(9) / constant


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        speed(Path(scratch))
        rates(Path(scratch))
