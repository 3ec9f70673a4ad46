"""A real controller and a real plant."""

import sys

import pytest

from test.helpers.bench import HERE


def test_a_loop_is_named_and_a_reference_gives_the_plant(bench):
    for role in ("motor", "pid", "planner"):
        bench.start(sys.executable, HERE / "loop.py", bench.namespace, role)
    effort, speed = (
        {"topic": f"{bench.namespace}/effort", "taps": "auto"},
        f"{bench.namespace}/speed",
    )
    fleet = bench.up(rate=50, output=speed, inputs={"effort": effort})
    bench.says("effort", f"through {bench.namespace}/pid")
    bench.says("effort", f"such as {bench.namespace}/setpoint")
    bench.until(lambda: bench.observer.inputs["effort"].verdict == "in a loop")
    bench.stop(fleet)

    effort["reference"] = f"{bench.namespace}/setpoint:data"
    bench.up(rate=50, output=speed, inputs={"effort": effort})

    def known():
        model = bench.observer.inputs["effort"]
        precise = model.instrumented and model.samples > 800 and model.gain_stderr < 0.2
        return precise and model.gain == pytest.approx(2, abs=max(4 * model.gain_stderr, 0.2))

    bench.until(known, seconds=90)
    bench.until(lambda: "reaches it" not in bench.observer.health()["effort"].message)
