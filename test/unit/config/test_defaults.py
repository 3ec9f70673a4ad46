"""What holds when nobody says, in a fleet file, on the command line and in Python."""

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes import fit, fit_network
from misoid_nodes.config.document import make_fleet
from misoid_nodes.config.nodes import node_settings, plan_nodes, read_parameters
from test.helpers.command import save_table


@pytest.mark.parametrize(
    ("fleet", "given", "expected"),
    [
        ({}, {}, ("auto", "auto")),
        ({}, {"taps": "auto"}, ("auto", "auto")),
        ({}, {"curve": "none"}, ("auto", "none")),
        ({}, {"taps": 10}, (10, "none")),
        ({}, {"taps": 10, "curve": "auto"}, (10, "auto")),
        ({"method": "paper"}, {}, (10, "none")),
    ],
)
def test_a_fleet_file_and_its_nodes_agree_on_them(fleet, given, expected):
    fleet = make_fleet(
        {"rate": 20, "output": "/y", "inputs": {"u": {"topic": "/u", **given}}} | fleet
    )
    plan = plan_nodes(fleet)[-1]
    node = node_settings(plan.role, read_parameters(plan.role, plan.parameters), plan.name)
    for module in (fleet.problem.modules[0], node.inputs[0].module):
        assert (module.taps, module.curve) == expected


def test_a_link_with_a_number_of_taps_gets_no_curve():
    outputs = {"y": {"topic": "/y", "from": [{"u": {"taps": 5}}]}, "z": {"topic": "/z"}}
    fleet = make_fleet({"rate": 20, "inputs": {"u": "/u"}, "outputs": outputs})
    assert [each.modules[0].curve for each in fleet.problems] == ["none", "auto"]


@pytest.fixture(scope="module")
def motor():
    """Two commands, of which the first has a dead band of 0.3, and the speed."""
    rng = np.random.default_rng(0)
    commands = rng.uniform(-1, 1, (150, 2)).repeat(6, axis=0)
    drive = commands.sum(axis=1) - np.clip(commands[:, 0], -0.3, 0.3)
    return commands, lfilter([0, 0.4], [1, -0.6], drive) + rng.normal(0, 0.01, len(drive))


@pytest.mark.parametrize("config", [False, True])
@pytest.mark.parametrize(
    ("options", "taps", "bent"),
    [
        ((), None, True),
        (("--curve", "none"), None, False),
        (("--curve", "b"), None, False),
        (("--taps", 12), 12, False),
        (("--method", "paper"), 10, False),
    ],
)
def test_the_command_line_has_the_same(config, options, taps, bent, motor, misoid, tmp_path):
    (tmp_path / "fleet.yaml").write_text("output: y\ninputs: {a: a, b: b}")
    signals = (
        ("--config", tmp_path / "fleet.yaml") if config else ("--inputs", "a,b", "--output", "y")
    )
    found = misoid.json("fit", save_table(tmp_path / "log.csv", *motor), *signals, *options)
    first = found["inputs"]["a"]
    assert (None if first["automatic"] else len(first["coefficients"])) == taps
    assert bool(first["curve"]) == bent


def test_python_has_the_same(motor):
    assert fit(*motor).inputs["u1"].curve.knees == pytest.approx([-0.3, 0.3], abs=0.02)
    assert fit_network(motor[0], {"y": motor[1]}).outputs["y"].inputs["u1"].curve
    assert not fit(*motor, curves="none").inputs["u1"].curve
    assert not fit(*motor, taps=12).inputs["u1"].curve
    assert len(fit(*motor, method="paper").inputs["u1"].coefficients) == 10


def test_the_fleets_timeout_is_for_the_inputs_alone():
    outputs = {"y": "/y", "z": {"topic": "/z", "from": ["u", "y"], "timeout": 2}}
    fleet = {"rate": 20, "timeout": "never", "inputs": {"u": "/u"}}
    signals = make_fleet(fleet | {"outputs": outputs}).problems[1].signals
    assert {e.name: e.timeout for e in signals} == {"u": "never", "y": "auto", "z": 2}
    assert make_fleet(fleet | {"output": "/y"}).problem.output.timeout == "auto"


def test_a_recorded_output_is_held_only_if_it_is_named(motor, misoid, tmp_path):
    commands, speed = motor
    dead = np.where((np.arange(len(speed)) // 200) == 1, np.nan, speed)
    (tmp_path / "y.csv").write_text(
        "time,y\n" + "".join(f"{k / 10},{y}\n" for k, y in enumerate(dead) if np.isfinite(y))
    )
    save_table(tmp_path / "u.csv", commands[:, 0], commands[:, 1], ("a", "b"))
    words = ("fit", tmp_path / "u.csv", tmp_path / "y.csv", "--inputs", "a,b", "--output", "y")
    for timeout, gaps in (("never", 200), ("output=never", 0)):
        found = misoid.json(*words, "--taps", 8, "--timeout", timeout)
        assert found["dropped"]["in gaps of the output"] == gaps
