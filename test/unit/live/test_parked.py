"""A robot that has parked keeps its model, and a live model keeps its output's lateness."""

import pytest

from misoid_nodes import tune
from test.helpers.marks import more
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import two_commands, two_commands_fleet
from test.helpers.robot_drives import DrivenBase


@pytest.mark.parametrize("seed", [0, more(1), more(2)])
def test_the_gains_stand_until_it_is_driven_again(seed):
    base = DrivenBase(seed).excite(40).park(3)
    before = tune(base.model, "right")
    after = tune(base.park(70).model, "right")
    assert (after.p, after.i) == (before.p, before.i)
    parked = base.model.outputs["right_speed"]
    assert parked.dropped["while no input had moved for long"] > 300
    assert base.excite(5).model.outputs["right_speed"].samples > parked.samples + 60


@pytest.mark.parametrize("clock", ["auto", "header"])
def test_lateness_reaches_the_live_model(clock):
    output = {"topic": "/imu", "field": "angular_velocity.z", "clock": clock}
    document = two_commands_fleet(output=output)
    models = MemoryFleet(document, two_commands(skew=-0.14)).run(6).models()
    assert [each.lateness for each in models.values()] == pytest.approx([0.14] * 2, abs=0.005)
