"""The manual's live commands, as written, against a robot with a TurtleBot3's topics."""

import shutil
import subprocess
import sys

import pytest

from misoid_nodes import Model
from test.helpers import ROOT
from test.helpers.bench import HERE, MISOID
from test.helpers.manual import PAGES, blocks, commands, needs_ros

LIVE = [*dict.fromkeys(tuple(w) for page in PAGES for w in commands(page) if needs_ros(w))]
needs_ros2 = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2 launch` is not installed")


def documented(*start):
    found = [words for words in LIVE if words[: len(start)] == start]
    assert found, f"the manual has no {start}"
    return found


@pytest.fixture
def namespace():
    return "/misoid"


@pytest.fixture(autouse=True)
def robot(bench):
    (bench.folder / "fleet.yaml").write_text(blocks(ROOT / "docs/bag.md", "yaml")[0])
    bench.start(sys.executable, HERE / "turtlebot.py")


def wait_for_gain(bench):
    inputs = bench.observer.inputs
    bench.until(lambda: bench.samples and inputs["forward"].gain == pytest.approx(1, abs=0.1), 60)


def see(bench, words, text):
    """Run a command until it has printed the text."""
    before, process = len(bench.log), bench.start("env", "PYTHONUNBUFFERED=1", *words)
    bench.until(lambda: text in bench.log[before:])
    return process


def test_up_and_status(bench):
    ((_, *up),) = documented("misoid", "up")
    bench.start(*MISOID, *up)
    wait_for_gain(bench)

    def shows_and_saves_the_turn():
        for _, *words in documented("misoid", "status"):
            process = see(bench, [*MISOID, *words], "learning")
            assert bench.stop(process) == 130 if "--watch" in words else process.wait(30) == 0
        saved = Model.load(bench.folder / "live.json")
        return saved.inputs["turn"].gain == pytest.approx(0.08, abs=0.03)

    bench.until(shows_and_saves_the_turn, 90)


def test_view_excite_and_simulate(bench):
    for _, *words in documented("misoid", "view"):
        bench.stop(see(bench, [*MISOID, *words], "http://127.0.0.1"))
    for _, *words in documented("misoid", "excite"):
        assert bench.start(*MISOID, *words, "--save", "signal.csv").wait(30) == 0, bench.log
    for _, *words in documented("misoid", "simulate"):
        apart = ("--duration", 0.2, "--namespace", "simulated")
        assert bench.start(*MISOID, *words, *apart).wait(30) == 0, bench.log


@needs_ros2
def test_ros2_launch_topic_and_service(bench):
    bench.start(*documented("ros2", "launch")[0])
    wait_for_gain(bench)
    for words in documented("ros2", "topic"):
        see(bench, [*words, "--no-daemon", "--spin-time", "3"], "\n---").terminate()
    for words in documented("ros2", "param"):
        see(bench, [*words, "--no-daemon", "--spin-time", "3"], "successful")
    for words in documented("ros2", "service"):
        called = subprocess.run(words, capture_output=True, text=True, timeout=60)
        assert "success=True" in called.stdout


@needs_ros2
def test_ros2_run(bench):
    for words in documented("ros2", "run", "misoid_nodes"):
        bench.start(*words)
    bench.until(
        lambda: bench.samples > 100 and bench.gains()["forward"] == pytest.approx(1, abs=0.5)
    )
