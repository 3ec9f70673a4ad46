"""`misoid excite`, as a subscriber sees it."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from bench import HERE, MISOID

LIMITS = ("--amplitude", 1, "--rest", 0.1, "--min", -0.3, "--max", 0.7, "--slew", 8, "--rate", 40)


@pytest.mark.parametrize("ending", ["time", "SIGINT", "SIGTERM", "silence", "bounds"])
def test_it_keeps_its_limits_and_rests_last_however_it_ends(ending, bench):
    from std_msgs.msg import Float32

    heard, space = bench.listen(Float32, "command"), bench.namespace
    publishers = {name: bench.node.create_publisher(Float32, name, 10) for name in ("base", "tilt")}
    values = {"base": 0.2, "tilt": 0.0}
    options = ("--add-to", f"{space}/base", "--watch", f"{space}/tilt:data=-1:1", "--timeout", 1.5)
    duration = 2 if ending == "time" else 60
    process = bench.start(
        *MISOID, "excite", f"{space}/command", *LIMITS, *options, "--duration", duration, "--yes"
    )

    def going_until(condition):
        def tick():
            for name, value in values.items():
                publishers[name].publish(Float32(data=value))
            return condition()

        bench.until(tick)

    going_until(lambda: len(heard()) > 60)
    if ending.startswith("SIG"):
        process.send_signal(getattr(signal, ending))
    elif ending == "silence":
        del values["base"]
    elif ending == "bounds":
        values["tilt"] = 1.5
    going_until(lambda: process.poll() is not None)
    assert process.returncode == {"time": 0, "silence": 2, "bounds": 2}.get(ending, 130), bench.log
    bench.until(lambda: [each.data for each in heard()[-3:]] == pytest.approx([0.1] * 3))
    sent = np.array([0.1, *(each.data for each in heard())])
    assert -0.3 <= sent.min() < -0.29 and 0.69 < sent.max() <= 0.7
    assert np.abs(np.diff(sent)).max() <= 8 / 40 + 1e-6
    assert {"silence": "has been silent", "bounds": "is 1.5, outside"}.get(
        ending, "Plan"
    ) in bench.log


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

    declined = answered("n\n")
    assert declined.returncode == 2 and "Plan: binary" in declined.stdout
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
    watch = ("--watch", f"{space}/speed=-1:1", "--timeout", 2)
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
