"""Subscribing to users' topics as they are, within the test's own process."""

import sys
import time

import numpy as np
import pytest

from misoid_nodes.config.sources import Signal
from misoid_nodes.identification.settings import Rules
from misoid_nodes.live.context import find_loop
from misoid_nodes.live.sensor import Sensor
from misoid_nodes.signals.sampling import Buffer
from test.helpers.publishers import two_commands


def tap_on(bench, name, is_output=False, sim_time=None, **settings):
    from misoid_nodes.ros.reader import TopicReader

    topic = f"{bench.namespace}/{name}"
    sensor = Sensor(topic, Signal("u", topic, **settings), Rules(20), Buffer(1, 100), 0, is_output)
    return TopicReader(bench.node, [sensor], sim_time), sensor


def taking_until(bench, reader, condition):
    def look():
        reader.connect()
        reader.drain()
        return condition()

    return bench.until(look)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        (
            "rigth",
            {},
            "nothing publishes ~/rigth; start its node, or fix `topic`: did you mean '~/right'",
        ),
        ("right", {"field": "date"}, "did you mean 'data'"),
        ("right", {"reliability": "reliable"}, "QoS mismatch"),
        ("right", {"type": "lab/Steering"}, "install and source lab"),
    ],
)
def test_it_says_why_nothing_comes(name, settings, words, bench):
    def said():
        return " ".join(each.text for each in reader.problems(time.time_ns(), [sensor]))

    bench.play(two_commands())
    reader, sensor = tap_on(bench, name, **settings)
    taking_until(bench, reader, lambda: words.replace("~", bench.namespace) in said())
    assert sensor.feed.received is None


def test_it_says_when_a_topic_is_of_another_type(bench):
    """One process cannot have a topic with two types."""
    program = "import sys, rclpy, std_msgs.msg as m; rclpy.init(); n = rclpy.create_node('robot'); "
    program += "n.create_publisher(m.Float64, sys.argv[1], 1); rclpy.spin(n)"
    bench.start(sys.executable, "-c", program, f"{bench.namespace}/u")
    reader, sensor = tap_on(bench, "u", type="std_msgs/Float32")
    words = "is a std_msgs/msg/Float64, not a std_msgs/msg/Float32"
    taking_until(bench, reader, lambda: words in next(reader.problems(0, [sensor])).text)


def test_silence_is_no_command_only_once_a_publisher_would_have_been_found(bench, monkeypatch):
    def samples(seconds):
        monkeypatch.setattr(time, "monotonic", lambda: began + seconds)
        reader.drain()
        return sensor.feed.take(round((100 + seconds) * 1e9))[1]

    (reader, sensor), began = tap_on(bench, "u", timeout=0.2, after_timeout=0.0), time.monotonic()
    early, late = np.append(samples(-1000), samples(-999)), samples(6)
    monkeypatch.undo()
    assert len(early) == 20 and np.isnan(early).all() and late[-1] == 0


def test_an_outputs_last_reading_is_not_held_once_its_publisher_has_gone(bench):
    from std_msgs.msg import Float64

    def released():
        reader.release_outputs(time.time_ns())
        return sensor.feed.abandoned

    publisher = bench.node.create_publisher(Float64, "y", 10)
    reader, sensor = tap_on(bench, "y", is_output=True, timeout="never")
    taking_until(
        bench, reader, lambda: publisher.publish(Float64(data=1.0)) or sensor.feed.received
    )
    assert not released()
    bench.node.destroy_publisher(publisher)
    bench.until(released)
    (problem,) = reader.problems(time.time_ns(), [sensor])
    assert "timeout: never" not in problem.text


def test_entries_go_by_the_names_on_a_latched_topic_or_in_each_message(bench):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray

    from misoid_nodes.ros import spin

    def values(reader, sensor, publisher, messages):
        def enough():
            for each in messages:
                publisher.publish(each)
            return sensor.feed.counts["messages"] > 3

        taking_until(bench, reader, enough)
        return set(sensor.feed.recent()[1])

    create = bench.node.create_publisher
    create(JointState, "data/names", spin.LATCHED).publish(JointState(name=["head", "left"]))
    arrays = create(Float64MultiArray, "data/values", 10), [Float64MultiArray(data=[7.0, 2.0])]
    assert values(*tap_on(bench, "data/values", field="data[left]"), *arrays) == {2}
    states = [JointState(name=[n], velocity=[v]) for n, v in (("head", 7.0), ("left", 2.0))]
    joints = create(JointState, "joints", 10), states
    assert values(*tap_on(bench, "joints", field="velocity[left]"), *joints) == {2}


def test_a_node_that_is_held_up_takes_simulated_time_for_no_skew(bench):
    from rclpy.parameter import Parameter

    from misoid_nodes.ros.spin import SimTime

    node = bench.other_node("follower")
    bench.executor.remove_node(node)
    node.set_parameters([Parameter("use_sim_time", value=True)])
    bench.play(two_commands())
    reader, sensor = tap_on(bench, "imu", sim_time=SimTime(node), field="angular_velocity.z")
    taking_until(bench, reader, lambda: sensor.feed.received)
    goal = sensor.feed.counts["messages"] + 50
    for _ in range(50):
        bench.clock.tick()
    taking_until(bench, reader, lambda: sensor.feed.counts["messages"] >= goal)
    assert not sensor.feed.counts["mistimed"] and not list(sensor.problems())
    assert sensor.feed.reading.uses_header and sensor.feed.reading.skew == pytest.approx(
        0, abs=0.02
    )


def test_the_graph_shows_a_loop_but_none_through_a_fleets_own_node(bench):
    from misoid_msgs.msg import Error
    from std_msgs.msg import Float64

    from misoid_nodes.ros.spin import NodeGraph

    space, graph = bench.namespace, NodeGraph(bench.node)
    for name, kind, source in (("fusion", Error, "error"), ("pid", Float64, "effort")):
        node = bench.other_node(name)
        node.create_publisher(kind, source, 10)
        for topic in ("speed", "setpoint"):
            node.create_subscription(Float64, topic, lambda _: None, 10)
    expected = ([f"{space}/pid"], [f"{space}/setpoint"])
    bench.until(lambda: find_loop(graph, f"{space}/speed", f"{space}/effort") == expected)
    assert find_loop(graph, f"{space}/speed", f"{space}/error") is None
    assert graph.topics_of(f"{space}/gone") == ({}, {})
