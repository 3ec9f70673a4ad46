"""A fleet of one output: learning, its services, restarts, and what its nodes say."""

import re

import numpy as np
import pytest

from misoid_nodes.cli import status
from misoid_nodes.cli.main import _parse
from misoid_nodes.errors import InputError
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import GAINS, two_commands, two_commands_fleet

FOUND = pytest.approx(GAINS, rel=0.02)


def start(folder=None, robot=None, **changes):
    return MemoryFleet(two_commands_fleet(**changes), robot or two_commands(), folder)


def shown(fleet, capsys, *options):
    """What `misoid status` prints."""
    status.show(fleet.overview, _parse(["status", *map(str, options)]))
    return capsys.readouterr().out


def states(fleet):
    return {each.values["state"] for each in fleet.overview.health().values()}


def test_it_learns_the_plant_and_says_so_once(capsys):
    fleet = start().run(2)
    assert "the change alarm is not ready" in shown(fleet, capsys)
    model = fleet.run(30).overview.result().only
    assert fleet.gains() == FOUND and model.offset == pytest.approx(0.3, abs=0.01)
    assert [each.verdict for each in model.inputs.values()] == ["good"] * 2
    health = fleet.overview.health()
    assert {name: (e.level, e.message) for name, e in health.items()} == dict.fromkeys(
        ["fusion", *GAINS], ("ok", "learning")
    )
    assert float(health["left"].values["rate"]) == pytest.approx(20)
    assert float(health["left"].values["lag"]) < 0.1
    assert fleet.logged("learning has begun") == 1
    (line,) = (each for each in fleet.log if each.startswith("left: good"))
    assert re.match(r"left: good, gain (1\.9|2)", line)


def test_pause_freezes_it_reset_forgets_and_resume_learns_again():
    fleet = start().run(10)
    fleet.call("pause")
    samples = fleet.run(1).overview.fleet.samples
    assert fleet.run(3).overview.fleet.samples == samples and states(fleet) == {"paused"}
    assert fleet.errors[-1].complete.all() and not fleet.errors[-1].learned.any()
    fleet.call("reset")
    assert fleet.run(1).gains() == {"left": 0, "right": 0}
    fleet.call("resume")
    assert fleet.run(20).gains() == FOUND and states(fleet) == {"learning"}


def test_it_starts_from_its_saved_model_and_sets_its_checkpoints_aside(tmp_path, capsys):
    fleet, saved, report = start(tmp_path).run(30), tmp_path / "m.json", tmp_path / "r.html"
    shown(fleet, capsys, "--save", saved, "--report", report)
    assert "Verdicts" in report.read_text()
    gains = fleet.gains()
    fleet.launch(two_commands_fleet(model=str(saved), paused=True))
    assert fleet.run(10).gains() == gains and fleet.overview.fleet.samples == 0
    errors = np.concatenate([each.values[each.complete] for each in fleet.errors])[-40:]
    assert np.abs(errors).max() < 0.3
    assert len(list(tmp_path.rglob("*.aside-*"))) == 3
    assert {"paused", "good"} <= set(shown(fleet, capsys).split())
    assert "mostly a checkpoint's or a saved one" in fleet.overview.stars[""].staleness()[0]


@pytest.mark.parametrize("name", ["left", "fusion"])
def test_a_killed_node_loses_at_most_a_checkpoint_interval(name, tmp_path):
    def samples():
        return (fleet.overview.inputs.get(name) or fleet.overview.fleet).samples

    fleet = start(tmp_path, checkpoint_interval=2).run(10)
    before = samples()
    fleet.kill(name)
    assert fleet.run(5).overview.health()[name].level == "stale"
    awaited = ("right", "waiting for the fusion") if name == "fusion" else ("fusion", "for left")
    assert awaited[1] in fleet.said(awaited[0])
    fleet.start(name)
    fleet.run(1)
    assert samples() >= before - 2 * 20
    assert fleet.run(10).gains() == FOUND and samples() > before + 100
    assert fleet.logged("resumed from its checkpoint") == 1 and not fleet.logged("two nodes")


def test_a_restart_on_another_output_blends_nothing(tmp_path):
    fleet = start(tmp_path).run(10)
    fleet.launch(two_commands_fleet(output="/imu:angular_velocity.x"))
    assert fleet.run(15).gains() == pytest.approx({"left": 0, "right": 1}, abs=0.02)
    assert len(list(tmp_path.rglob("*.aside-*"))) == 3 and not fleet.logged("resumed")


def test_estimators_start_afresh_when_only_the_fusion_node_is_given_another_output(tmp_path):
    fleet = start(tmp_path).run(5)
    fleet.start("fusion", field="angular_velocity.x")
    assert fleet.run(12).gains() == pytest.approx({"left": 0, "right": 1}, abs=0.02)
    assert "since the fleet's output or inputs have changed" in fleet.said("left")


def test_a_damaged_checkpoint_is_set_aside_whole(tmp_path):
    fleet = start(tmp_path).run(1)
    fleet.kill("left")
    (path,) = tmp_path.rglob("left.npz")
    path.write_bytes(b"not a checkpoint")
    fleet.start("left")
    assert "the checkpoint is set aside" in fleet.run(1).said("left")
    assert [each.read_bytes() for each in tmp_path.rglob("*.aside-*")] == [b"not a checkpoint"]


def test_a_skew_a_missing_input_and_a_blocked_folder_are_named(tmp_path):
    (tmp_path / "blocked").touch()
    inputs = {"left": "/left", "silent": "/rigth"}
    fleet = start(tmp_path / "blocked", two_commands(5.0), on_missing="continue", inputs=inputs)
    assert "header stamps are 5.00 s ahead" in fleet.run(20).said("fusion")
    assert "learning without the input of silent" in fleet.said("fusion")
    assert "cannot write the checkpoint" in fleet.said("left")
    assert fleet.overview.inputs["left"].samples > 100


def test_nodes_that_disagree_or_share_a_name_are_named():
    fleet = start()
    fleet.start("right", rate=10.0)
    assert "right has rate=10 and fusion has rate=20" in fleet.run(3).said("fusion")
    fleet.start("right")
    assert fleet.run(20).gains() == FOUND
    fleet.start("left", "twin")
    assert "two nodes are named left" in fleet.run(3).said("fusion")


def test_estimators_learn_all_to_all_with_no_fusion_node():
    inputs = {name: f"/{name}" for name in GAINS}
    output = "/imu:angular_velocity.x"  # The paper's model has no offset.
    fleet = start(method="paper", topology="all_to_all", output=output, inputs=inputs).run(10)
    assert fleet.overview.health().keys() == GAINS.keys()
    assert fleet.gains() == pytest.approx({"left": 0, "right": 1}, abs=0.05)


def test_a_clock_that_jumps_back_keeps_the_model_and_one_that_is_corrected_is_no_jump():
    fleet = start().run(15)
    fleet.stamp -= 150_000_000
    assert not fleet.run(1).logged("time jumped back")
    samples = fleet.overview.fleet.samples
    fleet.stamp -= 10 * 10**9
    assert fleet.run(15).logged("time jumped back") == 3
    assert fleet.gains() == FOUND and fleet.overview.fleet.samples > samples + 100


@pytest.mark.parametrize("own_timeout", [False, True])
def test_a_dead_sensor_teaches_nothing_and_status_names_it_first(own_timeout, capsys):
    """Under the fleet's timeout its publisher only falls silent. Under its own, that goes."""
    output = {"topic": "/imu", "field": "angular_velocity.z"}
    fleet = start(timeout="never", output=output | ({"timeout": "never"} if own_timeout else {}))
    fleet.run(5).robot = (sent[:2] for sent in fleet.robot)
    if own_timeout:
        fleet.drop_publishers("/imu")
    count = len(fleet.run(1).errors)
    later = fleet.run(4).errors[count:]
    assert later and not any(each.learned.any() for each in later)
    assert shown(fleet, capsys).startswith("nothing comes on /imu,")
    assert fleet.overview.stars[""].staleness() == ["Nothing has come on /imu for 5 s."]


def test_with_no_robot_there_are_no_gains_and_with_no_node_nothing_is_saved(tmp_path, capsys):
    fleet = MemoryFleet(two_commands_fleet())
    fleet.kill("right")
    with pytest.raises(InputError, match="only a checkpoint's or a saved one"):
        fleet.run(2).overview.stars[""].staleness()
    with pytest.raises(InputError, match="nothing is written, since right did not answer"):
        shown(fleet, capsys, "--save", tmp_path / "m.json")
