"""The TurtleBot3 recording on its own topics, under a clock that pauses and loops."""

import time
from functools import partial

import numpy as np
import pytest

from misoid_nodes import Model
from misoid_nodes.config.file import load_fleet
from misoid_nodes.config.fleet import signals_of
from misoid_nodes.estimation.regression import fit_percent
from misoid_nodes.recordings.load import load_recording
from misoid_nodes.recordings.series import Hints
from misoid_nodes.results.model import simulated
from test.helpers import ROOT
from test.helpers.bench import MISOID
from test.helpers.measured_data import DATA, needs_data

BAG = DATA / "turtlebot3/mcap"
SPEED = 5


def play(bench, publishers, clock):
    """As `ros2 bag play --clock` does, with a tick every 10 ms of the recording."""
    from rosbags.highlevel import AnyReader
    from rosgraph_msgs.msg import Clock

    with AnyReader([BAG]) as reader:
        connections = [each for each in reader.connections if each.topic in publishers]
        events = [
            (stamp, each.topic, bytes(raw)) for each, stamp, raw in reader.messages(connections)
        ]
    first, started = events[0][0], time.monotonic()
    events += [(stamp, "", b"") for stamp in range(first - 1, events[-1][0], 10_000_000)]
    for stamp, topic, raw in sorted(events):
        time.sleep(max(started + (stamp - first) / 1e9 / SPEED - time.monotonic(), 0))
        if topic:
            publishers[topic].publish(raw)
        else:
            tick = Clock()
            tick.clock.sec, tick.clock.nanosec = divmod(stamp, 10**9)
            clock.publish(tick)


def has_caught_up(observer, samples):
    fleet = observer.fleet
    refined = fleet.unrefined < fleet.offered / 16
    return fleet.offered > 0.97 * samples and refined and observer.consistent


def recorded(fleet):
    return load_recording(
        [BAG], signals_of(fleet.problem.inputs), fleet.problem.output, Hints(rate=20)
    )


def fits_on_the_same_samples(models, recording):
    """A model's own score leaves out the start of a record, for as long as its response lasts."""
    predictions = np.array([simulated(each, recording.inputs) for each in models])
    known = np.isfinite(predictions).all(axis=0)
    assert known.mean() > 0.4
    return [fit_percent(recording.output[known], each[known]) for each in predictions]


@needs_data
@pytest.mark.heavy
@pytest.mark.thorough
def test_the_live_model_is_that_of_fit_on_both_passes(bench, misoid):
    from geometry_msgs.msg import TwistStamped
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import JointState

    config, saved = bench.folder / "turtlebot3.yaml", bench.folder / "fit.json"
    config.write_text(
        (ROOT / "config/turtlebot3.yaml").read_text() + f"namespace: {bench.namespace}"
    )
    misoid.json("fit", BAG, "--config", config, "--holdout", 0, "--save", saved)
    offline, recording = Model.load(saved), recorded(load_fleet(config))
    kinds = {"/cmd_vel": TwistStamped, "/joint_states": JointState}
    publishers = {
        topic: bench.node.create_publisher(kind, topic, 100) for topic, kind in kinds.items()
    }
    clock = bench.node.create_publisher(Clock, "/clock", 10)
    bench.start(*MISOID, "up", config, "--use-sim-time")
    bench.says("fusion", "waiting for /clock")
    bench.until(
        lambda: [each.get_subscription_count() for each in (*publishers.values(), clock)]
        == [2, 1, 3]
    )

    def fits_as_well(goal):
        # After a gap or the jump, a response's length is lost.
        if not has_caught_up(bench.observer, goal) or bench.samples <= 0.75 * goal:
            return False
        live, central = fits_on_the_same_samples([bench.observer.model(), offline], recording)
        return live > central - 2

    for passes in (1, 2):
        play(bench, publishers, clock)
        bench.until(partial(fits_as_well, passes * offline.samples))
    assert bench.log.count("time jumped back") == 3
    bench.until(lambda: "no answer by" not in bench.observer.health()["fusion"].message)
    bench.says("fusion", "0.7")
