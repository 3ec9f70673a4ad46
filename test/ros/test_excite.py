"""`misoid excite` on real topics. Its limits and its endings are in `test/unit/live/excite`."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from misoid_nodes import InputError
from misoid_nodes.live.excitation_plan import levels
from misoid_nodes.simulation.robots import Arm, Base
from test.helpers.marks import more, thorough, wiring
from test.helpers.memory_excite import Guard, options_of
from test.helpers.processes import MISOID, processes, wait_for

FORWARD = "forward_position_controller/commands"
TRAJECTORY = "joint_trajectory_controller/joint_trajectory"


def command(bench, topic, *options):
    return (*MISOID, "excite", f"{bench.namespace}/{topic}", *options)


def excite(bench, topic, *options):
    return bench.start(*command(bench, topic, *options), "--yes", "--use-sim-time")


@pytest.fixture
def arm(bench):
    """It holds its shoulder at about 0.8 rad, and its elbow at 0.3."""
    from misoid_nodes.ros.simulator import ArmTopics

    arm = Arm()
    arm.command([0.9, 0.35])
    arm.run_until(10 * 10**9)
    bench.simulate(arm, ArmTopics(bench.node, arm))
    return arm


# The exit status, and what is said.
ENDINGS = {
    "SIGKILL": (-9, "was killed or froze"),
    "SIGINT": (130, "the last message was"),
    "SIGSTOP": (-9, "was killed or froze"),
    "no guard": (2, "guard that would stop the robot has ended"),
}


@wiring
@pytest.mark.parametrize("ending", ["SIGKILL", more("SIGINT"), more("SIGSTOP"), more("no guard")])
def test_one_joint_starts_where_it_is_the_other_is_held_and_both_come_to_rest(ending, arm, bench):
    from std_msgs.msg import Float64MultiArray

    sent, (shoulder, elbow) = bench.listen(Float64MultiArray, FORWARD), arm.read_joints().position
    options = ("--fields", "data[1]", "--rest", 0.4, "--amplitude", 0.05, "--slew", 0.2)
    process = excite(bench, FORWARD, *options, "--duration", 999)
    bench.until(lambda: len(sent()) > 10)
    if ending == "no guard":
        (guard,) = (pid for pid, (parent, _) in processes().items() if parent == process.pid)
        os.kill(guard, signal.SIGKILL)
    else:
        os.killpg(process.pid, getattr(signal, ending))
    status, words = ENDINGS[ending]
    assert bench.ended(process) == status, bench.log
    bench.until(lambda: words in bench.log and [e.data[1] for e in sent()[-5:]] == [0.4] * 5)
    held, moved = np.array([each.data for each in sent()]).T
    assert len(set(held)) == 1 and held[0] == pytest.approx(shoulder, abs=0.002)
    assert moved[0] == pytest.approx(elbow, abs=0.2 / 20 + 0.002)
    assert np.abs(np.diff(moved)).max() < 0.2 / 20 + 1e-9
    assert f"The last message: {{data: [{held[0]}, 0.4]}}" in bench.log


@wiring
def test_it_publishes_nothing_until_it_is_answered_and_then_stamps_nothing(bench):
    from geometry_msgs.msg import TwistStamped

    heard = bench.listen(TwistStamped, "drive")
    options = ("--fields", "twist.linear.x", "--amplitude", 1, "--duration", 0.2)
    declined = bench.run(*command(bench, "drive", *options), answer="n\n")
    assert declined.returncode == 2 and "Plan: mixed" in declined.stdout and not heard()
    assert bench.run(*command(bench, "drive", *options), answer="y\n").returncode == 0
    bench.until(lambda: [each.twist.linear.x for each in heard()[-5:]] == [0] * 5)
    assert {(e.header.stamp.sec, e.header.stamp.nanosec) for e in heard()} == {(0, 0)}


@thorough
def test_a_trajectory_names_every_joint_and_is_due_at_once(arm, bench):
    from sensor_msgs.msg import JointState
    from trajectory_msgs.msg import JointTrajectory

    sent, states = (
        bench.listen(JointTrajectory, TRAJECTORY),
        bench.listen(JointState, "joint_states"),
    )
    shoulder, elbow = arm.read_joints().position
    options = ("--amplitude", 0.2, "--duration", 8, "--joints", "elbow_joint")
    process = excite(bench, TRAJECTORY, *options)
    bench.until(lambda: states() and process.poll() is not None)
    assert process.returncode == 0, bench.log
    bench.until(
        lambda: sent()[-1].points[0].positions == pytest.approx([elbow, shoulder], abs=0.002)
    )
    assert {len(each.points) for each in sent()} == {1}
    times = (each.points[0].time_from_start for each in sent())
    assert {(each.sec, each.nanosec) for each in times} == {(0, 0)}
    moved = np.array([each.position[1] for each in states()])
    assert np.ptp(moved) > 0.2 and np.abs(moved - elbow).max() < 0.45
    assert "warning" not in bench.log


@thorough
@pytest.mark.parametrize("topic", ["forward_velocity_controller/commands", "cmd_vel"])
def test_a_base_on_another_clock_moves_and_stands_still_after_a_kill(topic, bench):
    from misoid_nodes.ros.simulator import BaseTopics

    base, by_twist = Base(), topic == "cmd_vel"
    bench.simulate(base, BaseTopics(bench.node, base, by_twist))
    field, rest = ("twist.linear.x", 0.15) if by_twist else ("data[0]", 5)
    options = ("--fields", field, "--rest", rest, "--amplitude", rest / 10, "--duration", 999)
    process = bench.start(*command(bench, topic, *options), "--yes")
    bench.until(lambda: base.read_joints().velocity[0] > 3)
    assert (base.read_joints().velocity[1] > 2) == by_twist
    os.killpg(process.pid, signal.SIGKILL)
    bench.until(
        lambda: not any(base.read_joints().velocity) and "last values are sent" in bench.log
    )


@thorough
def test_after_a_kill_the_stop_value_reaches_a_subscriber_that_is_found_late(bench):
    """Fast DDS repeats a lost announcement after 3 s."""
    from std_msgs.msg import Float64

    from misoid_nodes.ros import spin

    first = spin.subscribe(bench.node, Float64, "speed_command", spin.reliable(10))
    options = ("--amplitude", 1, "--rest", 5, "--duration", 999, "--yes")
    process = bench.start(*command(bench, "speed_command", *options))
    bench.until(lambda: spin.take(first))
    bench.node.destroy_subscription(first)
    os.killpg(process.pid, signal.SIGKILL)
    time.sleep(3.5)
    heard = bench.listen(Float64, "speed_command")
    bench.until(lambda: heard()[-1].data == 0)


@pytest.fixture
def exciter(bench, monkeypatch):
    """Plans an excitation on the test's own node, beside a robot that has `base` and `tilt`."""
    from std_msgs.msg import Float32

    from misoid_nodes.ros import excite

    monkeypatch.setattr(excite, "_RIVALS", 0.0)
    robot, stopped = bench.other_node("robot"), threading.Event()
    robot.create_subscription(Float32, "command", lambda _: None, 10)
    publishers = [robot.create_publisher(Float32, name, 10) for name in ("base", "tilt")]

    def publish():
        while not stopped.wait(0.01):
            for each in publishers:
                each.publish(Float32(data=0.25))

    def plan(words):
        words = f"~/command --amplitude 1 --duration 1 --timeout 200 {words}"
        return excite.make_exciter(
            bench.node, options_of(*words.replace("~", bench.namespace).split())
        )

    thread = threading.Thread(target=publish)
    thread.start()
    plan.robot = robot
    yield plan
    stopped.set()
    thread.join()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--rest 5", "give --stop"),
        ("--stop 0 --fields date", "did you mean 'data'"),
        ("--stop 0 --watch ~/tilt:data=-1:0", "is 0.25, outside -1 to 0"),
        ("--stop 0 --watch ~/tilt:date=-1:1", "did you mean 'data'"),
        ("--stop 0 --add-to ~/base --type std_msgs/Float64", "is a std_msgs/msg/Float32, not a"),
    ],
)
def test_what_the_topics_show_to_be_wrong_is_refused(words, cause, exciter):
    with pytest.raises(InputError, match=cause):
        exciter(words)


def test_another_publisher_is_named(exciter):
    from std_msgs.msg import Float32

    exciter.robot.create_publisher(Float32, "command", 10)
    with pytest.raises(InputError, match="robot publishes .* so the robot would get both"):
        exciter("--stop 0")
    assert exciter("--stop 0 --shared").last_message == "{data: 0.0}"


def test_a_topic_is_passed_through_and_a_float32_keeps_its_bounds(exciter, bench):
    from std_msgs.msg import Float32

    heard = bench.listen(Float32, "command")
    words = "--stop 0 --add-to ~/base --min -0.3 --max 0.7 --signal binary --hold 0.05"
    exciter(words).run(Guard(), bool, bool)
    bench.until(lambda: [each.data for each in heard()[-5:]] == [0] * 5)
    sent = [each.data for each in heard()]
    assert all(-0.3 <= each < -0.29 or 0.69 < each <= 0.7 for each in sent[:-5]) and sent[0]


def test_a_trajectory_is_planned_from_the_controllers_joints_and_their_places(arm, bench):
    from rclpy.executors import SingleThreadedExecutor

    from misoid_nodes.ros.excite import find_target

    def target(joint):
        topic = f"{bench.namespace}/{TRAJECTORY}"
        options = options_of(topic, "--joints", joint, "--amplitude", 0.1, "--duration", 9)
        with ThreadPoolExecutor() as pool:  # The arm goes on while it is asked.
            found = pool.submit(
                find_target, asking, options, "trajectory_msgs/msg/JointTrajectory", None
            )
            bench.until(found.done)
        return found.result()

    asking, executor = bench.other_node("asking"), SingleThreadedExecutor()
    asking.executor = executor
    found, (shoulder, elbow) = target("elbow_joint"), arm.read_joints().position
    assert list(found.message.joint_names) == ["elbow_joint", "shoulder_joint"]
    moved, held = found.entries.values()
    assert (moved.present, held.last) == pytest.approx((elbow, shoulder), abs=0.002)
    with pytest.raises(InputError, match="did you mean 'elbow_joint'"):
        target("elbow_jont")
    executor.shutdown()


def test_the_executor_that_asks_a_controller_is_shut_down_with_the_node():
    """One that is left to the garbage collector prints a traceback, now and then."""
    from misoid_nodes.ros.excite import parameter_of
    from misoid_nodes.ros.spin import ros_node

    with ros_node("controller") as node:
        node.declare_parameter("joints", ["elbow"])
        wait_for(lambda: parameter_of(node, "/misoid/controller", "joints") == ["elbow"])
        executor = node.executor
        assert executor.get_nodes() == [node]
    assert not executor.get_nodes()


def planned(bench, topic, kind, *words):
    """The levels and the numbers that are not moved, as this process works them out."""
    from misoid_nodes.ros.excite import find_target

    options = options_of(f"{bench.namespace}/{topic}", "--amplitude", 0.1, "--duration", 9, *words)
    target = find_target(bench.node, options, kind, None)
    moved = [target.entries[path] for path in target.moved]
    found = levels(options, [e.quantity for e in moved], np.array([e.present for e in moved]))
    return np.ravel(found).tolist(), {path: e.last for path, e in target.entries.items() if e.last}


ARRAY, POSE = "std_msgs/msg/Float64MultiArray", "geometry_msgs/msg/Pose2D"


@pytest.mark.parametrize(
    ("topic", "kind", "words", "expected"),
    [
        ("commands", ARRAY, "--fields data[0]", "give --stop"),
        ("commands", ARRAY, "--fields data[1] --stop 0", r"no safe value is known for data\[0\]"),
        (
            "commands",
            ARRAY,
            "--fields data[1] --stop 2 --message {data:~[7,0]}",
            ([2, 2, 2], {"data[0]": 7}),
        ),
        ("effort_controller/commands", ARRAY, "--fields data[1]", "no safe value"),
        ("effort_controller/commands", ARRAY, "--fields data[0] --rest 3", ([0, 3, 0], {})),
        (
            "goal",
            POSE,
            "--fields x --stop 1",
            "for y, theta; .*--message '{x: ..., y: ..., theta: ...}'",
        ),
        ("steering_angle", "std_msgs/msg/Float64", "--rest 0.3", "give --start"),
        ("steering_angle", "std_msgs/msg/Float64", "--start 0.3", ([0.3] * 3, {})),
        ("steering_angle", "std_msgs/msg/Float64", "--start 0.3 --rest 1", "give --slew"),
        (
            "steering_angle",
            "std_msgs/msg/Float64",
            "--start 0.3 --rest 0 --max 0.2",
            "--start must lie",
        ),
        ("base", "geometry_msgs/msg/Twist", "--fields linear.x --rest 0.2", ([0, 0.2, 0], {})),
        ("base", "geometry_msgs/msg/Twist", "--joints a", "use --fields"),
        ("arm", "trajectory_msgs/msg/JointTrajectory", "--stop 0", "name its joints with --joints"),
    ],
)
def test_with_no_controller_to_ask_it_sends_only_what_is_given(topic, kind, words, expected, bench):
    words = [each.replace("~", " ") for each in words.split()]
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            planned(bench, topic, kind, *words)
    else:
        assert planned(bench, topic, kind, *words) == expected
