"""`misoid excite`, as a subscriber sees it."""

import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from test.helpers.bench import HERE, MISOID, processes

LIMITS = ("--amplitude", 1, "--rest", 0.1, "--min", -0.3, "--max", 0.7, "--slew", 8, "--rate", 40)
# The exit status, and what is said.
ENDINGS = {
    "time": (0, "Plan"),
    "SIGINT": (130, "Plan"),
    "SIGTERM": (130, "Plan"),
    "SIGHUP": (130, "Plan"),
    "SIGQUIT": (130, "Plan"),
    "SIGTSTP": (130, "Plan"),
    "SIGKILL": (-9, "was killed or froze"),
    "SIGSTOP": (-9, "was killed or froze"),
    "no guard": (2, "guard that would stop the robot has ended"),
    "silence": (2, "has been silent"),
    "bounds": (2, "is 1.5, outside"),
    "not a number": (2, "not a number"),
    "rival": (2, "so the robot would get both"),
}
RARE = ("SIGHUP", "SIGQUIT", "SIGTSTP", "SIGSTOP", "no guard", "not a number", "rival")


def rarely(*values):
    return pytest.param(*values, marks=[pytest.mark.heavy, pytest.mark.thorough])


@pytest.mark.parametrize("ending", [rarely(e) if e in RARE else e for e in ENDINGS])
def test_it_keeps_its_limits_and_sends_the_stop_value_last_however_it_ends(ending, bench):
    from std_msgs.msg import Float32

    heard, space = bench.listen(Float32, "command"), bench.namespace
    publishers = {name: bench.node.create_publisher(Float32, name, 10) for name in ("base", "tilt")}
    values = {"base": 0.2, "tilt": 0.0}
    options = ("--add-to", f"{space}/base", "--watch", f"{space}/tilt:data=-1:1", "--timeout", 1.5)
    options += ("--signal", "binary", "--stop", 0, "--duration", 2 if ending == "time" else 60)
    process = bench.start(*MISOID, "excite", f"{space}/command", *LIMITS, *options, "--yes")

    def going_until(condition):
        def tick():
            for name, value in values.items():
                publishers[name].publish(Float32(data=value))
            return condition()

        bench.until(tick)

    going_until(lambda: len(heard()) > 60)
    if ending.startswith("SIG"):
        os.killpg(process.pid, getattr(signal, ending))
    elif ending == "no guard":
        (guard,) = (pid for pid, (parent, _) in processes().items() if parent == process.pid)
        os.kill(guard, signal.SIGKILL)
    elif ending == "silence":
        del values["base"]
    elif ending == "rival":
        bench.node.create_publisher(Float32, "command", 10)
    values |= {"bounds": {"tilt": 1.5}, "not a number": {"base": np.nan}}.get(ending, {})
    going_until(lambda: process.poll() is not None)
    status, reason = ENDINGS[ending]
    assert process.returncode == status, bench.log
    going_until(lambda: heard() and reason in bench.log)
    bench.until(lambda: [each.data for each in heard()[-3:]] == [0] * 3)
    sent = np.array([0, *(each.data for each in heard())])
    assert -0.3 <= sent.min() < -0.29 and 0.69 < sent.max() <= 0.7
    assert np.abs(np.diff(sent)).max() <= 8 / 40 + 1e-6
    assert ("the last message was {data: 0.0}\n" in bench.log) == (status >= 0)
    assert "warning" not in bench.log


@pytest.mark.parametrize("ending", ["time", "SIGINT", "reset", rarely("standstill")])
def test_it_keeps_to_simulated_time_and_ends_a_speed_at_0(ending, bench):
    from rosgraph_msgs.msg import Clock
    from std_msgs.msg import Float64

    heard, clock = (
        bench.listen(Float64, "speed_command"),
        bench.node.create_publisher(Clock, "/clock", 10),
    )
    options = ("--amplitude", 1, "--rest", 5, "--rate", 1, "--duration", 20, "--use-sim-time")
    process = bench.start(*MISOID, "excite", f"{bench.namespace}/speed_command", *options, "--yes")

    def tick(seconds):
        message = Clock()
        message.clock.sec = seconds
        clock.publish(message)

    def ended(seconds):
        return tick(seconds) or process.poll() is not None

    # The clock goes on by a second only once that second's command has come.
    count = 20 if ending == "time" else 8
    bench.until(lambda: ended(100 + min(len(heard()), count - 1)) or len(heard()) == count)
    if ending == "SIGINT":
        process.send_signal(signal.SIGINT)
    bench.until(lambda: ended({"time": 120, "reset": 1}.get(ending, 107)))
    assert process.wait() == {"time": 0, "SIGINT": 130}.get(ending, 2), bench.log
    assert {"reset": "gone back", "standstill": "stood still"}.get(ending, "") in bench.log
    bench.until(lambda: [each.data for each in heard()[count:]] == [0] * 5)
    assert min(each.data for each in heard()[:count]) >= 4


def test_it_publishes_where_a_fleets_samples_begin_even_after_a_stall(bench):
    from geometry_msgs.msg import TwistStamped
    from rclpy.time import Time
    from rosgraph_msgs.msg import Clock

    heard = bench.listen(TwistStamped, "command")
    clock, times = bench.node.create_publisher(Clock, "/clock", 10), [100.25, 102, 105.5, 106]
    options = ("--fields", "twist.linear.x", "--amplitude", 1, "--rate", 1, "--duration", 20)
    topic = f"{bench.namespace}/command"
    bench.start(*MISOID, "excite", topic, *options, "--use-sim-time", "--yes")

    def has_come(now, count):
        clock.publish(Clock(clock=Time(seconds=now).to_msg()))
        return len(heard()) >= count

    for count, now in enumerate(times, 1):
        bench.until(lambda now=now, count=count: has_come(now, count))
        settled = time.monotonic() + 0.2  # For any that it would make up, or send too early.
        bench.until(
            lambda now=now, settled=settled: has_come(now + 0.4, 0) and time.monotonic() > settled
        )
        assert len(heard()) == count
    assert {Time.from_msg(each.header.stamp).nanoseconds for each in heard()} == {0}


def test_it_publishes_nothing_unasked_or_beside_another_publisher(bench):
    from std_msgs.msg import Float32

    heard = bench.listen(Float32, "command")
    words = [
        *MISOID,
        "excite",
        f"{bench.namespace}/command",
        "--amplitude",
        "1",
        "--duration",
        "0.2",
    ]

    def answered(text, *options):
        return subprocess.run(
            [*words, *options], input=text, capture_output=True, text=True, timeout=60
        )

    assert "give --stop" in answered("y\n", "--rest", "5").stderr
    words += ["--stop", "0"]
    declined = answered("n\n")
    assert declined.returncode == 2 and "Plan: mixed" in declined.stdout
    assert "did you mean 'data'" in answered("y\n", "--fields", "date").stderr
    bench.node.create_publisher(Float32, "command", 10)
    assert "test publishes" in answered("y\n").stderr
    assert not heard()
    assert answered("y\n", "--shared").returncode == 0
    bench.until(lambda: heard() and heard()[-1].data == 0)


def test_until_good_takes_a_parked_robot_to_a_good_model(bench):
    space = bench.namespace
    bench.start(sys.executable, HERE / "loop.py", space, "rover")
    fields = {"forward": "linear.x", "turn": "angular.z"}
    inputs = {
        n: {"topic": f"{space}/cmd_vel", "field": f, "taps": "auto"} for n, f in fields.items()
    }
    bench.up(output=f"{space}/speed", inputs=inputs)
    bench.says("forward", "nothing publishes")
    options = ("--fields", "linear.x,angular.z", "--amplitude", "0.2,1", "--duration", 100, "--yes")
    watch = ("--watch", f"{space}/speed=-1:1", "--timeout", 2, "--hold", 0.05)
    process = bench.start(
        *MISOID,
        "excite",
        f"{space}/cmd_vel",
        *options,
        *watch,
        "--until-good",
        "--namespace",
        space,
    )
    bench.until(lambda: process.poll() is not None, seconds=120)
    assert process.returncode == 0, bench.log
    bench.until(lambda: bench.gains() == pytest.approx({"forward": 0.9, "turn": 0.1}, rel=0.1))
    assert "reaches it" not in bench.log


def test_the_field_whose_verdict_asks_for_long_steps_gets_them(bench):
    from misoid_nodes import fit
    from misoid_nodes.live.excite.guide import Guide
    from misoid_nodes.signals.excitation import Excitation
    from test.helpers import slow_plants

    rng, topic = np.random.default_rng(0), f"{bench.namespace}/commands"
    values = rng.uniform(-1, 1, 300).repeat(4)
    output = np.convolve(values, 0.7 * slow_plants.lag(2) + 0.3 * slow_plants.lag(60))[
        : len(values)
    ]
    model = fit({"slow": values}, output + rng.normal(0, 0.2, len(values)), rate=20, holdout=0)
    model.save(bench.folder / "model.json")
    asked = float(re.search(r"steps of (\S+) s", model.inputs["slow"].advice)[1])
    inputs = {"slow": {"topic": topic, "field": "data[1]", "taps": "auto"}}
    bench.up(inputs=inputs, model="model.json", paused=True)
    excitation = Excitation("mixed", np.ones(2), 20, 20 * 60, 0.05, 0)
    guide = Guide(bench.observer, excitation, topic, ["data[0]", "data[1]"])
    bench.until(
        lambda: bench.observer.consistent and "steps" in bench.observer.inputs["slow"].advice
    )
    assert not guide.satisfied()
    signals = np.array([excitation.at(tick) for tick in range(excitation.ticks)])
    other, slow = (np.diff(np.flatnonzero(np.diff(each))).max() / 20 for each in signals.T)
    assert other <= 60 / 8 < min(asked, 60 / 4) == pytest.approx(slow, abs=0.1)


@pytest.mark.parametrize(
    ("unrefined", "knees", "covariance", "lags"),
    [(300, [], [], False), (900, [], [], True), (0, [1.0], [], True), (0, [1.0], [0.1] * 9, False)],
)
def test_verdicts_on_a_small_part_of_the_samples_are_known_to_lag(
    unrefined, knees, covariance, lags
):
    from misoid_msgs import msg

    from misoid_nodes.live.star import Star

    star, curve = Star(), msg.Curve(knees=knees, covariance=covariance)
    star.fleet = msg.FleetModel(samples=1000, unrefined=unrefined, nodes=["left"])
    star.inputs["left"] = msg.InputModel(name="left", node="left", curve=curve)
    assert star.lags == lags


def test_after_a_kill_the_stop_value_reaches_a_subscriber_that_is_found_late(bench):
    """Fast DDS repeats a lost announcement after 3 s."""
    from std_msgs.msg import Float64

    from misoid_nodes.ros.node import qos, spin

    first = spin.subscribe(bench.node, Float64, "speed_command", qos.reliable(10))
    options = ("--amplitude", 1, "--rest", 5, "--duration", 99, "--yes")
    process = bench.start(*MISOID, "excite", f"{bench.namespace}/speed_command", *options)
    bench.until(lambda: spin.take(first))
    bench.node.destroy_subscription(first)
    os.killpg(process.pid, signal.SIGKILL)
    time.sleep(3.5)
    heard = bench.listen(Float64, "speed_command")
    bench.until(lambda: heard()[-1].data == 0)
