"""The simulated building, and the fleet file that is shipped for it."""

import numpy as np
import pytest
from support import ROOT

from misoid_nodes import fit_network
from misoid_nodes.config.file import load_fleet
from misoid_nodes.robots.building import Building


def test_the_fleet_file_has_the_buildings_links():
    problems = load_fleet(ROOT / "config/building.yaml").problems
    links = {each.name: {module.name for module in each.modules} for each in problems}
    assert links == {room: set(own) for room, own in Building().gains.items()}


def test_a_room_is_learned_as_its_physics_say():
    building, rows = Building(), []
    for step in range(4000):
        building.run_until(step * 100_000_000)
        building.switch_heaters(0.1)
        rows.append([*building.powers, building.outdoor, *building.read_rooms()])
    names = [*building.heaters, "outdoor", *building.rooms]
    signals, truth = dict(zip(names, np.transpose(rows), strict=True)), building.gains["room1"]
    inputs = {name: signals[name] for name in truth}
    found = fit_network(inputs, {"room1": signals["room1"]}).outputs["room1"].inputs
    assert {name: each.gain for name, each in found.items()} == pytest.approx(truth, rel=0.2)


def test_a_faulty_sensor_changes_its_reading_alone_and_a_weak_heater_its_neighbours_too():
    def rooms(fault, value):
        building = Building()
        building.faults[fault].cause(value)
        building.run_until(20 * 10**9)
        return building.read_rooms()

    usual = rooms("sun", 0.0)
    assert rooms("offset.room5", 2.0) - usual == pytest.approx(2 * np.eye(9)[4], abs=1e-9)
    assert (rooms("strength.heat5", 0.5) < usual).all()


def test_a_robots_options_are_refused(misoid):
    assert "--drive: is for the robots" in misoid.refusal("simulate", "building", "--drive", "all")
    assert "did you mean 'heat1'" in misoid.refusal("simulate", "building", "--weaken", "het1=0.5")
