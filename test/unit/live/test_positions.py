"""A live fleet on a position that a PID holds."""

import numpy as np
import pytest

from misoid_nodes import InputError, tune
from test.helpers import axes
from test.helpers.marks import more
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import held_axis, joint_messages

EFFORT = {"topic": "/effort", "reference": "/setpoint:data"}
FLEET = {"rate": 50, "output": "/position", "inputs": {"effort": EFFORT}}


def joint(kind="joint under gravity"):
    return axes.axis(kind, 1)._replace(rate=50, dead=2)


def assert_tuned(fleet, axis, moving=True):
    model = fleet.overview.result().only
    tuning = tune(model)
    assert model.integrators == axis.integrators and (not moving or model.fit["live"] > 70)
    assert 1.3 < axes.true_peak(axis, (tuning.p, tuning.i, tuning.d)) < 1.8


@pytest.mark.parametrize("kind", ["joint under gravity", more("damped joint")])
def test_the_integrators_are_found_and_kept_through_a_restart(kind, tmp_path):
    axis = joint(kind)
    fleet = MemoryFleet(FLEET, held_axis(axis, 0, 70), tmp_path).run(50)
    assert_tuned(fleet, axis)
    errors = np.concatenate([each.values for each in fleet.errors[-20:]])
    assert np.abs(errors).max() < 0.05  # Radians, and not those per s².
    gains, report = fleet.gains(), fleet.overview.fleet
    assert report.samples + sum(report.counts) == report.offered
    fleet.launch(FLEET)
    assert fleet.run(2).gains() == pytest.approx(gains, rel=0.03)
    assert_tuned(fleet.run(15), axis)
    assert not fleet.overview.alarms()


def test_a_payload_raises_the_alarm():
    fleet = MemoryFleet(FLEET, held_axis(joint(), 1, 120, heavier_from=100))
    assert not fleet.run(100).overview.alarms()
    report = fleet.run(18).overview.fleet
    assert (report.alarm_input, report.alarm_ratio) == ("effort", pytest.approx(1 / 1.5, abs=0.12))


def test_a_fleet_starts_from_a_saved_position(tmp_path):
    axis = joint("free joint")
    axes.model_of(axis, 5, 60).save(path := tmp_path / "model.json")
    fleet = MemoryFleet(FLEET | {"model": str(path)}, held_axis(axis, 0, 30))
    assert fleet.run(4).overview.fleet.integrators == 2 and fleet.overview.fleet.fit > 70
    assert_tuned(fleet.run(25), axis)
    other = FLEET | {"model": str(path), "output": {"topic": "/position", "integrators": 1}}
    with pytest.raises(InputError, match="has integrators: 2"):
        MemoryFleet(other)


def test_a_joint_that_stands_still_for_long_keeps_its_model():
    axis = joint()
    setpoints = np.append(axes.log(axis, 0, 40)[0], np.zeros(15_000))
    rows = np.transpose([setpoints, *axes.run(axis, axis.logged_gains, setpoints)])
    fleet = MemoryFleet(FLEET, joint_messages(rows)).run(330)
    assert_tuned(fleet, axis, moving=False)
    report = fleet.overview.fleet
    assert not report.alarm and report.samples + sum(report.counts) == report.offered
