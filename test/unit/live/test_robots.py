"""A fleet on the simulated base, and on a TurtleBot3's recording."""

from itertools import repeat

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from misoid_nodes import Model, fit
from misoid_nodes.config.document import load_fleet
from misoid_nodes.config.fleet import signals_of
from misoid_nodes.estimation.regression import fit_percent
from misoid_nodes.model.model import simulated
from misoid_nodes.recordings.series import Hints
from misoid_nodes.signals.fields import header_stamp
from misoid_nodes.simulation.robots import Base, Driver
from test.helpers import ROOT, robot_drives
from test.helpers.loading import load_recording
from test.helpers.marks import thorough
from test.helpers.measured_data import DATA, needs_data
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import TICK, WHEELS, joints, simulated_base, twist

# The wheel's radius is 33 mm, and half the track 80 mm.
GAINS = {"forward": 1 / 0.033, "turn": 0.08 / 0.033}
WHEEL = {
    "rate": 20,
    "output": "/joint_states:velocity[wheel_right_joint]",
    "inputs": {"forward": "/cmd_vel:twist.linear.x", "turn": "/cmd_vel:twist.angular.z"},
}


def test_a_base_that_sets_off_at_one_speed_gives_its_gains_and_then_its_fault():
    base = Base()
    fleet = MemoryFleet(WHEEL, simulated_base(base, Driver(0, [("steady", 10)], ["cruising"])))
    report = fleet.run(70).overview.fleet
    assert fleet.gains() == pytest.approx(GAINS, rel=0.05)
    assert report.fit > 90 and report.alarm_ready and not report.alarm
    assert np.nanmax(np.abs(np.concatenate([each.values for each in fleet.errors]))) < 70
    base.weaken("wheel_right_joint", 0.5)
    fleet.run_until(lambda: fleet.overview.fleet.alarm_input == "forward", 10)
    assert fleet.run(1).models()["forward"].advice.startswith("The plant has changed")
    assert "call acknowledge or reset" in fleet.said("fusion")
    fleet.call("acknowledge")
    assert "has changed" not in fleet.run(1).models()["forward"].advice


def test_a_wheels_curve_is_learned_and_resumed_and_creeping_is_no_change(tmp_path):
    plan = [("taps", 10), ("cruising", 10), ("creeping", 15), ("reversing", 30)]
    robot = simulated_base(Base(), Driver(0, plan, ["creeping"]), by_twist=False)
    fleet = MemoryFleet(WHEEL | {"inputs": {"right": f"{WHEELS}:data[1]"}}, robot, tmp_path)
    right = fleet.run(95).models()["right"]
    assert right.verdict == "good" and not fleet.overview.fleet.alarm
    assert right.curve.knees == pytest.approx([-0.7, 0.7], rel=0.1)
    assert right.gain * right.curve.slopes == pytest.approx([1, 0, 1], rel=0.05)
    fleet.robot = repeat([])  # So that the curve cannot be learned again.
    fleet.kill("right")
    fleet.start("right")
    assert fleet.run(1).models()["right"].curve.knees == pytest.approx([-0.7, 0.7], rel=0.1)


def test_a_base_that_creeps_has_left_the_range_of_a_model_of_hard_driving(tmp_path):
    signals, path = robot_drives.drive(0, 60, mix=["reversing"]), tmp_path / "model.json"
    fit({name: signals[name] for name in GAINS}, signals["right wheel"], rate=20).save(path)
    robot = simulated_base(Base(), Driver(0, mix=["creeping"]))
    fleet = MemoryFleet(WHEEL | {"model": str(path), "paused": True}, robot)
    fleet.run_until(lambda: fleet.models()["forward"].verdict == "out of range", 30)
    assert "has left the range that the model knows" in fleet.said("forward")
    assert not fleet.overview.fleet.alarm


def play(fleet, bag):
    """As `ros2 bag play --clock` does."""
    with AnyReader([bag]) as reader:
        wanted = [
            each for each in reader.connections if each.topic in ("/cmd_vel", "/joint_states")
        ]
        fleet.stamp = reader.start_time
        for connection, stamp, raw in reader.messages(wanted):
            while fleet.stamp + TICK / 2 < stamp:
                fleet.tick()
            read = reader.deserialize(raw, connection.msgtype)
            if connection.topic == "/cmd_vel":
                message = twist("/cmd_vel", read.twist.linear.x, read.twist.angular.z)
            else:
                message = joints("/joint_states", name=read.name, velocity=read.velocity)
            fleet.publish(message._replace(skew=(header_stamp(read) - fleet.stamp) / 1e9))


@thorough
@needs_data
def test_the_live_model_of_a_bag_is_that_of_fit_on_both_passes(misoid, tmp_path):
    bag, config = DATA / "turtlebot3/mcap", ROOT / "config/turtlebot3.yaml"
    misoid.json("fit", bag, "--config", config, "--holdout", 0, "--save", tmp_path / "fit.json")
    offline, problem = Model.load(tmp_path / "fit.json"), load_fleet(config).problem
    recording = load_recording([bag], signals_of(problem.inputs), problem.output, Hints(rate=20))
    fleet = MemoryFleet(yaml.safe_load(config.read_text()))
    for passes in (1, 2):
        play(fleet, bag)
        assert "0.7" in fleet.said("fusion") and "no answer by" not in fleet.said("fusion")
        model = fleet.run(3).overview.model()
        assert model.samples > 0.75 * passes * offline.samples
        # A model's own score leaves out the start of a record, for as long as its response lasts.
        predictions = np.array([simulated(each, recording.inputs) for each in (model, offline)])
        known = np.isfinite(predictions).all(axis=0)
        live, central = (fit_percent(recording.output[known], e[known]) for e in predictions)
        assert known.mean() > 0.4 and live > central - 2
    assert fleet.logged("time jumped back") == 3
