"""The launch files, under the real `ros2 launch`."""

import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

from test.helpers import ROOT
from test.helpers.bench import GAINS, HERE, kill, nodes_of, wait_for

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2 launch` is not installed")


def test_fleet_launch_starts_one_hosts_share_and_respawns(bench):
    bench.robot()
    inputs = {
        name: {"topic": f"{bench.namespace}/{name}", "host": name} for name in ("left", "right")
    }
    output = {"topic": f"{bench.namespace}/imu", "field": "angular_velocity.z", "host": "left"}
    command = ("ros2", "launch", ROOT / "launch/fleet.launch.py")
    config = f"config:={bench.fleet_file(inputs=inputs, output=output)}"
    launches = [bench.start(*command, config, f"host:={host}") for host in inputs]
    bench.until(bench.gains_found)
    assert [set(nodes_of(each)) for each in launches] == [{"fusion", "left"}, {"right"}]
    kill(nodes_of(launches[1])["right"])
    goal = bench.samples + 60
    bench.until(lambda: bench.samples > goal)
    bench.stop(launches[0])
    bench.stop(launches[1], signal.SIGTERM)
    assert "Traceback" not in bench.log


def test_a_bad_fleet_file_stops_the_launch_with_its_cause(bench):
    launch = bench.start(
        "ros2", "launch", ROOT / "launch/fleet.launch.py", f"config:={bench.fleet_file(rat=1)}"
    )
    assert launch.wait(30) != 0
    assert "did you mean 'rate'" in bench.log and "Traceback" not in bench.log


BRING_UP = """<launch>
  <arg name="host" default="192.0.2.7"/>
  <set_parameter name="robot_model" value="rover"/>
  <set_parameter name="deadline" value="{deadline}"/>
  <group>
    <push_ros_namespace namespace="{one}"/>
    <include file="{launch}"><arg name="config" value="{config}"/></include>
  </group>
  <group>
    <set_remap from="left" to="right"/>
    <set_remap from="right" to="left"/>
    <include file="{launch}">
      <arg name="config" value="{config}"/>
      <arg name="namespace" value="{two}"/>
    </include>
  </group>
</launch>
"""


def bring_up(bench, deadline=0.7):
    """Two robots with one fleet file. The second has its commands crossed by a remap."""
    config = bench.fleet_file(
        namespace="/misoid",
        output={"topic": "imu", "field": "angular_velocity.z"},
        inputs={name: {"topic": name, "taps": 10} for name in GAINS},
    )
    robots = {name: f"{bench.namespace}/{name}" for name in ("one", "two")}
    launch, path = ROOT / "launch/fleet.launch.py", bench.folder / "robots.launch.xml"
    path.write_text(BRING_UP.format(launch=launch, config=config, deadline=deadline, **robots))
    return bench.start("ros2", "launch", path), robots.values()


def ros2(*words):
    return subprocess.run(["ros2", *words], capture_output=True, text=True, timeout=60).stdout


def test_two_robots_include_one_fleet_file(bench):
    _, robots = bring_up(bench)
    for robot in robots:
        bench.start(sys.executable, HERE / "outside.py", robot)

    def gains(robot):
        shown = ros2("misoid", "status", "--json", "--namespace", f"{robot}/misoid")
        return [each["gain"] for each in json.loads(shown or '{"inputs": {}}')["inputs"].values()]

    for robot, expected in zip(robots, ([2, -0.7], [-0.7, 2]), strict=True):
        wait_for(lambda r=robot, e=expected: gains(r) == pytest.approx(e, rel=0.05), 60)
    fusion = f"{robot}/misoid/fusion"
    wait_for(lambda: "0.7" in ros2("param", "get", "--no-daemon", fusion, "deadline"))
    wait_for(lambda: "successful" in ros2("param", "set", "--no-daemon", fusion, "memory", "60"))
    assert "excite" in ros2("misoid", "--help")


def test_a_bad_parameter_ends_the_launch_with_one_message(bench):
    launch, _ = bring_up(bench, deadline=-1)
    assert launch.wait(30) != 0
    assert bench.log.count("deadline: got -1") == 1


@pytest.mark.heavy
def test_demo_launch_shows_the_error_in_ros2_topic_echo(bench):
    launch = bench.start("ros2", "launch", ROOT / "launch/demo.launch.py")
    bench.until(lambda: "squared parameter error    0.0" in bench.log, seconds=120)
    echo = "ros2 topic echo --no-daemon --once --field value /misoid/error misoid_msgs/msg/Error"
    shown = subprocess.run(echo.split(), capture_output=True, text=True, timeout=60)
    assert abs(float(shown.stdout.split()[0])) < 10
    bench.stop(launch)
    assert "Traceback" not in bench.log


@pytest.mark.heavy
@pytest.mark.parametrize("namespace", ["/misoid"])
def test_the_building_is_learned_by_a_launch_for_each_floor(bench):
    command = ("ros2", "launch", ROOT / "launch/building.launch.py")
    assert bench.start(*command, "host:=frist").wait(30) != 0
    assert "did you mean 'first'" in bench.log
    launches = [bench.start(*command, f"host:={each}") for each in ("ground", "first", "second")]
    bench.until(lambda: sum(each.samples > 100 for each in bench.links().values()) == 42, 120)
    for each in launches:
        os.killpg(each.pid, signal.SIGINT)
    assert [each.wait(30) for each in launches] == [0, 0, 0]
    assert "Traceback" not in bench.log
