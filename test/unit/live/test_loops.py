"""An input that a controller makes from the output."""

import pytest

from misoid_nodes.live.context import find_loop
from test.helpers.memory_fleet import Graph, MemoryFleet
from test.helpers.publishers import speed_loop

NODES = {
    "/motor": (["/effort"], ["/speed"]),
    "/pid": (["/speed", "/setpoint", "/clock"], ["/effort"]),
    "/planner": ([], ["/setpoint"]),
}


def run(seconds, **effort):
    document = {"rate": 50, "output": "/speed", "inputs": {"effort": {"topic": "/effort"} | effort}}
    return MemoryFleet(document, speed_loop(), others=NODES).run(seconds)


def test_a_loop_is_named_with_its_controller_and_its_setpoint():
    fleet = run(8, taps=20)
    assert fleet.models()["effort"].verdict == "in a loop"
    assert "through /pid" in fleet.said("effort") and "such as /setpoint." in fleet.said("effort")


@pytest.mark.parametrize("others", [NODES, {}])
def test_without_a_reference_the_samples_show_the_loop_whatever_the_graph_does(others):
    document = {"rate": 50, "output": "/speed", "inputs": {"effort": "/effort"}}
    model = MemoryFleet(document, speed_loop(), others=others).run(30).models()["effort"]
    assert model.feedback and model.direct and model.verdict in ("good", "still learning")
    assert model.gain == pytest.approx(2, abs=0.3)


def test_a_reference_gives_the_plant():
    fleet = run(30, reference="/setpoint:data")
    model = fleet.models()["effort"]
    assert model.instrumented and model.gain_stderr < 0.2
    assert model.gain == pytest.approx(2, abs=0.2)
    assert "reaches it" not in fleet.said("effort")


@pytest.mark.parametrize(
    ("between", "way"),
    [
        ({"/filter": (["/y"], ["/clean"]), "/pid": (["/clean"], ["/u"])}, ["/filter", "/pid"]),
        ({"/monitor": (["/y"], ["/diagnostics"]), "/pid": (["/diagnostics"], ["/u"])}, None),
        ({"/misoid/misoid_excite_7": (["/y"], ["/u"])}, None),
    ],
)
def test_a_way_leads_through_signals_and_not_through_onlookers(between, way):
    loop = find_loop(Graph("/misoid", between), "/y", "/u")
    assert (loop and loop.nodes) == way
