"""Fleets with several outputs."""

import numpy as np
import pytest
import yaml

from misoid_nodes.simulation.building import Building
from misoid_nodes.simulation.robots import Base, Driver
from test.helpers import ROOT
from test.helpers.manual import blocks
from test.helpers.marks import thorough
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import (
    imu_outputs,
    number,
    simulated_base,
    simulated_building,
    steps,
    two_commands,
    two_commands_fleet,
)

GAINS = {("left", "yaw"): 2.0, ("right", "yaw"): -0.7, ("right", "roll"): 1.0}


def fleet_file(*names):
    return two_commands_fleet(output=None, outputs=imu_outputs(*names), checkpoint_interval=1)


def test_an_output_learns_on_while_another_is_dead_which_resumes_and_a_new_one_resets_none(
    tmp_path,
):
    def samples():
        return {name: star.fleet.samples for name, star in fleet.overview.stars.items()}

    def states():
        stars = fleet.overview.stars.items()
        return {(n, each.values["state"]) for n, star in stars for each in star.health().values()}

    fleet = MemoryFleet(fleet_file("yaw", "roll"), two_commands(), tmp_path).run(15)
    assert fleet.gains() == pytest.approx(GAINS, rel=0.05)
    before = samples()
    fleet.kill("yaw/fusion")
    health = fleet.run(5).overview.health()
    assert (health["yaw/fusion"].level, health["roll/fusion"].message) == ("stale", "learning")
    assert "for yaw: waiting for the fusion node" in health["right"].message
    assert fleet.overview.signal_health()["yaw"] == "stale"
    assert samples()["roll"] > before["roll"] + 90
    fleet.start("yaw/fusion")
    fleet.run(3)
    assert fleet.logged("resumed from its checkpoint") and samples()["yaw"] > before["yaw"] + 20

    for call, roll in (
        (["pause"], "paused"),
        (["resume", "roll"], "learning"),
        (["pause"], "paused"),
    ):
        fleet.call(*call)
        fleet.run(2)
        assert states() == {("yaw", "paused"), ("roll", roll)}

    learned = fleet.gains()
    fleet.launch(fleet_file("yaw", "roll", "again"))
    gains = fleet.run(2).gains()
    assert ("roll", "again") in gains and {link: gains[link] for link in GAINS} == learned
    assert not list(tmp_path.rglob("*.aside-*"))


def test_the_manuals_fleet_learns_the_base():
    document = yaml.safe_load(blocks(ROOT / "docs/robots.md", "yaml")[0])
    fleet = MemoryFleet(document, simulated_base(Base(), Driver(0, mix=["cruising"])))

    def learned():
        links = [fleet.models()[each] for each in (("forward", "speed"), ("turn", "yaw"))]
        return all(each.verdict == "good" and abs(each.gain - 1) < 0.05 for each in links)

    fleet.run_until(learned, 120)


def start_building(building, rooms):
    """The shipped fleet for some rooms. Any other that drives them is then an input."""
    document = yaml.safe_load((ROOT / "config/building.yaml").read_text())
    signals = document["inputs"] | document["outputs"]
    outputs = {room: signals[room] | {"host": None} for room in rooms}
    sources = dict.fromkeys(e for own in outputs.values() for e in own["from"] if e not in rooms)
    inputs = {name: {key: signals[name].get(key) for key in ("topic", "field")} for name in sources}
    return MemoryFleet(
        document | {"inputs": inputs, "outputs": outputs}, simulated_building(building)
    )


@thorough
def test_a_rooms_failed_sensor_is_told_from_a_weak_heater():
    def said(text):
        return any(text in each for each in fleet.overview.alarms())

    building = Building()
    fleet = start_building(building, ["room1", "room2", "room8", "room9"]).run(100)
    truth = {(source, room): building.gains[room][source] for source, room in fleet.gains()}
    assert fleet.gains() == pytest.approx(truth, rel=0.4)
    fleet.call("pause")
    fleet.run_until(
        lambda: all(fleet.overview.stars[e].fleet.alarm_ready for e in ("room1", "room9")), 60
    )
    assert not fleet.overview.alarms()
    building.faults["strength.heat1"].cause(0.4)
    fleet.run_until(lambda: said("the gain of heat1 → room1") and said("its sensor is sound"), 60)
    building.faults["offset.room9"].cause(2.0)
    fleet.run_until(lambda: said("the sensor of room9 has failed"), 30)
    assert not said("the sensor of room1 has failed")


@thorough
def test_a_sun_that_nothing_measures_is_told_as_a_shared_disturbance():
    def verdicts():
        return {e.verdict for (source, _), e in fleet.models().items() if source in rooms}

    building, rooms = Building(), ["room1", "room2"]
    building.faults["sun"].cause(0.2)
    fleet = start_building(building, rooms)
    fleet.run_until(lambda: verdicts() == {"shared disturbance"}, 300)


@pytest.mark.parametrize("fault", ["sensor", "plant"])
def test_the_output_that_another_drives_tells_whether_that_ones_sensor_has_failed(fault):
    def chain(rng, near=0.0, far=0.0):
        for tick, heat in enumerate(steps(rng, 100)):
            error, load = (3.0 * (tick > 1250 and fault == each) for each in ("sensor", "plant"))
            readings = np.array([near + error, far]) + rng.normal(0, 0.02, 2)
            yield [*map(number, ("/heat", "/near", "/far"), (heat, *readings))]
            far += 0.1 * (near - far)
            near += 0.2 * (heat + load - near)

    outputs = {
        "near": {"topic": "/near", "from": ["heat"]},
        "far": {"topic": "/far", "from": ["near"]},
    }
    document = {"rate": 10, "inputs": {"heat": "/heat"}, "outputs": outputs}
    fleet = MemoryFleet(document, chain(np.random.default_rng(0)))
    assert not fleet.run(25).overview.alarms()
    alarms = " ".join(fleet.run(8).overview.alarms())
    assert {"sensor": "the sensor of near has failed", "plant": "its sensor is sound"}[
        fault
    ] in alarms
    assert (fleet.models()["near", "far"].verdict == "suspect data") == (fault == "sensor")
