"""`misoid excite` on the simulated robots, whose controllers behave as ros2_control's."""

import os
import signal

import numpy as np
import pytest

from test.helpers.bench import MISOID

FORWARD = "forward_position_controller/commands"
TRAJECTORY = "joint_trajectory_controller/joint_trajectory"


def excite(bench, topic, *options):
    return bench.start(*MISOID, "excite", f"{bench.namespace}/{topic}", *options, "--yes")


def simulate(bench, *words):
    from sensor_msgs.msg import JointState

    bench.start(*MISOID, "simulate", *words, "--namespace", bench.namespace)
    return bench.listen(JointState, "joint_states")


@pytest.fixture
def arm(bench):
    """The readings of an arm that holds its shoulder at about 0.8 rad, and its elbow at 0.3."""
    from std_msgs.msg import Float64MultiArray

    states = simulate(bench, "arm", "--sim-time", 2)
    place = bench.node.create_publisher(Float64MultiArray, FORWARD, 9)

    def placed():
        place.publish(Float64MultiArray(data=[0.9, 0.35]))
        places = np.array([each.position for each in states()[-25:]])
        return len(places) == 25 and places.min() > 0.2 and np.ptp(places, axis=0).max() < 0.001

    bench.until(placed)
    bench.node.destroy_publisher(place)
    return states


@pytest.mark.parametrize("ending", ["time", "SIGKILL"])
def test_a_joint_that_is_not_named_is_held_and_one_that_is_starts_where_it_is(ending, arm, bench):
    from std_msgs.msg import Float64MultiArray

    sent, (shoulder, elbow) = bench.listen(Float64MultiArray, FORWARD), arm()[-1].position
    options = ("--fields", "data[1]", "--rest", 0.8, "--amplitude", 0.05, "--slew", 0.2)
    process = excite(
        bench, FORWARD, *options, "--duration", 4 if ending == "time" else 99, "--use-sim-time"
    )
    bench.until(lambda: len(sent()) > 20)
    if ending == "SIGKILL":
        os.killpg(process.pid, signal.SIGKILL)
    bench.until(
        lambda: process.poll() is not None and [e.data[1] for e in sent()[-5:]] == [0.8] * 5
    )
    held, moved = np.array([each.data for each in sent()]).T
    assert len(set(held)) == 1 and held[0] == pytest.approx(shoulder, abs=0.002)
    assert moved[0] == pytest.approx(elbow, abs=0.2 / 20 + 0.002)
    assert np.abs(np.diff(moved)).max() < 0.2 / 20 + 1e-9
    assert f"The last message: {{data: [{held[0]}, 0.8]}}" in bench.log


def test_a_trajectory_names_every_joint_and_is_due_at_once(arm, bench):
    from trajectory_msgs.msg import JointTrajectory

    sent, (shoulder, elbow) = bench.listen(JointTrajectory, TRAJECTORY), arm()[-1].position
    options, count = ("--amplitude", 0.2, "--duration", 8, "--use-sim-time"), len(arm())
    assert excite(bench, TRAJECTORY, *options, "--joints", "elbow_joint").wait(60) == 0, bench.log
    bench.until(
        lambda: sent()[-1].points[0].positions == pytest.approx([elbow, shoulder], abs=0.002)
    )
    assert {len(each.points) for each in sent()} == {1}
    times = (each.points[0].time_from_start for each in sent())
    assert {(each.sec, each.nanosec) for each in times} == {(0, 0)}
    moved = np.array([each.position[1] for each in arm()[count:]])
    assert np.ptp(moved) > 0.2 and np.abs(moved - elbow).max() < 0.45
    assert "refused" not in bench.log and "warning" not in bench.log


@pytest.mark.parametrize("topic", ["forward_velocity_controller/commands", "cmd_vel"])
def test_a_base_in_simulated_time_moves_and_stands_still_after_a_kill(topic, bench):
    states, by_twist = simulate(bench, "base", "--sim-time", 1), topic == "cmd_vel"
    bench.until(states)
    field, rest = ("twist.linear.x", 0.15) if by_twist else ("data[0]", 5)
    options = ("--fields", field, "--rest", rest, "--amplitude", rest / 10, "--duration", 99)
    process = excite(bench, topic, *options)
    bench.until(lambda: states()[-1].velocity[0] > 3)
    assert (states()[-1].velocity[1] > 2) == by_twist
    os.killpg(process.pid, signal.SIGKILL)
    bench.until(lambda: not any(states()[-1].velocity) and "last values are sent" in bench.log)


def test_the_base_does_not_drive_itself_beside_another_robot(bench):
    from sensor_msgs.msg import JointState

    bench.node.create_publisher(JointState, "joint_states", 10)
    words = ("simulate", "base", "--drive", "all", "--duration", 30, "--namespace", bench.namespace)
    assert bench.start(*MISOID, *words).wait(60) == 2 and "would drive that one too" in bench.log


def planned(bench, topic, kind, *words):
    """The levels and the numbers that are not moved, as this process works them out."""
    from misoid_nodes.cli import excite as verb
    from misoid_nodes.cli.main import _parse
    from misoid_nodes.live.excite.plan import levels
    from misoid_nodes.ros.tools.excite.target import find_target

    given = [
        "excite",
        f"{bench.namespace}/{topic}",
        "--amplitude",
        "0.1",
        "--duration",
        "9",
        *words,
    ]
    arguments = _parse(given)
    options = verb._options(arguments, verb._names(arguments))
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
    from misoid_nodes import InputError

    words = [each.replace("~", " ") for each in words.split()]
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            planned(bench, topic, kind, *words)
    else:
        assert planned(bench, topic, kind, *words) == expected


def test_positions_that_are_passed_through_stay_where_they_last_were(bench):
    from std_msgs.msg import Float64MultiArray

    sent = bench.listen(Float64MultiArray, FORWARD)
    planner, places = bench.node.create_publisher(Float64MultiArray, "planned", 10), [0.9, 0.3]
    options = ("--fields", "data[1]", "--add-to", f"{bench.namespace}/planned", "--timeout", 5)
    process = excite(bench, FORWARD, *options, "--amplitude", 0.05, "--duration", 99)

    def planning_until(condition):
        bench.until(lambda: planner.publish(Float64MultiArray(data=places)) or condition())

    planning_until(sent)
    places = [1.2, 0.6]
    planning_until(lambda: sent()[-1].data[0] == 1.2)
    process.send_signal(signal.SIGINT)
    planning_until(lambda: process.poll() is not None and list(sent()[-1].data) == [1.2, 0.6])
    assert min(each.data[0] for each in sent()) == 0.9
