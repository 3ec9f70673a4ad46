"""What a subscription makes of a command topic that is silent."""

import time

import numpy as np

from misoid_nodes.config.sources import Signal
from misoid_nodes.protocol.settings import Rules
from misoid_nodes.signals.buffer import Buffer
from test.helpers.bench import wait_for


def test_silence_is_no_command_only_once_a_publisher_would_have_been_found(bench):
    from misoid_nodes.live.sensor import Sensor
    from misoid_nodes.ros.node.sensing.tap import Tap

    topic = f"{bench.namespace}/command"
    signal = Signal("drive", topic, timeout=0.2, after_timeout=0.0)
    sensor = Sensor(topic, signal, Rules(20), Buffer(1, 100), 0, is_output=False)
    tap, samples = Tap(bench.node, [sensor], None), []

    def stopped():
        tap.connect()
        tap.drain()
        samples.extend(sensor.feed.take(time.time_ns())[1])
        return 0 in samples

    wait_for(stopped)
    assert np.isnan(samples[0])
