"""The wiring of a fleet: real nodes over real DDS, in step with the test's /clock.

What the nodes learn and say is tested in memory, in `test/unit/live`.
"""

import json
import os
import re
import signal
import sys
import time

import pytest

from misoid_nodes import Model
from test.helpers.marks import thorough, wiring
from test.helpers.processes import MISOID, kill, nodes_of, processes, threads_of
from test.helpers.publishers import GAINS, imu_outputs, two_commands

pytestmark = wiring


def status(bench, *options):
    return bench.run(*MISOID, "status", "--wait", 200, *options)


def test_a_fleet_learns_and_its_topics_its_log_and_status_show_that(bench):
    from misoid_msgs.msg import Error, Output
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import Imu
    from std_msgs.msg import Float64

    errors, outputs = bench.listen(Error, "error"), bench.listen(Output, "output")
    fleet = bench.up(checkpoint_interval=1e6)
    bench.says("fusion", "waiting for /clock")
    bench.play(two_commands())
    bench.finds()
    bench.until(lambda: "learning has begun" in bench.log)
    gains = bench.pause()

    shown = status(bench, "--namespace", bench.namespace, "--json", "--save", "model.json")
    document = json.loads(shown.stdout)
    assert list(document["nodes"]) == ["fusion", *GAINS]
    assert document["nodes"]["left"]["samples"] == bench.observer.inputs["left"].samples
    saved = Model.load(bench.folder / "model.json")
    assert {n: e.gain for n, e in saved.inputs.items()} == gains
    assert saved.offset == bench.observer.model().offset

    by_stamp = {str(each.header.stamp): each.value for each in errors() if each.complete[-1]}
    pairs = [
        (e, by_stamp[str(e.header.stamp)]) for e in outputs() if str(e.header.stamp) in by_stamp
    ]
    assert len(pairs) > 20
    differences = [each.measured - each.predicted for each, _ in pairs]
    assert differences == pytest.approx([error for _, error in pairs])

    controller = bench.other_node("pid")
    controller.create_subscription(Imu, "imu", lambda _: None, qos_profile_sensor_data)
    controller.create_publisher(Float64, "left", qos_profile_sensor_data)
    bench.says("left", f"The output reaches it through {bench.namespace}/pid")

    bench.clock.stamp -= 20 * 10**9  # As a bag does that plays in a loop.
    bench.until(lambda: bench.log.count("time jumped back") == 3)
    for path in (checkpoints := list(bench.folder.rglob("*.npz"))):
        path.unlink()
    assert bench.stop(fleet) == 0 and "Traceback" not in bench.log
    assert [each.exists() for each in checkpoints] == [True] * 3, "they are written at a stop"


def test_services_and_parameters_reach_every_node(bench):
    from misoid_msgs.msg import Error
    from std_srvs.srv import Trigger

    def state():
        return {each.values["state"] for each in bench.observer.health().values()}

    errors, fleet = bench.listen(Error, "error"), bench.up()
    bench.play(two_commands())
    bench.finds()
    assert all(bench.pause().values())
    bench.until(lambda: not any(errors()[-1].learned))
    assert bench.call(Trigger, "reset").success
    bench.until(lambda: bench.gains() == {"left": 0, "right": 0})
    assert bench.call(Trigger, "resume").success
    bench.learns(lambda: all(bench.gains().values()))
    assert "is cleared" in bench.call(Trigger, "acknowledge").message

    assert bench.set_parameter("fusion", "memory", 10).successful
    bench.until(lambda: errors()[-1].next.window == 400)
    assert "too few" in bench.set_parameter("fusion", "memory", 0.1).reason
    assert not bench.set_parameter("fusion", "rate", 5.0).successful
    assert not bench.set_parameter("left", "paused", True).successful
    assert bench.set_parameter("fusion", "paused", True).successful
    bench.until(lambda: state() == {"paused"})
    assert bench.stop(fleet, signal.SIGTERM) == 0 and "Traceback" not in bench.log


def test_killed_nodes_come_back_with_their_models_and_none_outlives_its_launcher(bench):
    bench.play(two_commands())
    fleet = bench.up(checkpoint_interval=1)
    bench.finds()
    for count, name in enumerate(("left", "fusion"), 1):
        kill(nodes_of(fleet)[name])
        bench.until(lambda count=count: bench.log.count("resumed from its checkpoint") == count)
        goal = bench.samples + 20
        bench.until(lambda goal=goal: bench.samples > goal)
    bench.until(lambda: bench.observer.fleet.fresh < bench.observer.fleet.samples)
    nodes = set(nodes_of(fleet).values())
    fleet.kill()
    bench.until(lambda: not nodes & processes().keys())


def test_a_networks_services_are_for_all_its_outputs_or_for_one(bench):
    from std_srvs.srv import Trigger

    def states():
        stars = bench.observer.stars.items()
        return {(n, each.values["state"]) for n, star in stars for each in star.health().values()}

    bench.play(two_commands())
    fleet = bench.up(output=None, outputs=imu_outputs("yaw", "roll", space=bench.namespace))
    bench.finds({("left", "yaw"): 2.0, ("right", "yaw"): -0.7, ("right", "roll"): 1.0})
    assert nodes_of(fleet).keys() == {"yaw", "roll", "left", "right"}
    assert bench.node.count_subscribers(f"{bench.namespace}/right") == 1
    for service, roll in (("pause", "paused"), ("roll/resume", "learning")):
        bench.until(lambda service=service: bench.call(Trigger, service).success)
        bench.until(lambda roll=roll: states() == {("yaw", "paused"), ("roll", roll)})


def test_two_robots_share_a_fleet_file_and_tools_find_each_by_its_namespace(bench):
    from misoid_nodes.ros.observer import Finder, Observer

    def chosen(given):
        return bench.until(Finder(bench.node, given).look)

    def crossed():
        for left, right, imu in two_commands():
            yield [left._replace(topic="/right"), right._replace(topic="/left"), imu]

    inputs = {name: {"topic": name, "node": "both"} for name in GAINS}
    fleet = {"namespace": "misoid", "inputs": inputs}
    fleet["output"] = {"topic": "imu", "field": "angular_velocity.z"}
    refused = bench.run(*MISOID, "status", "--namespace", "robot2", "--wait", 0)
    assert refused.returncode == 2 and "no fleet answers" in refused.stderr
    bench.play(two_commands(), "/robot2")
    bench.up("--namespace", "robot2", **fleet)
    assert chosen("") == "/robot2/misoid"
    bench.play(crossed(), "/robot3")
    bench.up("--namespace", "robot3", **fleet)
    for robot, gains in (("/robot2", GAINS), ("/robot3", {"left": -0.7, "right": 2.0})):
        assert chosen(robot) == chosen(f"{robot}/misoid") == f"{robot}/misoid"
        bench.observer = Observer(bench.node, f"{robot}/misoid")
        bench.finds(gains)
    bench.until(lambda: "/robot2/misoid, /robot3/misoid; choose one" in status(bench).stderr)


def test_plain_parameters_run_nodes_in_any_order_and_a_slip_is_refused(bench):
    from rcl_interfaces.srv import DescribeParameters, GetParameters

    space = bench.namespace
    bench.play(two_commands())
    left = ("name:=left", f"topic:={space}/left", "rate:=20", "taps:=10.0", "gamma:=5e-06")
    bench.run_node("estimator", *left)
    bench.says("left", "waiting for the fusion node")
    names = ["rate", "taps", "gamma"]
    rate, taps, gamma = bench.call(GetParameters, "estimator/get_parameters", names=names).values
    assert (rate.double_value, taps.integer_value, gamma.double_value) == (20, 10, 5e-6)
    described = bench.call(DescribeParameters, "estimator/describe_parameters", names=["delay"])
    assert "before the first tap" in described.descriptors[0].description
    assert bench.ended(bench.run_node("estimator", *left, "dealy:=1")) == 2
    assert "dealy: unknown setting; did you mean 'delay'" in bench.log

    output = (f"topic:={space}/imu", "field:=angular_velocity.z")
    bench.run_node("fusion", *output, "rate:=20.0", "inputs:=[left,right]")
    bench.run_node("estimator", "name:=right", f"topic:={space}/right", "rate:=20")
    bench.finds()
    assert "Traceback" not in bench.log


def test_on_the_machines_time_nodes_learn_give_way_and_keep_off_shared_memory(bench, monkeypatch):
    """The only one here without /clock. Nothing in it depends on when a message comes."""
    from sensor_msgs.msg import Imu
    from std_msgs.msg import Float64

    def policies(node):
        threads = os.listdir(f"/proc/{nodes[node]}/task")
        return {os.sched_getscheduler(int(each)) for each in threads}

    def sending_until(rate, condition):
        def send_and_look():
            for _ in range(rate // 5):
                message = Imu()
                message.header.stamp = bench.node.get_clock().now().to_msg()
                imu.publish(message)
                left.publish(Float64(data=1.0))
                time.sleep(1 / rate)
            return condition()

        bench.until(send_and_look)

    for variable in [each for each in os.environ if each.startswith(("FASTDDS", "FASTRTPS"))]:
        monkeypatch.delenv(variable)  # The tests' own, which the nodes would inherit.
    imu = bench.node.create_publisher(Imu, "imu", 100)
    left = bench.node.create_publisher(Float64, "left", 100)
    path = bench.fleet_file(inputs={"left": {"topic": f"{bench.namespace}/left", "taps": 2}})
    fleet = bench.start(*MISOID, "up", path)
    bench.says("left", "is silent so far")
    bench.says("fusion", "is silent so far")
    nodes = nodes_of(fleet)
    sending_until(50, lambda: bench.samples > 10)
    assert policies("fusion") == {os.SCHED_OTHER}
    # Only a node whose topics are fast and stamped waits its turn.
    sending_until(1000, lambda: policies("fusion") == {os.SCHED_BATCH})
    assert policies("left") == {os.SCHED_OTHER}
    launcher, node = (os.getpriority(os.PRIO_PROCESS, pid) for pid in (fleet.pid, nodes["left"]))
    assert node == min(launcher + 10, 19)
    for threads in map(threads_of, nodes.values()):
        assert threads and not [name for name in threads if re.match(r"dds\.(tls|shm\.\d)", name)]
    assert "deprecated" not in bench.log


@thorough
def test_nodes_hear_a_robot_that_uses_shared_memory(bench, monkeypatch):
    for variable in [each for each in os.environ if each.startswith(("FASTDDS", "FASTRTPS"))]:
        monkeypatch.delenv(variable)
    bench.start(sys.executable, "-c", ROBOT, bench.namespace)
    bench.start(
        *MISOID,
        "up",
        bench.fleet_file(output=f"{bench.namespace}/y", inputs={"u": f"{bench.namespace}/u"}),
    )
    bench.until(lambda: bench.samples)


ROBOT = """
import sys, time, rclpy
from std_msgs.msg import Float64

rclpy.init()
node = rclpy.create_node("robot", namespace=sys.argv[1])
publishers = [node.create_publisher(Float64, name, 10) for name in "uy"]
for tick in range(15_000):
    time.sleep(0.02)
    for each in publishers:
        each.publish(Float64(data=tick % 7 / 7))
"""


HANGING_NODE = """
import itertools, sys
import rclpy
from misoid_nodes.ros.main import main
from misoid_nodes.live import storage

{stuck} = lambda *_: sum(itertools.repeat(0))  # It spins, and keeps the interpreter's lock.
main("fusion", sys.argv[1:])
"""


@thorough
@pytest.mark.parametrize(
    ("stuck", "status"), [("rclpy.shutdown", 1), ("storage.write_last", -signal.SIGALRM)]
)
def test_a_node_that_hangs_at_a_stop_ends_and_its_status_tells_of_a_loss(stuck, status, bench):
    settings = ("rate:=20", "topic:=/y", "inputs:=[a]", "checkpoint_interval:=1e6")
    options = [word for each in settings for word in ("-p", each)]
    words = ("--ros-args", "-r", f"__ns:={bench.namespace}", *options)
    node = bench.start(sys.executable, "-c", HANGING_NODE.format(stuck=stuck), *words)
    (path,) = bench.until(lambda: list(bench.folder.rglob("fusion.npz")))
    path.unlink()
    node.send_signal(signal.SIGHUP)
    assert bench.ended(node) == status and path.exists() == (status == 1)
