"""From a parked base to a controller that follows a step, through real nodes."""

import subprocess
import sys

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter

from misoid_nodes import fit
from test.helpers import ROOT
from test.helpers.bench import HERE, MISOID

COMMANDS = "forward_velocity_controller/commands"


def speeds_after_step(bench, setpoint):
    """The right wheel's for over a second, once the controller's commands have moved it."""
    from sensor_msgs.msg import JointState

    states = bench.listen(JointState, "joint_states")
    before = bench.until(states)[-1].velocity[1]
    assert bench.set_parameter("pid_controller", "setpoint", setpoint).successful

    def moved():
        speeds = np.array([each.velocity[1] for each in states()])
        speeds = speeds[np.logical_or.accumulate(np.abs(speeds - before) > 0.5)]
        return len(speeds) >= 60 and speeds[:60].tolist()

    return np.array(bench.until(moved))


@pytest.mark.heavy
@pytest.mark.thorough
def test_a_parked_base_is_excited_and_tuned_and_then_follows_a_step(bench):
    from rosgraph_msgs.msg import Clock
    from std_msgs.msg import Float64MultiArray

    space = bench.namespace
    fleet = (ROOT / "config/base.yaml").read_text().replace("topic: ", f"topic: {space}/")
    nodes = bench.up("--use-sim-time", output=None, **yaml.safe_load(fleet))
    base = (*MISOID, "simulate", "base", "--command", "velocity", "--namespace", space)
    robot = bench.start(*base, "--sim-time", 3)
    bench.until(lambda: bench.observer.is_network and not bench.observer.missing())

    def tuned():
        words = (*MISOID, "tune", "--input", "right", "--output", "right_speed", "--rate", "50")
        return subprocess.run([*words, "--namespace", space], capture_output=True, text=True)

    options = ("--fields", "data[0],data[1]", "--amplitude", 4, "--duration", 280, "--yes")
    options += ("--until-good", "--use-sim-time", "--namespace", space)
    excite = bench.start(*MISOID, "excite", f"{space}/{COMMANDS}", *options)
    sent = bench.listen(Float64MultiArray, COMMANDS)
    bench.until(lambda: sent() and excite.poll() is not None, 200)
    assert excite.returncode == 0, bench.log
    bench.until(lambda: list(sent()[-1].data) == [0, 0])
    found = tuned()
    assert found.returncode == 0, found.stderr
    seconds = bench.until(bench.listen(Clock, "/clock"))[-1].clock.sec
    path = bench.folder / "pid.yaml"
    path.write_text(found.stdout)
    for each in (nodes, robot):
        bench.stop(each)

    bench.start(*base, "--sim-time", 0.5)  # So that a busy machine adds no delay to the loop.
    bench.start(
        sys.executable, HERE / "pid.py", "--ros-args", "-r", f"__ns:={space}", "--params-file", path
    )
    count = len(sent())
    bench.until(lambda: len(sent()) > count + 10)
    for start, setpoint in ((0.0, 3.0), (3.0, 5.0)):
        shares = (speeds_after_step(bench, setpoint) - start) / (setpoint - start)
        print(f"tuned after {seconds} s of the robot's time; overshoot {shares.max() - 1:.1%}")
        assert shares.max() < 1.15 and np.abs(shares[40:] - 1).max() < 0.05


def test_live_gains_need_a_robot_and_a_rate_that_its_manager_has(bench):
    from std_msgs.msg import Float64

    rng, space = np.random.default_rng(0), bench.namespace
    command = rng.uniform(-1, 1, 150).repeat(10)
    speed = lfilter([0, 0.2], [1, -0.8], command) + rng.normal(0, 0.01, len(command))
    fit({"u": command}, speed, rate=20).save(bench.folder / "model.json")
    fleet = {"output": f"{space}/y", "inputs": {"u": f"{space}/u"}, "model": "model.json"}
    bench.up(namespace=f"{space}/misoid", paused=True, **fleet)
    observer = bench.observer = type(bench.observer)(bench.node, f"{space}/misoid")
    bench.until(lambda: observer.consistent)
    assert bench.start(*MISOID, "tune", "--namespace", space).wait(60) == 2
    assert "only a checkpoint's or a saved one" in bench.log

    sensor = bench.node.create_publisher(Float64, "y", 10)
    bench.until(lambda: sensor.publish(Float64()) or observer.fleet.silence == 0)
    manager = "import rclpy; rclpy.init(); n = rclpy.create_node('controller_manager'); "
    manager += "n.declare_parameter('update_rate', 50); rclpy.spin(n)"
    bench.start(sys.executable, "-c", manager, "--ros-args", "-r", f"__ns:={space}")
    bench.until(lambda: ("controller_manager", space) in bench.node.get_node_names_and_namespaces())
    assert bench.start(*MISOID, "tune", "--namespace", space, "--rate", 100).wait(60) == 2
    assert "runs at 50 Hz" in bench.log
    assert bench.start(*MISOID, "tune", "--namespace", space, "--rate", 50).wait(60) == 0
    assert "# Warning: The model is mostly a checkpoint's" in bench.log
