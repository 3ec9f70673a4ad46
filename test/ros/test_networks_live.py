"""Fleets with several outputs, as real nodes."""

import json
import os
import signal
import subprocess

import pytest
import yaml

from misoid_nodes.robots.building import Building
from test.helpers import ROOT
from test.helpers.bench import MISOID, kill, nodes_of

# Of `bench.robot`, by source and output.
GAINS = {("left", "yaw"): 2.0, ("right", "yaw"): -0.7, ("right", "roll"): 1.0}


def outputs_of(bench, *names):
    sources = {"yaw": ("z", ["left", "right"]), "roll": ("x", ["right"]), "again": ("x", ["roll"])}
    return {
        name: {"topic": f"{bench.namespace}/imu", "field": f"angular_velocity.{axis}", "from": own}
        for name, (axis, own) in sources.items()
        if name in names
    }


def gains(bench):
    return {link: each.gain for link, each in bench.links().items()}


def samples(bench, output):
    fleet = bench.observer.stars[output].fleet
    return fleet.samples if fleet else 0


def status(*words):
    return subprocess.run([*MISOID, "status", *words], capture_output=True, text=True, timeout=60)


def test_an_output_learns_on_while_another_is_dead_which_resumes_and_a_new_one_resets_none(bench):
    from std_srvs.srv import Trigger

    def states():
        stars = bench.observer.stars.items()
        return {(n, each.values["state"]) for n, star in stars for each in star.health().values()}

    robot = bench.robot()
    fleet = bench.up(output=None, outputs=outputs_of(bench, "yaw", "roll"), checkpoint_interval=1)
    bench.until(lambda: gains(bench) == pytest.approx(GAINS, rel=0.05), 60)
    assert nodes_of(fleet).keys() == {"yaw", "roll", "left", "right"}
    assert bench.node.count_subscribers(f"{bench.namespace}/right") == 1

    os.kill(fleet.pid, signal.SIGSTOP)  # So that it does not respawn the node.
    kill(nodes_of(fleet)["yaw"])
    bench.until(lambda: bench.observer.health()["yaw/fusion"].level == "stale")
    before = {name: samples(bench, name) for name in ("yaw", "roll")}
    bench.until(lambda: samples(bench, "roll") > before["roll"] + 40)
    assert bench.observer.health()["roll/fusion"].values["state"] == "learning"
    os.kill(fleet.pid, signal.SIGCONT)
    bench.until(lambda: "resumed from its checkpoint" in bench.log)
    bench.until(lambda: samples(bench, "yaw") > before["yaw"] + 20)

    for service, roll in (("pause", "paused"), ("roll/resume", "learning"), ("pause", "paused")):
        assert bench.call(Trigger, service).success
        bench.until(lambda roll=roll: states() == {("yaw", "paused"), ("roll", roll)})

    robot.kill()  # So that nothing can be learned again.
    bench.stop(fleet)
    learned = bench.until(lambda: gains(bench))  # Not the truth: so young a model still wanders.
    assert all(learned[link] * gain > 0 for link, gain in GAINS.items())
    bench.up(output=None, outputs=outputs_of(bench, "yaw", "roll", "again"))

    def kept():
        shown = json.loads(status("--json", "--namespace", bench.namespace).stdout or "{}")
        found = {(s, n): shown["outputs"][n]["inputs"][s]["gain"] for s, n in GAINS}
        return "again" in shown["outputs"] and found == pytest.approx(learned)

    bench.until(kept)
    assert "set aside" not in bench.log and "Traceback" not in bench.log


def test_status_finds_the_only_fleet_lists_several_and_takes_a_robots_namespace(bench):
    def outputs(*words):
        return list(json.loads(status("--json", *words).stdout or "{}").get("outputs", ()))

    bench.up(
        "--namespace", "robot2", namespace="misoid", output=None, outputs=outputs_of(bench, "roll")
    )
    bench.until(lambda: outputs() == ["roll"])
    bench.up(
        "--namespace", "robot3", namespace="misoid", output=None, outputs=outputs_of(bench, "yaw")
    )
    bench.until(lambda: "/robot2/misoid, /robot3/misoid; choose one" in status().stderr)
    bench.until(lambda: outputs("--namespace", "robot3") == ["yaw"])
    bench.until(lambda: outputs("--namespace", "/robot2/misoid") == ["roll"])


@pytest.mark.heavy
def test_the_manuals_fleet_learns_the_base_and_a_click_opens_a_link(bench, browser):
    from test.helpers.manual import blocks

    def shows(text):
        return text in browser.execute_script("return document.body.innerText")

    fleet = blocks(ROOT / "docs/robots.md", "yaml")[0].replace(
        "topic: /", f"topic: {bench.namespace}/"
    )
    bench.up("--use-sim-time", output=None, **yaml.safe_load(fleet))
    bench.until(lambda: bench.observer.is_network and not bench.observer.missing())
    robot = ("simulate", "base", "--drive", "cruising", "--sim-time", 2)
    bench.start(*MISOID, *robot, "--namespace", bench.namespace)

    def learned():
        links = [bench.links()[each] for each in (("forward", "speed"), ("turn", "yaw"))]
        return all(each.verdict == "good" and abs(each.gain - 1) < 0.05 for each in links)

    bench.until(learned, 150)
    browser.get(bench.view())  # No sooner: the nodes give way to a browser that redraws.
    bench.until(lambda: shows("Pair forward with speed, turn with yaw"))
    assert shows("Output speed")
    browser.find_element("css selector", "svg [data-source=turn][data-output=yaw] text").click()
    bench.until(lambda: shows("Output yaw"))
    opened = (
        "return [...document.querySelectorAll('#inputs > details[open]')].map((e) => e.innerText)"
    )
    bench.until(lambda: [text.split()[0] for text in browser.execute_script(opened)] == ["turn"])


def start_building(bench, *faults):
    """The shipped fleet on two nodes, which a machine can run faster than real time."""
    fleet = yaml.safe_load((ROOT / "config/building.yaml").read_text())
    for kind in ("inputs", "outputs"):
        for each in fleet[kind].values():
            each |= {"topic": f"{bench.namespace}/{each['topic']}", "node": kind, "host": "one"}
    bench.up("--use-sim-time", output=None, **fleet)
    bench.until(lambda: bench.observer.is_network and not bench.observer.missing())
    words = ("simulate", "building", "--sim-time", 2, "--namespace", bench.namespace)
    bench.start(*MISOID, *words, *faults)


@pytest.mark.heavy
@pytest.mark.thorough
def test_a_rooms_failed_sensor_is_told_from_a_weak_heater(bench):
    from std_srvs.srv import Trigger

    def said(text):
        return any(text in each for each in bench.observer.alarms())

    def learned():
        links = bench.links()
        return all(
            links[source, room].gain == pytest.approx(gain, rel=0.4)
            for room, own in Building().gains.items()
            for source, gain in own.items()
            if {source, room} & {"room1", "room9"}
        )

    def ready():
        fleets = [bench.observer.stars[room].fleet for room in ("room1", "room9")]
        return all(each.paused and each.alarm_ready for each in fleets)

    start_building(bench)
    bench.until(learned, 200)
    # A young model may be replaced by a very different one, and the alarm is then blind a while.
    assert bench.call(Trigger, "pause").success
    bench.until(ready, 60)
    assert not bench.observer.alarms()
    assert bench.set_parameter("building", "strength.heat1", 0.4).successful
    bench.until(lambda: said("the gain of heat1 → room1") and said("its sensor is sound"))
    assert bench.set_parameter("building", "offset.room9", 2.0).successful
    bench.until(lambda: said("the sensor of room9 has failed"))
    assert not said("the sensor of room1 has failed")
    assert bench.call(Trigger, "acknowledge").success


@pytest.mark.heavy
@pytest.mark.thorough
def test_a_sun_that_nothing_measures_is_told_as_a_shared_disturbance(bench):
    start_building(bench)
    assert bench.set_parameter("building", "sun", 0.2).successful

    def verdicts():
        return {e.verdict for (source, _), e in bench.links().items() if source.startswith("room")}

    bench.until(lambda: verdicts() == {"shared disturbance"}, 200)
