"""Entries go by their names, wherever ros2_control puts those."""

import numpy as np
import pytest

from test.helpers.bag_writer import BagWriter
from test.helpers.reference import json_coefficients

TIMES = np.arange(200) * 0.05
U = np.random.default_rng(0).normal(size=200)
Y = 2 * np.roll(U, 1)


def assert_gain(misoid, bag, command, state):
    assert {command, state} <= {each["signal"] for each in misoid.json("inspect", bag)}
    model = misoid.json("fit", bag, "--inputs", command, "--output", state, "--taps", 2)
    np.testing.assert_allclose(json_coefficients(model), [0, 2], atol=1e-9)
    assert model["samples"] == 139


def test_a_controllers_state_names_the_joints_of_all_its_parts(misoid, tmp_path):
    bag = BagWriter()
    bag.add_each(
        "/arm/state",
        "control_msgs/JointTrajectoryControllerState",
        TIMES,
        lambda k: {
            "joint_names": ["shoulder", "elbow"],
            "output": {"effort": [0.0, U[k]]},
            "feedback": {"velocities": [0.0, Y[k]]},
        },
    )
    signals = "/arm/state:output.effort[elbow]", "/arm/state:feedback.velocities[elbow]"
    assert_gain(misoid, bag.save(tmp_path / "bag"), *signals)


@pytest.mark.parametrize("late", [0, 1])
def test_introspected_values_go_by_the_names_of_their_version(late, misoid, tmp_path):
    names, bag = ["command_interface.wheel/velocity", "state_interface.wheel/velocity"], BagWriter()
    for version, step, span in ((1, 1, range(90)), (2, -1, range(90, 200))):
        fields = {"names": names[::step], "names_version": version}
        bag.add("/data/names", "pal_statistics_msgs/StatisticsNames", TIMES[span[0]] + late, fields)
        for k in span:
            fields = {"values": [U[k], Y[k]][::step], "names_version": version}
            bag.add("/data/values", "pal_statistics_msgs/StatisticsValues", TIMES[k], fields)
    assert_gain(misoid, bag.save(tmp_path / "bag"), *(f"/data/values:values[{n}]" for n in names))


def test_an_array_that_is_filled_only_later_is_found(misoid, tmp_path):
    bag = BagWriter()
    bag.add_each(
        "/joints",
        "sensor_msgs/JointState",
        TIMES,
        lambda k: {"name": ["wheel"], "effort" if k > 150 else "position": [U[k]]},
    )
    found = misoid.json("inspect", bag.save(tmp_path / "bag"))
    counts = {each["signal"]: each["messages"] for each in found}
    assert counts == {"/joints:position[wheel]": 151, "/joints:effort[wheel]": 49}
