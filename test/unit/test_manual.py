"""The manual's examples work, and its reference is the code's. `test/ros` runs the live ones."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml

import misoid_nodes
from misoid_nodes import estimation
from misoid_nodes.cli.main import _VERBS
from misoid_nodes.config.document import make_fleet
from misoid_nodes.config.nodes import plan_nodes
from test.helpers import ROOT, axes, control_loops
from test.helpers.bag_writer import BagWriter
from test.helpers.manual import (
    PAGES,
    SETTINGS,
    blocks,
    commands,
    documented,
    needs_ros,
    settings_page,
)

FLEET = yaml.safe_load(blocks(ROOT / "docs/bag.md", "yaml")[0])
REFERENCE = (ROOT / "docs/reference.md").read_text()


def write_drive(path, plant, rng):
    """A bag with a TurtleBot3's topics and types."""
    bag, (inputs, speeds) = BagWriter(), plant.simulate(300, rng)
    yaws = inputs[:, 1] + 0.05 * rng.standard_normal(300)
    for k, ((forward, turn), speed, yaw) in enumerate(zip(inputs, speeds, yaws, strict=True)):
        twist = {"linear": {"x": forward}, "angular": {"z": turn}}
        wheels = {"name": ["wheel_left_joint", "wheel_right_joint"], "velocity": [0, speed]}
        bag.add("/cmd_vel", "geometry_msgs/TwistStamped", k / 20, {"twist": twist})
        bag.add("/joint_states", "sensor_msgs/JointState", k / 20, wheels)
        bag.add(
            "/odom", "nav_msgs/Odometry", k / 20, {"twist": {"twist": {"linear": {"x": speed}}}}
        )
        bag.add("/imu", "sensor_msgs/Imu", k / 20, {"angular_velocity": {"z": yaw}})
    bag.save(path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_and_programs_on_a_page_run(page, misoid, plant, rng, table, monkeypatch):
    monkeypatch.chdir(table.parent)
    table.rename("run.csv")
    for bag in ("my_bag", "other_bag"):
        write_drive(table.parent / bag, plant, rng)
    if page.name == "tuning.md":
        model = control_loops.open_loop(1, control_loops.plant(1))
        replace(model, inputs={"left": model.inputs["u"]}, sample_time=0.05).save("model.json")
    if page.name == "positions.md":
        log = np.transpose([np.arange(6000) / 100, *axes.log(axes.axis("free joint", 0), 0, 60)])
        np.savetxt("joint.csv", log, delimiter=",", header="t,target,torque,angle", comments="")
    for words in commands(page):
        if words[0] == "misoid" and not needs_ros(words):
            assert misoid(*words[1:]) == 0, misoid.err
            assert "warning" not in misoid.err
        elif words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    for program in blocks(page, "python"):
        result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
        assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("words", documented("misoid", "excite"), ids=lambda words: words[2])
def test_each_excitation_is_the_signal_that_its_options_describe(words, misoid, tmp_path):
    def option(name, default=None):
        return (words[words.index(name) + 1] if name in words else default).split(",")

    assert misoid(*words[1:], "--save", tmp_path / "signal.csv") == 0
    header, *rows = (tmp_path / "signal.csv").read_text().splitlines()
    times, *signals = np.loadtxt(rows, delimiter=",").T
    assert header.split(",")[1:] == option("--joints" if "--joints" in words else "--fields")
    assert times == pytest.approx(np.arange(0, float(*option("--duration")), 0.05))
    reach = np.abs(signals).max(axis=1) / np.array(option("--amplitude"), float)
    assert ((reach > 0.8) & (reach <= 1)).all()
    slews = np.abs(np.diff(signals)).max(axis=1) / 0.05
    assert (slews <= np.array(option("--slew", "inf"), float) + 1e-6).all()
    assert abs(np.corrcoef(signals)[0, 1]) < 0.7


def test_each_fleet_file_or_part_of_one_gives_nodes():
    for text in (text for page in PAGES for text in blocks(page, "yaml")):
        part = yaml.safe_load(text)
        usual = FLEET | {"output": None} if "outputs" in part else FLEET
        assert len(plan_nodes(make_fleet(usual | part))) >= 2


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_first_fleet_file_is_the_demos(page):
    demos = yaml.safe_load((ROOT / "config/base.yaml").read_text())
    assert yaml.safe_load(blocks(ROOT / page, "yaml")[0]) == demos


def test_the_settings_page_is_the_schema():
    assert SETTINGS.read_text() == settings_page(), "run python -m test.helpers.manual"


def test_the_reference_has_each_verb_public_name_and_key_of_a_model(misoid, table):
    model = misoid.json("fit", table, "--inputs", "a,b", "--output", "y", "--taps", 3)
    network = misoid.json("fit", table, "--inputs", "a", "--output", "b,y", "--taps", 3)
    for name in [
        *network,
        *_VERBS,
        *misoid_nodes.__all__,
        *estimation.__all__,
        *model,
        *model["inputs"]["a"],
    ]:
        assert re.search(rf"`{name}\b", REFERENCE), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall("^#+ (.*)", target.read_text(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
