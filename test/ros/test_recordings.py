"""`misoid fit --ros` against the same cores in memory."""

import json
import subprocess

import numpy as np
import pytest

from misoid_nodes.estimation import Plant
from test.helpers import plants
from test.helpers.command import save_table
from test.helpers.marks import more, thorough, wiring
from test.helpers.measured_data import DATA, RECORDINGS, needs_data
from test.helpers.network_plants import web
from test.helpers.processes import MISOID, PATIENCE
from test.helpers.reference import holdout_fit_of_least_squares, json_coefficients, relative


def on_ros(*words):
    command = [*MISOID, "fit", *map(str, words), "--ros", "--json"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@wiring
@pytest.mark.parametrize(
    "settings",
    [
        more({"method": "paper", "block": 7}),
        more({"method": "paper", "topology": "all_to_all"}),
        {"method": "auto", "memory": 50},
    ],
    ids=["paper", "all_to_all", "auto"],
)
def test_nodes_give_the_result_in_memory_with_gaps_and_groups(settings, misoid, rng, tmp_path):
    plant = Plant([rng.standard_normal(taps) for taps in (3, 1, 5)], sigma=0.1)
    inputs, output = plant.simulate(1500, rng)
    inputs[[100, 700], [0, 2]] = output[300:320] = np.nan
    data = save_table(tmp_path / "data.csv", inputs, output, ("a", "b", "c", "y"))
    signals = {"a": {"column": "a", "taps": 3}, "b": {"column": "b", "taps": 1, "node": "a"}}
    signals["c"] = {"column": "c", "taps": 5, "delay": 1}
    (tmp_path / "fleet.yaml").write_text(
        json.dumps({"rate": 10, "output": "y", "inputs": signals} | settings)
    )
    words = (data, "--config", tmp_path / "fleet.yaml")
    expected, model = misoid.json("fit", *words), on_ros(*words)
    tolerance = 1e-9 if settings["method"] == "paper" else 0.01
    assert relative(json_coefficients(model), json_coefficients(expected)) < tolerance
    assert model["samples"] == expected["samples"]
    assert model["offset"] == pytest.approx(expected["offset"], abs=tolerance)
    assert [e["verdict"] for e in model["inputs"].values()] == [
        e["verdict"] for e in expected["inputs"].values()
    ]


@thorough
@needs_data
def test_the_mirror_under_the_papers_method_matches_memory(misoid):
    name, inputs, output, taps = RECORDINGS[0]
    words = (
        DATA / name,
        "--inputs",
        inputs,
        "--output",
        output,
        "--taps",
        taps,
        "--method",
        "paper",
    )
    model = on_ros(*words)
    assert relative(json_coefficients(model), json_coefficients(misoid.json("fit", *words))) < 1e-9
    assert model["fit"]["holdout"] == pytest.approx(88.4, abs=0.1)


@thorough
@needs_data
@pytest.mark.parametrize(
    ("name", "inputs", "output", "taps"),
    RECORDINGS,
)
def test_measured_data_fits_as_well_as_least_squares(name, inputs, output, taps):
    model = on_ros(DATA / name, "--inputs", inputs, "--output", output, "--taps", taps)
    assert model["fit"]["holdout"] > holdout_fit_of_least_squares(name, taps) - 0.01
    assert all(each["stderr"] for each in model["inputs"].values())


@thorough
def test_automatic_taps_and_references_give_the_result_in_memory(misoid, tmp_path):
    *signals, speed, _ = plants.loop(1, samples=2000, load=0.5)
    names = ("setpoint", "effort", "slope", "speed")
    table = save_table(tmp_path / "loop.csv", np.array(signals).T, speed, names)
    words = (table, "--inputs", "effort,slope", "--output", "speed")
    words += ("--reference", "effort=setpoint")
    expected = misoid.json("fit", *words)["inputs"]
    for name, found in on_ros(*words)["inputs"].items():
        assert found["gain"] == pytest.approx(expected[name]["gain"], rel=0.01)
        assert (found["automatic"], found["instrumented"]) == (True, name == "effort")


@thorough
def test_a_refinement_that_fails_ends_the_command_with_its_cause(plant, rng, tmp_path):
    inputs, output = plant.simulate(300, rng)
    table = save_table(tmp_path / "tiny.csv", inputs * [1e-160, 1], output * 1e55)
    command = [*MISOID, "fit", table, "--inputs", "a,b", "--output", "y", "--taps", "3", "--ros"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 2 and "refinement failed: node0: overflow" in result.stderr
    assert "Traceback" not in result.stderr


@thorough
def test_nodes_give_the_curve_and_the_product_that_memory_does(misoid, rng, tmp_path):
    inputs = np.column_stack([plants.signal("steps", 1500, rng), rng.uniform(1, 2, 1500)])
    output = plants.through(np.clip(inputs.prod(axis=1), -1, 2), [1, 0.5]) + rng.normal(
        0, 0.05, 1500
    )
    data = save_table(tmp_path / "data.csv", inputs, output)
    words = (data, "--inputs", "a", "--output", "y", "--times", "a=b", "--curve", "auto")
    nodes, memory = (
        each["inputs"]["a"]["curve"] for each in (on_ros(*words), misoid.json("fit", *words))
    )
    assert nodes["knees"] == pytest.approx([-1, 2], abs=0.03)
    for key in ("knees", "slopes", "knee_stderr"):
        assert nodes[key] == pytest.approx(memory[key], abs=2e-3)


@thorough
def test_nodes_give_the_network_that_memory_does(misoid, tmp_path):
    plant = web([[], [0]], samples=1200)
    columns = np.transpose([*plant.inputs.values(), *plant.outputs.values()])
    data = save_table(
        tmp_path / "web.csv", columns[:, :-1], columns[:, -1], ("r0", "r1", "w0", "w1")
    )
    outputs = {name: {"column": name, "from": own} for name, own in plant.links.items()}
    inputs = {name: {"column": name, "taps": "auto"} for name in plant.inputs}
    (tmp_path / "fleet.yaml").write_text(json.dumps({"inputs": inputs, "outputs": outputs}))
    words = (data, "--config", tmp_path / "fleet.yaml")
    nodes, memory = on_ros(*words)["gains"], misoid.json("fit", *words)["gains"]
    # Each node selects its basis by itself, and memory selects them together.
    assert nodes["w1"] == pytest.approx(memory["w1"], rel=0.02) and memory["w1"]["r0"] > 0.3


@thorough
@pytest.mark.parametrize("rate", [20, 0.05])
def test_nodes_say_what_is_known_at_the_recordings_own_rate(rate, misoid, plant, rng, tmp_path):
    data = save_table(tmp_path / "data.csv", *plant.simulate(600, rng), rate=rate)
    words = (data, "--inputs", "a,b", "--output", "y", "--taps", 6, "--time-unit", "s")
    expected, found = (each["inputs"]["a"] for each in (misoid.json("fit", *words), on_ros(*words)))
    assert found["known_until"] == pytest.approx(expected["known_until"])
    assert found["known_until"] >= 5 / rate
    assert found["known_band"] == pytest.approx(expected["known_band"])
