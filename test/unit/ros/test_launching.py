"""What the launch files start, worked out without `launch`. `test/ros` runs them under it."""

import json

import pytest

from misoid_nodes import InputError
from misoid_nodes.config.nodes import read_parameters, workers_of
from misoid_nodes.ros.launching import building_launch, demo_launch, fleet_launch, node_arguments
from test.helpers import ROOT

DIRECT, INCLUDED = ["ros2", "launch", "misoid_nodes", "fleet.launch.py"], ["ros2", "bring_up.py"]
FLEET = {
    "rate": 20,
    "output": {"topic": "imu", "field": "angular_velocity.z", "host": "base"},
    "inputs": {"left": {"topic": "left", "host": "base"}, "right": {"topic": "/r", "host": "arm"}},
}


@pytest.fixture
def launch(tmp_path):
    def planned(command=DIRECT, fleet=FLEET, **given):
        (tmp_path / "fleet.yaml").write_text(json.dumps(fleet))
        return fleet_launch({"config": str(tmp_path / "fleet.yaml"), **given}, command)

    return planned


def names(launch):
    return [each.label for each in launch.plans]


def test_by_default_every_node_starts_on_the_machines_time(launch):
    found = launch()
    assert names(found) == ["fusion", "left", "right"] and not (found.notes or found.options)
    assert not any("use_sim_time" in each.parameters for each in found.plans)
    assert all(each.parameters["use_sim_time"] for each in launch(use_sim_time="True").plans)


def test_a_host_starts_its_share(launch):
    assert [names(launch(host=each)) for each in ("base", "arm")] == [["fusion", "left"], ["right"]]


def test_an_unknown_host_is_a_slip_unless_it_is_an_including_files_own_argument(launch):
    with pytest.raises(InputError, match="did you mean 'base'"):
        launch(host="bsae")
    found = launch(INCLUDED, host="192.0.2.7")
    assert len(found.plans) == 3 and "has no host '192.0.2.7'" in found.notes[0]
    assert names(launch(INCLUDED, host="arm")) == ["right"]


@pytest.mark.parametrize(
    ("pushed", "given", "robot"),
    [
        ("", "", ""),
        ("/one", "", "/one"),
        ("", "two", "/two"),
        ("/site", "two", "/site/two"),
        ("/site", "/two", "/two"),
        ("/site/two", "two", "/site/two"),
    ],
)
def test_the_fleet_and_its_relative_topics_lie_in_the_robots_namespace(
    pushed, given, robot, launch
):
    plans = launch(ros_namespace=pushed, namespace=given).plans
    assert {each.namespace for each in plans} == {f"{robot}/misoid"}
    assert [each.parameters["topic"] for each in plans] == [f"{robot}/imu", f"{robot}/left", "/r"]


def test_remaps_are_meant_in_the_robots_namespace_and_rename_no_node(launch):
    remaps = [("left", "right"), ("/tf", "tf"), ("__ns", "/other")]
    options = launch(namespace="one", ros_remaps=remaps, enclave="/e").options
    assert " ".join(options) == "--enclave /e -r /one/left:=/one/right -r /tf:=/one/tf"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fleet": FLEET | {"rat": 1}}, "did you mean 'rate'"),
        ({"fleet": FLEET | {"model": "none.json"}}, "none.json"),
        ({"use_sim_time": "maybe"}, "use_sim_time: got"),
        ({"namespace": "a b"}, "namespace: got"),
        ({"global_params": [("deadline", -1)]}, "deadline: got -1"),
    ],
)
def test_what_would_stop_a_node_stops_the_launch(given, cause, launch):
    with pytest.raises(InputError, match=cause):
        launch(**given)


def test_a_robots_own_parameters_and_files_are_let_through(launch):
    assert len(launch(global_params=[("robot_model", "rover"), "params.yaml"]).plans) == 3


def test_a_node_is_respawned_and_its_parameters_are_its_settings(launch):
    arguments = node_arguments(launch().plans[1], ["-r", "a:=b"])
    assert arguments["respawn"] and arguments["ros_arguments"] == ["-r", "a:=b"]
    assert (arguments["namespace"], arguments["name"]) == ("/misoid", "left")
    assert arguments["arguments"] == ["-m", "misoid_nodes.ros.main", "estimator", "--supervised"]
    (seat,) = workers_of(
        "estimator", read_parameters("estimator", *arguments["parameters"]), "left"
    )
    assert (seat.rules.rate, seat.inputs[0].signal.topic) == (20, "/left")


def test_the_buildings_floors_share_its_nodes_and_one_simulates_it():
    def floor(host):
        return building_launch(ROOT / "config/building.yaml", host, ["building.launch.py"])

    floors, whole = [floor(each) for each in ("ground", "first", "second")], floor("")
    assert sorted(name for each in floors for name in names(each)) == sorted(names(whole))
    assert [len(each.verbs) for each in (whole, *floors)] == [1, 1, 0, 0]
    assert whole.verbs[0].arguments == ["-m", "misoid_nodes", "simulate", "building"]
    assert len({node_arguments(e, ())["exec_name"] for e in whole.plans}) == len(whole.plans)
    with pytest.raises(InputError, match="did you mean 'first'"):
        floor("frist")


def test_the_demo_has_a_plant_a_fusion_node_and_twenty_estimators():
    roles = [each.role for each in demo_launch().plans]
    assert roles == ["plant", "fusion", *["estimator"] * 20]
