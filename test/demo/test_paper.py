"""`misoid demo`: 21 nodes in real time."""

import signal

import pytest

from test.helpers.processes import MISOID, nodes_of


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_start_up_stops_every_node_quietly(number, bench):
    demo = bench.start(*MISOID, "demo", "--namespace", bench.namespace)
    bench.until(lambda: len(nodes_of(demo)) == 21)
    assert bench.stop(demo, number) == 130
    assert "Traceback" not in bench.log


def test_the_demo_learns_ends_by_itself_and_plots(bench):
    demo = bench.start(*MISOID, "demo", "--samples", 1200, "--namespace", bench.namespace)
    assert bench.ended(demo) == 0, bench.log
    errors = [
        float(line.split()[-1]) for line in bench.log.splitlines() if "parameter error" in line
    ]
    assert errors[-1] < 0.05
    assert (bench.folder / "misoid_demo.png").read_bytes().startswith(b"\x89PNG")
