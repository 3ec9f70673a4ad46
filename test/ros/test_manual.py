"""The manual's live commands, against a robot with a TurtleBot3's topics.

They are as written, but that the nodes follow /clock, and the page takes any port.
"""

import os
import shutil
import sys

import pytest

from misoid_nodes import Model
from test.helpers import ROOT
from test.helpers.manual import blocks, documented
from test.helpers.marks import needs_ros2, thorough, wiring
from test.helpers.processes import MISOID
from test.helpers.publishers import turtlebot

pytestmark = wiring
GAINS = {"forward": 1.0, "turn": 0.08}


@pytest.fixture
def namespace():
    return "/misoid"


@pytest.fixture(autouse=True)
def activated(monkeypatch):
    """`ros2` finds the package, and its scripts find this Python."""
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    monkeypatch.setenv("AMENT_PREFIX_PATH", sys.prefix, prepend=os.pathsep)


@pytest.fixture
def robot(bench):
    (bench.folder / "fleet.yaml").write_text(blocks(ROOT / "docs/bag.md", "yaml")[0])
    bench.play(turtlebot(), "")


def see(bench, words, text):
    """Run a command until it has printed the text."""
    before, process = len(bench.log), bench.start("env", "PYTHONUNBUFFERED=1", *words)
    bench.until(lambda: text in bench.log[before:])
    return process


def test_up_view_and_status_show_and_save_the_gains(robot, bench):
    ((_, *up),) = (each for each in documented("misoid", "up") if "fleet.yaml" in each)
    ((_, *view),) = documented("misoid", "view")
    bench.start(*MISOID, *up, "--use-sim-time")
    bench.start(*MISOID, *view, "--port", 0)
    bench.finds(GAINS)
    gains = bench.pause()

    def on_the_page():
        inputs = bench.page_state(bench.address())["inputs"]
        return {each["name"]: float(each["figures"].split()[1]) for each in inputs}

    bench.until(lambda: on_the_page() == pytest.approx(gains, rel=0.001))
    commands = [words[1:] for words in documented("misoid", "status")]
    started = [bench.start(*MISOID, *words) for words in commands if "--watch" not in words]
    assert [bench.ended(each) for each in started] == [0] * len(started), bench.log
    assert '"nodes": {' in bench.log and bench.log.count("rate (Hz)") == len(started) - 1
    (watch,) = (words for words in commands if "--watch" in words)
    assert bench.stop(see(bench, [*MISOID, *watch], "rate (Hz)")) == 130
    saved = Model.load(bench.folder / "live.json")
    assert {n: e.gain for n, e in saved.inputs.items()} == gains
    assert "Verdicts" in (bench.folder / "live.html").read_text()


def test_each_simulated_robot_has_the_joints_and_takes_the_commands_that_are_asked_for(bench):
    from sensor_msgs.msg import JointState

    joints = {
        "base": ["wheel_left_joint", "wheel_right_joint"],
        "arm": ["shoulder_joint", "elbow_joint"],
    }
    robots = {f"/simulated{n}": e for n, (_, *e) in enumerate(documented("misoid", "simulate"))}
    started = {n: bench.start(*MISOID, *words, "--namespace", n) for n, words in robots.items()}
    for space, words in robots.items():
        states, topic = bench.listen(JointState, f"{space}/joint_states"), f"{space}/cmd_vel"
        assert bench.until(states)[-1].name == joints[words[1]]
        if "--command" in words:
            topic = f"{space}/forward_{words[words.index('--command') + 1]}_controller/commands"
        bench.until(lambda topic=topic: bench.node.count_subscribers(topic))
        if "--drive" in words:
            bench.until(lambda states=states: abs(states()[-1].velocity[0]) > 1)
        else:
            assert states()[-1].velocity[0] == 0
        assert f"{'is driven on' if '--drive' in words else 'waits for'} {topic};" in bench.log
        assert bench.stop(started[space]) == 0


def test_ros2_run_starts_nodes_that_learn_the_gain(bench):
    """Where there is no `ros2`, the scripts that it would find are run."""
    bench.play(turtlebot(turning=0.0), "")
    for *start, role, words in ((*e[:4], e[4:]) for e in documented("ros2", "run", "misoid_nodes")):
        script = (
            (*start, role) if shutil.which("ros2") else (sys.executable, ROOT / "scripts" / role)
        )
        bench.start(*script, *words, "-p", "use_sim_time:=true")
    bench.learns(lambda: bench.gains() == {"forward": pytest.approx(1, abs=0.01)})


@thorough
@needs_ros2
def test_ros2_launch_topic_and_service(robot, bench):
    bench.start(*documented("ros2", "launch")[0], "use_sim_time:=true")
    bench.finds(GAINS)
    for words in documented("ros2", "topic"):
        see(bench, [*words, "--no-daemon", "--spin-time", "3"], "\n---").terminate()
    for words in documented("ros2", "param"):
        see(bench, [*words, "--no-daemon", "--spin-time", "3"], "successful")
    for words in documented("ros2", "service"):
        assert "success=True" in bench.run(*words).stdout
