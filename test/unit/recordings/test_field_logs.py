"""Each log in ../shared/field_logs gives its plant, or the message that its README asks for."""

import pytest

from test.helpers.measured_data import DATA, needs_data

pytestmark = needs_data
LOGS = DATA.parent / "field_logs"
TABLE = ("--inputs", "command", "--output", "speed")
BAG = ("--inputs", "/cmd_vel:linear.x", "--output", "/speed:data")
DRAFT = None
PLANTS = {
    "no_header": DRAFT,
    "time_other_name": DRAFT,
    "scope_struct": DRAFT,
    "topic_echo_csv": DRAFT,
    "draft_controller_state": DRAFT,
    "draft_whole_robot": DRAFT,
    "draft_stamp_fields": DRAFT,
    "draft_columns": DRAFT,
    "introspection": DRAFT,
    "slow_commands": BAG,
    "wrap_spikes": BAG,
    "saturated_command": BAG,
    "json_channel": ("--inputs", "/cmd_vel:data", "--output", "/speed:data"),
    "row_per_joint": ("--inputs", "command[left]", "--output", "speed[left]"),
    "same_column_names": ("--inputs", "command:field.data", "--output", "speed:field.data"),
    "starts_at_step": (*TABLE, "--before", "command=0"),
    "file_per_run": TABLE,
    "serial_messages": TABLE,
    "serial_plotter": TABLE,
    "row_per_reading": TABLE,
}


def data(case):
    folder = LOGS / case
    return [folder] if (folder / "metadata.yaml").exists() else sorted(folder.iterdir())


@pytest.mark.parametrize("case", PLANTS)
def test_it_gives_the_plant(case, misoid, tmp_path):
    words = PLANTS[case] or ("--config", tmp_path / "fleet.yaml")
    if PLANTS[case] is DRAFT:
        assert misoid("inspect", *data(case), "--save", words[1]) == 0
    model = misoid.json("fit", *data(case), *words)
    (found,) = model["inputs"].values()
    assert (found["gain"], found["verdict"]) == (pytest.approx(2, rel=0.05), "good")
    assert (model["sample_time"], found["dead_time"]) == pytest.approx((0.05, 0.1))
    assert found["rise_time"] == pytest.approx(0.14, rel=0.15)
    assert model["samples"] >= 380 or case == "starts_at_step"
    assert "damaged" not in misoid.err


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("row_per_joint", "'joint'"),
        ("starts_at_step", "--before command=0"),
        ("serial_messages", "2 lines of words"),
        ("topic_echo_yaml", "ros2 bag record"),
        ("simulink_dataset", "Simulink.SimulationData.Dataset"),
    ],
)
def test_it_says_what_is_the_matter(case, words, misoid):
    misoid("fit", *data(case), *TABLE)
    assert words in misoid.out + misoid.err


def test_a_plant_that_is_switched_on_has_its_gain(misoid):
    model = misoid.json("fit", *data("start_up"), *TABLE)
    assert model["inputs"]["command"]["gain"] == pytest.approx(2, rel=0.2)


def test_a_lively_hold_out_is_no_change(misoid):
    assert misoid.json("fit", *data("lively_holdout"), *TABLE)["warnings"] == []
