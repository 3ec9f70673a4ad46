"""The nodes' processes, where ``launch`` does not run them."""

import os
import signal
from types import SimpleNamespace

import pytest

from misoid_nodes.errors import InputError
from misoid_nodes.ros.processes import Processes, Stop
from test.helpers.processes import processes, wait_for


@pytest.fixture
def stop(signal_handlers):
    return Stop()


def sleepers():
    mine = [(pid, words) for pid, (parent, words) in processes().items() if parent == os.getpid()]
    return [pid for pid, words in mine if "sleeper" in words]


SLEEPER = SimpleNamespace(arguments=["-c", "import time; time.sleep(600)", "sleeper"], label="a")


def test_a_signal_reaches_the_nodes_while_their_launcher_is_busy_and_is_no_fault(stop):
    with Processes([SLEEPER, SLEEPER]) as nodes:
        stop.pass_on(nodes.terminate)
        wait_for(lambda: len(sleepers()) == 2)
        signal.raise_signal(signal.SIGTERM)
        wait_for(lambda: not sleepers())
        nodes.check()


def test_a_signal_that_came_while_the_nodes_were_started_reaches_them_too(stop):
    signal.raise_signal(signal.SIGINT)
    with Processes([SLEEPER]) as nodes:
        wait_for(sleepers)
        stop.pass_on(nodes.terminate)
        wait_for(lambda: not sleepers())


def test_a_node_that_ends_unasked_is_a_fault(stop):
    with Processes([SLEEPER]) as nodes:
        stop.pass_on(nodes.terminate)
        os.kill(wait_for(sleepers)[0], signal.SIGTERM)
        wait_for(lambda: not sleepers())
        with pytest.raises(InputError, match="node a ended with status -15"):
            nodes.check()
