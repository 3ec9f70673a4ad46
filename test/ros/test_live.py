"""A live fleet, with a robot that knows nothing of it."""

import json
import os
import signal
import statistics
import subprocess
import time

import pytest

from misoid_nodes import Model
from misoid_nodes.ros.setup.stop import GRACE
from test.helpers.bench import GAINS, MISOID, kill, nodes_of, processes


def status(bench, *options):
    command = [*MISOID, "status", "--namespace", bench.namespace, *map(str, options)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_a_fleet_learns_reports_pauses_resets_and_starts_from_its_saved_model(bench):
    from misoid_msgs.msg import Error
    from std_srvs.srv import Trigger

    fleet = bench.up()
    bench.says("left", "nothing publishes")
    bench.until(lambda: "the change alarm is not ready" in status(bench).stdout)
    robot = bench.robot()
    bench.until(lambda: bench.gains_found() and bench.samples > 120, seconds=30)
    bench.until(lambda: {each.verdict for each in bench.observer.inputs.values()} == {"good"})

    saved, report = bench.folder / "model.json", bench.folder / "report.html"

    def saves_a_good_model():
        shown = status(bench, "--json", "--save", saved, "--report", report)
        document = json.loads(shown.stdout) if shown.returncode == 0 else None
        return document and (
            {name: each.get("state") for name, each in document["nodes"].items()},
            [each["verdict"] for each in document["inputs"].values()],
            document["offset"],
        ) == (
            dict.fromkeys(["fusion", *GAINS], "learning"),
            ["good"] * 2,
            pytest.approx(0.3, abs=0.05),
        )

    bench.until(saves_a_good_model)
    assert "Verdicts" in report.read_text()

    errors = bench.listen(Error, "error")
    assert bench.call(Trigger, "pause").success
    bench.until(lambda: errors() and errors()[-1].next.paused and not any(errors()[-1].learned))
    assert bench.call(Trigger, "reset").success
    bench.until(lambda: [each.gain for each in bench.observer.inputs.values()] == [0, 0])
    assert bench.call(Trigger, "resume").success
    bench.until(bench.gains_found)
    assert bench.stop(fleet) == 0

    fleet = bench.up(model="model.json", paused=True)
    bench.until(lambda: bench.observer.fleet.paused and bench.samples == 0)
    errors().clear()

    def predicts():
        sizes = [abs(each.value) for each in errors() if each.complete[-1]][-40:]
        # Not the largest: a robot that a busy machine holds up sends some of its commands late.
        return len(sizes) == 40 and statistics.median(sizes) < 0.2

    bench.until(predicts)
    bench.until(lambda: bench.gains()["left"] == Model.load(saved).inputs["left"].gain)
    assert len(list(bench.folder.rglob("*.aside-*"))) == 3, "the checkpoints were of other settings"
    bench.until(lambda: {"paused", "good"} <= set(status(bench).stdout.split()))

    robot.kill()
    bench.says("left", "/left")
    bench.says("fusion", "/imu")
    assert bench.stop(fleet, signal.SIGTERM) == 0
    assert "Traceback" not in bench.log


def test_killed_nodes_come_back_and_lose_at_most_a_checkpoint_interval(bench):
    from misoid_msgs.msg import Error

    bench.robot()
    fleet, errors = bench.up(checkpoint_interval=2), bench.listen(Error, "error")
    bench.until(lambda: bench.samples > 120)

    def model(name):
        return bench.observer.fleet if name == "fusion" else bench.observer.inputs[name]

    def kill_and_follow(name):
        before, count, run = model(name).samples, len(errors()), errors()[-1].next.run
        kill(nodes_of(fleet)[name])
        killed = time.time()

        def resumed():
            later = errors()[count:]
            gone = [i for i, e in enumerate(later) if name in e.missing or e.next.run != run]
            return gone and any(any(each.learned) for each in later[gone[0] :])

        bench.until(resumed, seconds=10)
        bench.until(lambda: model(name).header.stamp.sec > killed)
        assert model(name).samples >= before - 2 * 20 - 1
        goal = bench.samples + 50
        bench.until(lambda: bench.samples > goal and bench.gains_found())

    kill_and_follow("left")
    kill_and_follow("fusion")
    assert bench.log.count("resumed from its checkpoint") == 2
    assert "two nodes" not in bench.log

    nodes = set(nodes_of(fleet).values())
    fleet.kill()
    bench.until(lambda: not nodes & processes().keys(), seconds=GRACE + 2)


def test_a_fleet_restarted_on_another_output_blends_nothing(bench):
    bench.robot()
    fleet = bench.up()
    bench.until(lambda: bench.gains_found() and bench.samples > 100)
    bench.stop(fleet)
    bench.up(output=f"{bench.namespace}/imu:angular_velocity.x")
    bench.until(lambda: bench.gains() == pytest.approx({"left": 0, "right": 1}, abs=0.02))
    assert len(list(bench.folder.rglob("*.aside-*"))) == 3
    assert "resumed" not in bench.log


def test_diagnostics_name_each_cause_and_its_fix(bench):
    robot = bench.namespace
    bench.robot(5.0)
    (bench.folder / "blocked").touch()
    bench.up(
        checkpoint_dir="blocked",
        on_missing="continue",
        inputs={
            "left": {"topic": f"{robot}/left"},
            "silent": {"topic": f"{robot}/rigth"},
            "field": {"topic": f"{robot}/right", "field": "date"},
            "qos": {"topic": f"{robot}/right", "reliability": "reliable"},
            "kind": {"topic": f"{robot}/right", "type": "std_msgs/Float32"},
        },
    )
    bench.says("silent", f"did you mean '{robot}/right'")
    bench.says("field", "did you mean 'data'")
    bench.says("qos", "QoS mismatch")
    bench.says("kind", "is a std_msgs/msg/Float64")
    bench.says("fusion", "header stamps are 5.00 s ahead")
    bench.says("fusion", "learning without the input of silent, field, qos, kind")
    bench.says("left", "cannot write the checkpoint")
    assert bench.until(lambda: bench.samples > 0)


def test_plain_parameters_run_nodes_in_any_order_and_conflicts_are_named(bench):
    from rcl_interfaces.srv import DescribeParameters, GetParameters

    robot = bench.namespace
    damaged = bench.folder / f"ros/misoid/domain{os.environ['ROS_DOMAIN_ID']}{robot}/left.npz"
    damaged.parent.mkdir(parents=True)
    damaged.write_bytes(b"not a checkpoint")
    bench.robot()
    left = ("name:=left", f"topic:={robot}/left", "rate:=20", "taps:=10.0", "gamma:=5e-06")
    bench.run_node("estimator", *left)
    bench.says("left", "waiting for the fusion node")
    assert [each.read_bytes() for each in damaged.parent.glob("*.aside-*")] == [b"not a checkpoint"]
    values = bench.call(
        GetParameters, "estimator/get_parameters", names=["rate", "taps", "gamma"]
    ).values
    assert (values[0].double_value, values[1].integer_value, values[2].double_value) == (
        20,
        10,
        5e-6,
    )
    described = bench.call(DescribeParameters, "estimator/describe_parameters", names=["delay"])
    assert "before the first tap" in described.descriptors[0].description

    bench.run_node(
        "fusion",
        f"topic:={robot}/imu",
        "field:=angular_velocity.z",
        "rate:=20.0",
        "inputs:=[left,right]",
    )
    wrong = bench.run_node("estimator", "name:=right", f"topic:={robot}/right", "rate:=10")
    bench.says("fusion", "right has rate=10 and fusion has rate=20")
    assert bench.stop(wrong, signal.SIGTERM) == 0
    bench.run_node("estimator", "name:=right", f"topic:={robot}/right", "rate:=20")
    bench.until(bench.gains_found)
    bench.run_node("estimator", *left)
    bench.says("fusion", "two nodes are named left")

    assert bench.run_node("estimator", *left, "dealy:=1").wait(30) == 2
    assert "dealy: unknown setting; did you mean 'delay'" in bench.log
    assert "Traceback" not in bench.log


def test_two_fleets_of_either_wiring_run_side_by_side(bench):
    from misoid_nodes.ros.tools.observer import Observer

    bench.robot()
    bench.up(
        method="paper", topology="all_to_all", inputs={n: f"{bench.namespace}/{n}" for n in GAINS}
    )
    bench.until(lambda: bench.samples > 0)
    bench.up(
        namespace=f"{bench.namespace}/other", output=f"{bench.namespace}/imu:angular_velocity.x"
    )
    bench.until(lambda: bench.samples > 100 and set(bench.observer.health()) == set(GAINS))
    bench.until(lambda: bench.gains()["left"] == pytest.approx(2, abs=0.5))
    # Not through `status`: starting it again and again would starve the nodes.
    bench.observer = Observer(bench.node, f"{bench.namespace}/other")
    bench.until(lambda: bench.gains()["right"] == pytest.approx(1, abs=0.02))
    bench.namespace += "/none"
    refused = status(bench, "--wait", 2)
    assert refused.returncode == 2 and "no fleet answers" in refused.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.heavy
def test_a_signal_during_start_up_stops_every_node_quietly(number, bench):
    demo = bench.start(*MISOID, "demo", "--namespace", bench.namespace)
    bench.until(lambda: len(nodes_of(demo)) == 21)
    assert bench.stop(demo, number) == 130
    assert "Traceback" not in bench.log


@pytest.mark.heavy
def test_the_demo_learns_ends_by_itself_and_plots(bench):
    demo = bench.start(*MISOID, "demo", "--samples", 1200, "--namespace", bench.namespace)
    assert demo.wait(150) == 0, bench.log
    errors = [
        float(line.split()[-1]) for line in bench.log.splitlines() if "parameter error" in line
    ]
    assert errors[-1] < 0.05
    assert (bench.folder / "misoid_demo.png").read_bytes().startswith(b"\x89PNG")


def test_only_a_node_whose_topics_are_fast_and_stamped_waits_its_turn(bench):
    from sensor_msgs.msg import Imu
    from std_msgs.msg import Float64

    imu = bench.node.create_publisher(Imu, "imu", 100)
    left = bench.node.create_publisher(Float64, "left", 100)
    fleet = bench.up()
    bench.says("right", "nothing publishes")
    nodes = nodes_of(fleet)

    def policies(node):
        threads = os.listdir(f"/proc/{nodes[node]}/task")
        return {os.sched_getscheduler(int(each)) for each in threads}

    def send_and_look():
        for _ in range(100):
            message = Imu()
            message.header.stamp = bench.node.get_clock().now().to_msg()
            imu.publish(message)
            left.publish(Float64(data=1.0))
            time.sleep(0.001)  # The topics' rate.
        health = bench.observer.health()
        heard = "left" in health and "/left" not in health["left"].message
        return heard and policies("fusion") == {os.SCHED_BATCH}

    assert policies("fusion") == {os.SCHED_OTHER}
    bench.until(send_and_look)
    assert policies("left") == policies("right") == {os.SCHED_OTHER}
    priorities = [os.getpriority(os.PRIO_PROCESS, pid) for pid in (fleet.pid, nodes["left"])]
    assert priorities[0] < priorities[1]


def test_the_output_under_another_name_is_no_good_input(bench):
    bench.start(*MISOID, "simulate", "base", "--drive", "cruising", "--namespace", bench.namespace)
    joints = f"{bench.namespace}/joint_states"
    bench.up(
        output=f"{joints}:velocity[wheel_right_joint]", inputs={"echo": f"{joints}:velocity[1]"}
    )
    bench.says("echo", "suspect data. It is made from the output's own readings")
