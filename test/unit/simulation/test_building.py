"""The simulated building, and the fleet file that is shipped for it."""

import numpy as np
import pytest

from misoid_nodes import fit_network
from misoid_nodes.config.document import load_fleet
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.simulation.building import Building
from test.helpers import ROOT
from test.helpers.cores import live_fleet
from test.helpers.marks import thorough


def test_the_fleet_file_has_the_buildings_links():
    problems = load_fleet(ROOT / "config/building.yaml").problems
    links = {each.name: {module.name for module in each.modules} for each in problems}
    assert links == {room: set(own) for room, own in Building().gains.items()}


def record(building, count, weakened=None):
    """Each signal at 10 Hz. From the sample `weakened` on, the first heater gives 40%."""
    rows = []
    for step in range(count):
        building.run_until(step * 100_000_000)
        building.switch_heaters(0.1)
        if step == weakened:
            building.faults["strength.heat1"].cause(0.4)
        rows.append([*building.powers, building.outdoor, *building.read_rooms()])
    names = [*building.heaters, "outdoor", *building.rooms]
    return dict(zip(names, np.transpose(rows), strict=True))


def alarm_of(room, sources, signals, block, trip):
    """The change that a live fleet finds in a room."""
    inputs = np.column_stack([signals[name] for name in sources])
    modules = [Module(name, "auto") for name in sources]
    fusion, _ = live_fleet(modules, Rules(10), inputs, signals[room], block, trip=trip)
    return fusion.combiner.alarm.change


@thorough
@pytest.mark.parametrize(("seed", "weakened", "trip"), [(0, 937, 0.04), (7, 1714, 0.02)])
def test_a_weak_heater_is_named_though_its_room_cools_by_degrees(seed, weakened, trip):
    building = Building(seed)
    signals = record(building, weakened + 400, weakened)
    change = alarm_of("room1", building.gains["room1"], signals, 2, trip)
    assert (change.input, change.ratio) == ("heat1", pytest.approx(0.4, abs=0.15))


@thorough
def test_a_young_model_of_a_room_with_six_sources_raises_no_alarm():
    signals = {name: each[2:] for name, each in record(Building(), 1200).items()}
    # So slow a link that the model still rests on the first 20 s when the room has been coldest.
    assert alarm_of("room5", sorted(Building().gains["room5"]), signals, 4, 0.056) is None


def test_a_room_is_learned_as_its_physics_say():
    signals, truth = record(Building(), 4000), Building().gains["room1"]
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
