"""Signals as robots really send them give the same answer live and from their recording."""

import json

import pytest

from misoid_nodes.simulation.robots import Base, Driver
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import (
    GAINS,
    awkward_wheel,
    simulated_base,
    two_commands,
    two_commands_fleet,
)

SPEED = {"field": "velocity[left]"}
ANGLE = {"field": "position[left]"}


def fleet_file(output, command=None, rate=25):
    drive = {"topic": "/command", "field": "twist.linear.x"} | (command or {})
    return {"rate": rate, "output": {"topic": "/joints"} | output, "inputs": {"drive": drive}}


def recording(fleet, document, folder):
    """The arguments that fit what a fleet has heard with its own file."""
    (folder / "fleet.yaml").write_text(json.dumps(document))
    return "fit", fleet.save_bag(folder / "bag"), "--config", folder / "fleet.yaml"


@pytest.mark.parametrize(
    ("habit", "output", "command"),
    [
        ("names", SPEED, None),
        (
            "introspection",
            {"topic": "/data/values", "field": "data[state_interface.left/velocity]"},
            None,
        ),
        ("bursts", SPEED, None),
        ("released", SPEED, {"timeout": 0.2, "after_timeout": 0}),
        ("none", ANGLE | {"transform": ["unwrap", "derivative"], "scale": 0.05}, None),
    ],
)
def test_it_gives_the_plant(habit, output, command, misoid, tmp_path):
    document = fleet_file(output, command)
    fleet = MemoryFleet(document, awkward_wheel(habit)).run(20)
    model = fleet.models()["drive"]
    assert (model.verdict, model.gain) == ("good", pytest.approx(2, rel=0.05))
    model = misoid.json(*recording(fleet, document, tmp_path))
    assert model["inputs"]["drive"]["gain"] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("habit", "output", "words"),
    [
        ("names", {"field": "velocity[0]"}, "a different entry in different messages"),
        ("two publishers", SPEED, "two publishers that disagree"),
        ("bare bursts", {"field": "data"}, "come in bursts"),
        ("mixed clocks", SPEED, "if the clocks differ"),
        ("none", ANGLE, "an angle that wraps"),
    ],
)
def test_it_says_why_it_cannot_tell(habit, output, words, misoid, tmp_path):
    fleet = MemoryFleet(fleet_file(output), awkward_wheel(habit)).run(12)
    assert words in fleet.said("fusion") + fleet.said("drive")
    assert fleet.models()["drive"].verdict == "suspect data"
    misoid(*recording(fleet, fleet_file(output), tmp_path))
    assert words in misoid.out + misoid.err
    assert " good" not in misoid.out


def test_a_rate_that_blurs_the_response_is_told_a_better_one():
    fleet = MemoryFleet(fleet_file(SPEED, rate=10), awkward_wheel("none"))
    assert "set rate: " in fleet.run(25).models()["drive"].advice


def test_an_angle_is_found_to_integrate_unless_that_is_ruled_out():
    angle = ANGLE | {"transform": ["unwrap"]}
    fleet = MemoryFleet(fleet_file(angle), awkward_wheel("none")).run(40)
    assert fleet.overview.fleet.integrators == 1
    assert fleet.gains() == {"drive": pytest.approx(20 * 2, rel=0.05)}
    fleet = MemoryFleet(fleet_file(angle | {"integrators": 0}), awkward_wheel("none"))
    fleet.run_until(lambda: fleet.models()["drive"].verdict == "does not settle", 40)
    assert "set integrators: 1" in fleet.models()["drive"].advice


def test_a_product_of_functions_is_learned_and_a_term_from_the_outputs_topic_says_so():
    side = {"topic": "/left", "transform": ["sign"]}
    inputs = {
        "left": {"topic": "/left", "transform": ["abs"], "times": side, "taps": 10},
        "right": {"topic": "/right", "taps": 10},
        "drag": {"topic": "/imu", "field": "angular_velocity.z", "transform": ["square"]},
    }
    inputs["drag"]["taps"] = 1
    fleet = MemoryFleet(two_commands_fleet(inputs=inputs), two_commands()).run(30)
    models = fleet.models()
    assert {name: models[name].gain for name in GAINS} == pytest.approx(GAINS, rel=0.05)
    assert "no simulation from the commands alone" in models["drag"].advice
    assert models["drag"].verdict != "suspect data" and "no simulation" not in models["left"].advice


@pytest.mark.parametrize("order", [1, -1])
def test_the_output_under_another_name_is_never_a_good_input(order):
    output, echo = ["/joint_states:velocity[wheel_right_joint]", "/joint_states:velocity[1]"][
        ::order
    ]
    document = {"rate": 20, "output": output, "inputs": {"echo": echo}}
    fleet = MemoryFleet(document, simulated_base(Base(), Driver(0, mix=["cruising"]))).run(3)
    for _ in range(12):
        assert "suspect data. It is made from the output's own" in fleet.run(1).said("echo")
