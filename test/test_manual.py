"""The manual's examples work, and its reference is the code's. `ros/` runs the live commands."""

import re
import subprocess
import sys

import numpy as np
import pytest
import yaml
from manual import PAGES, SETTINGS, blocks, commands, needs_ros, settings_page
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from support import ROOT

import misoid_nodes
from misoid_nodes import estimation
from misoid_nodes.cli.main import _VERBS
from misoid_nodes.config.fleet import make_fleet
from misoid_nodes.config.nodes import plan_nodes

FLEET = blocks(ROOT / "README.md", "yaml")[0]
REFERENCE = (ROOT / "docs/reference.md").read_text()


def write_drive(path, plant, rng):
    """A bag with a TurtleBot3's topics and types."""
    store = get_typestore(Stores.ROS2_JAZZY)
    make = {name.rsplit("/")[-1]: kind for name, kind in store.types.items()}
    with rosbag2.Writer(path, version=9) as writer:
        kinds = {"/cmd_vel": "TwistStamped", "/joint_states": "JointState"}
        topics = [
            writer.add_connection(topic, make[kind].__msgtype__, typestore=store)
            for topic, kind in kinds.items()
        ]
        for k, ((forward, turn), speed) in enumerate(zip(*plant.simulate(300, rng), strict=True)):
            now = 10**18 + k * 50_000_000
            header, empty = make["Header"](make["Time"](*divmod(now, 10**9)), ""), np.empty(0)
            twist = make["Twist"](make["Vector3"](forward, 0, 0), make["Vector3"](0, 0, turn))
            joints = (["wheel_left_joint", "wheel_right_joint"], empty, np.array([0, speed]), empty)
            messages = (make["TwistStamped"](header, twist), make["JointState"](header, *joints))
            for topic, message in zip(topics, messages, strict=True):
                writer.write(topic, now, store.serialize_cdr(message, topic.msgtype))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_and_programs_on_a_page_run(page, misoid, plant, rng, table, monkeypatch):
    monkeypatch.chdir(table.parent)
    table.rename("run.csv")
    for bag in ("my_bag", "other_bag"):
        write_drive(bag, plant, rng)
    if page.name == "README.md":
        (table.parent / "fleet.yaml").write_text(FLEET)
    for words in commands(page):
        if words[0] == "misoid" and not needs_ros(words):
            assert misoid(*words[1:]) == 0, misoid.err
            assert "warning" not in misoid.err
        elif words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    for program in blocks(page, "python"):
        result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
        assert result.returncode == 0, result.stderr


def test_each_fleet_file_or_part_of_one_gives_nodes():
    for text in (text for page in PAGES for text in blocks(page, "yaml")):
        assert len(plan_nodes(make_fleet(yaml.safe_load(FLEET) | yaml.safe_load(text)))) >= 2


def test_the_settings_page_is_the_schema():
    assert SETTINGS.read_text() == settings_page(), "run python test/manual.py"


def test_the_reference_has_each_verb_public_name_and_key_of_a_model(misoid, table):
    model = misoid.json("fit", table, "--inputs", "a,b", "--output", "y", "--taps", 3)
    for name in [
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
