"""A sensor that stops is not learned from, whatever the timeouts say."""

import subprocess
import time

import numpy as np
import pytest

from test.helpers.bench import MISOID


@pytest.mark.parametrize("own_timeout", [False, True])
def test_a_dead_sensor_teaches_nothing_and_status_names_it_first(own_timeout, bench):
    """Under the fleet's timeout its publisher only falls silent. Under its own, that goes."""
    from misoid_msgs.msg import Error
    from std_msgs.msg import Float64

    space, rng = bench.namespace, np.random.default_rng(0)
    command, sensor = (bench.node.create_publisher(Float64, name, 10) for name in ("u", "y"))
    output = {"topic": f"{space}/y"} | ({"timeout": "never"} if own_timeout else {})
    bench.up(timeout="never", output=output, inputs={"u": {"topic": f"{space}/u", "taps": 2}})
    errors = bench.listen(Error, "error")

    def drive_until(condition, publishers):
        def tick():
            value = rng.uniform(-1, 1)
            for publisher in publishers:
                publisher.publish(Float64(data=value))
            return condition()

        return bench.until(tick)

    drive_until(lambda: bench.samples > 40, [command, sensor])
    if own_timeout:
        bench.node.destroy_publisher(sensor)
    drive_until(lambda: bench.observer.health()["fusion"].values["silent"], [command])
    dead = time.time() * 20
    drive_until(lambda: errors()[-1].start > dead + 20, [command])
    assert not any(any(each.learned) for each in errors() if each.start > dead)
    words = (*MISOID, "status", "--namespace", space)
    status = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert status.stdout.startswith(f"nothing comes on {space}/y,"), status.stdout
    assert "timeout: never" not in bench.observer.health()["fusion"].message
