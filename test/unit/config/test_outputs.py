"""A fleet file with several outputs."""

import pytest

from misoid_nodes import InputError
from misoid_nodes.config.document import load_fleet

ROBOT = """\
rate: 20
inputs:
  left:  {topic: /cmd, field: "data[0]", taps: auto, curve: auto}
  right: {topic: /cmd, field: "data[1]", taps: 7, delay: 3}
outputs:
  speed: {topic: /odom, field: twist.twist.linear.x}
  yaw:   {topic: /imu, field: angular_velocity.z, from: [left, right]}
  sway:  {topic: /imu, field: linear_acceleration.y, from: [yaw]}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "fleet.yaml").write_text(text)
        return load_fleet(tmp_path / "fleet.yaml")

    return load


def filters(fleet):
    return {p.name: {e.name: (e.taps, e.delay) for e in p.modules} for p in fleet.problems}


def test_all_the_inputs_drive_an_output_unless_it_names_others_and_an_output_is_a_sample_late(load):
    wheels = {"left": ("auto", 0), "right": (7, 3)}
    fleet = load(ROBOT)
    assert filters(fleet) == {"speed": wheels, "yaw": wheels, "sway": {"yaw": ("auto", 1)}}
    assert fleet.problems[2].inputs[0].signal == fleet.problems[1].output


@pytest.mark.parametrize(
    "text", ["[yaw: {delay: 0}, right: {taps: 2}]", "{yaw: {delay: 0}, right: {taps: 2}}"]
)
def test_a_link_may_have_settings_of_its_own(load, text):
    found = filters(load(ROBOT.replace("[yaw]", text)))
    assert found["sway"] == {"yaw": ("auto", 0), "right": (2, 3)}
    assert found["yaw"]["right"] == (7, 3)


def test_a_reference_may_be_an_input_by_its_name(load):
    (link,) = load(ROBOT.replace("[yaw]", "[yaw: {reference: [left, /goal]}]")).problems[2].inputs
    assert [each.source for each in link.references] == ["/cmd:data[0]", "/goal:data"]


def test_an_input_that_drives_nothing_is_warned_of(load):
    text = ROBOT.replace("[left, right]", "[left]").replace("linear.x}", "linear.x, from: left}")
    assert "right" in load(text).warnings[0] and not load(ROBOT).warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[yaw]", "[yew]", "outputs.sway.from: no input or output 'yew'; did you mean 'yaw'"),
        ("[yaw]", "[sway]", "sway cannot drive itself"),
        ("[yaw]", "[]", "nothing drives sway"),
        ("[yaw]", "[yaw, yaw]", "expected a list of different names"),
        ("[yaw]", "[yaw: 3]", "expected a list of different names"),
        ("[yaw]", "[yaw: {tabs: 3}]", "outputs.sway.from.yaw.tabs: unknown setting"),
        ("speed:", "left:", "'left' is both an input and an output"),
        ("speed:", "fusion:", "'fusion' is taken"),
        ("outputs:", "output: /y\noutputs:", "move the output into outputs"),
        ("/odom, field: twist.twist.linear.x", '/cmd, field: "data[0]"', "speed: the input left"),
    ],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(ROBOT.replace(old, new))


def test_a_loop_needs_a_delay(load):
    looped = ROBOT.replace("[left, right]", "[left, sway: {delay: 0}]")
    assert filters(load(looped))["yaw"]["sway"] == ("auto", 0)
    with pytest.raises(InputError, match="the loop (yaw → sway → yaw|sway → yaw → sway) has no"):
        load(looped.replace("[yaw]", "[yaw: {delay: 0}]"))
