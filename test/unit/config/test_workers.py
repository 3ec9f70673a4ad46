"""The nodes of a fleet with several outputs, and what they start from."""

import copy

import pytest

from misoid_nodes import InputError
from misoid_nodes.config.document import make_fleet
from misoid_nodes.config.nodes import plan_nodes, read_parameters, workers_of
from misoid_nodes.live.storage import check_starting_model
from test.helpers.network_plants import network_of

FLEET = {
    "rate": 10,
    "inputs": {name: {"topic": f"/{name}", "taps": 2} for name in "abcd"},
    "outputs": {name: {"topic": f"/{name}"} for name in "xyz"},
}


def with_outputs(**outputs):
    document = copy.deepcopy(FLEET)
    for name, settings in outputs.items():
        document["outputs"][name] = {"topic": f"/{name}"} | settings
    return document


def seats(document, host=""):
    """What each node reads from its parameters, by its label and the output."""
    return {
        (plan.label, each.problem): each
        for plan in plan_nodes(make_fleet(document), host)
        for each in workers_of(plan.role, read_parameters(plan.role, plan.parameters), plan.name)
    }


def test_four_inputs_and_three_outputs_take_seven_nodes():
    found = seats(FLEET)
    assert {node for node, _ in found} == {*"abcd", "x/fusion", "y/fusion", "z/fusion"}
    assert [each.namespace for (node, _), each in found.items() if node == "a"] == [
        "/misoid/x",
        "/misoid/y",
        "/misoid/z",
    ]


def test_a_link_from_an_output_is_learned_by_that_outputs_node():
    found = seats(with_outputs(y={"from": ["a", "x"]}))
    (link,) = found["x/fusion", "y"].inputs
    assert (link.signal.topic, link.linked, link.module.delay) == ("/x", True, 1)
    assert found["y/fusion", "y"].nodes == ("a", "x")


def test_adding_an_output_keeps_what_the_others_checkpoints_must_match():
    before, after = seats(FLEET), seats(with_outputs(w={"from": ["x", "b"]}))
    assert all(after[key].identity == each.identity for key, each in before.items())
    changed = seats(with_outputs(y={"from": ["a"]}))
    assert changed["a", "x"].identity == before["a", "x"].identity
    assert changed["a", "y"].identity != before["a", "y"].identity


def test_an_output_keeps_its_identity_when_it_moves_from_output_to_outputs():
    alone = seats({"rate": 10, "inputs": FLEET["inputs"], "output": {"topic": "/x"}})
    among = seats(FLEET)
    assert alone["fusion", ""].identity == among["x/fusion", "x"].identity
    assert alone["a", ""].identity == among["a", "x"].identity


def test_an_input_runs_on_the_host_of_the_first_output_that_it_drives():
    document = with_outputs(x={"from": ["a"], "host": "left"}, y={"host": "right"})
    assert {node for node, _ in seats(document, "left")} == {"x/fusion", "a"}
    assert {node for node, _ in seats(document, "right")} == {"y/fusion", *"bcd"}


def test_outputs_may_share_a_node_and_too_many_processes_are_refused():
    rooms = {f"room{k}": {"topic": f"/room{k}"} for k in range(40)}
    with pytest.raises(InputError, match="44 processes.*same `node:`"):
        seats(FLEET | {"outputs": rooms})
    shared = {name: each | {"node": "floor"} for name, each in rooms.items()}
    assert {node for node, _ in seats(FLEET | {"outputs": shared})} == {*"abcd", "floor"}


def test_a_fleet_starts_from_the_outputs_that_a_saved_network_has(tmp_path):
    network = network_of({"x": {name: [1, 0.5] for name in "abcd"}})
    network.save(tmp_path / "network.json")
    network.outputs["x"].save(tmp_path / "one.json")
    check_starting_model(make_fleet(FLEET | {"model": "network.json"}, tmp_path))
    with pytest.raises(InputError, match="only one of .* has several outputs"):
        check_starting_model(make_fleet(FLEET | {"model": "one.json"}, tmp_path))
    others = {"model": "network.json", "outputs": {"w": {"topic": "/w"}}}
    with pytest.raises(InputError, match="has none of the fleet's outputs"):
        check_starting_model(make_fleet(FLEET | others, tmp_path))
