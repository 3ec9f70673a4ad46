"""The launch files, under the real `ros2 launch`."""

import os
import shutil
import signal
import subprocess

import pytest
from bench import nodes_of
from support import ROOT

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
    os.kill(nodes_of(launches[1])["right"], signal.SIGKILL)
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


def test_demo_launch_shows_the_error_in_ros2_topic_echo(bench):
    launch = bench.start("ros2", "launch", ROOT / "launch/demo.launch.py")
    bench.until(lambda: "squared parameter error    0.0" in bench.log, seconds=120)
    echo = "ros2 topic echo --no-daemon --once --field value /misoid/error misoid_msgs/msg/Error"
    shown = subprocess.run(echo.split(), capture_output=True, text=True, timeout=60)
    assert abs(float(shown.stdout.split()[0])) < 10
    bench.stop(launch)
    assert "Traceback" not in bench.log
