"""The launch files, under the real `ros2 launch`. `test/unit/ros` has what they decide."""

import json
import os
import signal

import pytest

from test.helpers import ROOT
from test.helpers.marks import needs_ros2, thorough
from test.helpers.memory_fleet import models_in
from test.helpers.processes import kill, nodes_of
from test.helpers.publishers import GAINS, two_commands

pytestmark = [needs_ros2, thorough]


def test_fleet_launch_starts_one_hosts_share_and_respawns(bench):
    bench.play(two_commands())
    inputs = {
        name: {"topic": f"{bench.namespace}/{name}", "host": name} for name in ("left", "right")
    }
    output = {"topic": f"{bench.namespace}/imu", "field": "angular_velocity.z", "host": "left"}
    command = ("ros2", "launch", ROOT / "launch/fleet.launch.py")
    config = f"config:={bench.fleet_file(inputs=inputs, output=output)}"
    launches = [
        bench.start(*command, config, f"host:={host}", "use_sim_time:=true") for host in inputs
    ]
    bench.finds()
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
    assert launch.wait(200) != 0
    assert "did you mean 'rate'" in bench.log and "Traceback" not in bench.log


BRING_UP = """<launch>
  <arg name="host" default="192.0.2.7"/>
  <arg name="use_sim_time" default="true"/>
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


def test_two_robots_include_one_fleet_file(bench):
    def ros2(*words):
        return bench.run("ros2", *words).stdout

    _, robots = bring_up(bench)
    for robot in robots:
        bench.play(two_commands(), robot)

    def gains(robot):
        shown = ros2("misoid", "status", "--json", "--namespace", f"{robot}/misoid")
        return [each["gain"] for each in json.loads(shown or '{"inputs": {}}')["inputs"].values()]

    for robot, expected in zip(robots, ([2, -0.7], [-0.7, 2]), strict=True):
        bench.until(lambda r=robot, e=expected: gains(r) == pytest.approx(e, rel=0.05))
    fusion = f"{robot}/misoid/fusion"
    bench.until(lambda: "0.7" in ros2("param", "get", "--no-daemon", fusion, "deadline"))
    bench.until(lambda: "successful" in ros2("param", "set", "--no-daemon", fusion, "memory", "60"))
    assert "excite" in ros2("misoid", "--help")


def test_a_bad_parameter_ends_the_launch_with_one_message(bench):
    launch, _ = bring_up(bench, deadline=-1)
    assert launch.wait(200) != 0
    assert bench.log.count("deadline: got -1") == 1


def test_demo_launch_shows_the_error_in_ros2_topic_echo(bench):
    launch = bench.start("ros2", "launch", ROOT / "launch/demo.launch.py")
    bench.until(lambda: "squared parameter error    0.0" in bench.log)
    echo = "ros2 topic echo --no-daemon --once --field value /misoid/error misoid_msgs/msg/Error"
    shown = bench.run(*echo.split())
    assert abs(float(shown.stdout.split()[0])) < 10
    bench.stop(launch)
    assert "Traceback" not in bench.log


@pytest.mark.parametrize("namespace", ["/misoid"])
def test_the_building_is_learned_by_a_launch_for_each_floor(bench):
    command = ("ros2", "launch", ROOT / "launch/building.launch.py")
    assert bench.start(*command, "host:=frist").wait(200) != 0
    assert "did you mean 'first'" in bench.log
    launches = [bench.start(*command, f"host:={each}") for each in ("ground", "first", "second")]
    bench.until(lambda: bench.samples > 100 and len(models_in(bench.observer)) == 42)
    for each in launches:
        os.killpg(each.pid, signal.SIGINT)
    assert [each.wait(200) for each in launches] == [0, 0, 0]
    assert "Traceback" not in bench.log
