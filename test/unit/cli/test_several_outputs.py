"""Several outputs from recordings, on the command line."""

import json

import numpy as np
import pytest

from misoid_nodes import Network
from test.helpers.command import save_table
from test.helpers.marks import more
from test.helpers.measured_data import DATA, needs_data
from test.helpers.network_plants import web

BOTH = ("--inputs", "left,right", "--output", "speed,yaw")


@pytest.fixture
def drive(tmp_path, rng):
    """Two wheels, to a speed of gains 1 and 0.2, and a rate of turn of gains -0.5 and 2."""
    wheels = rng.standard_normal((2, 90)).repeat(10, axis=1)
    lagged = np.array([np.convolve(each, [0.5, 0.3, 0.2])[:900] for each in wheels])
    speed, yaw = np.array([[1, 0.2], [-0.5, 2]]) @ lagged + 0.02 * rng.standard_normal((2, 900))
    columns = np.column_stack([*wheels, speed])
    return save_table(tmp_path / "drive.csv", columns, yaw, ("left", "right", "speed", "yaw"))


def test_the_terminal_leads_with_the_gains_and_pairs_the_inputs(misoid, drive):
    assert misoid("fit", drive, *BOTH, "--taps", 3) == 0
    head, speed, yaw = (line.split() for line in misoid.out.splitlines()[:3])
    assert head == ["gain", "left", "right"] and (speed[0], yaw[0]) == ("speed", "yaw")
    assert [float(yaw[1]), float(yaw[4])] == pytest.approx([-0.5, 2], abs=0.01)
    assert "Pair left with speed, right with yaw." in misoid.out
    assert misoid.out.count("─◄ left") == 2


def test_options_name_an_output_or_apply_to_an_input_wherever_it_drives(misoid, drive):
    found = misoid.json(
        "fit", drive, *BOTH, "--taps", "3,5", "--scale", "yaw=10", "--scale", "left=2"
    )
    assert found["gains"]["yaw"] == pytest.approx({"left": -2.5, "right": 20}, rel=0.01)
    assert [len(e["coefficients"]) for e in found["outputs"]["yaw"]["inputs"].values()] == [3, 5]


def test_a_column_with_a_comma_in_its_name_is_still_one_output(misoid, drive):
    drive.write_text(drive.read_text().replace("yaw", '"yaw, gyro"'))
    assert "inputs" in (found := misoid.json("fit", drive, *BOTH[:3], "yaw, gyro", "--taps", 3))
    assert found["output"] == "yaw, gyro"


def test_a_dead_sensor_costs_only_its_own_output(misoid, drive):
    table = np.loadtxt(drive, delimiter=",", skiprows=1)
    table[5:, -1] = np.nan
    save_table(drive, table[:, 1:-1], table[:, -1], ("left", "right", "speed", "yaw"))
    assert list(misoid.json("fit", drive, *BOTH)["outputs"]) == ["speed"]
    assert "warning: yaw is left out: too few samples" in misoid.err


def test_outputs_of_different_rates_are_fitted_at_the_lower(misoid, drive, tmp_path):
    table = np.loadtxt(drive, delimiter=",", skiprows=1)
    save_table(drive, table[:, 1:3], table[:, 3], ("left", "right", "speed"))
    slow = save_table(tmp_path / "gyro.csv", np.empty((450, 0)), table[::2, 4], ["yaw"], rate=5)
    found = misoid.json("fit", drive, slow, *BOTH, "--taps", 3)
    assert [each["sample_time"] for each in found["outputs"].values()] == [0.2, 0.2]
    assert "the rate is that of yaw" in misoid.err


def loop_table(path, seed):
    plant = web("loop", seed=0, samples=3000)
    columns = np.transpose([*plant.inputs.values(), *plant.outputs.values()])
    rows = columns[1500 * seed :][:1500]
    return save_table(path, rows[:, :-1], rows[:, -1], ("r0", "r1", "w0", "w1"))


LOOP = """\
inputs: {r0: {column: r0, taps: auto}, r1: {column: r1, taps: auto}}
outputs:
  w0: {column: w0, from: [r0, w1]}
  w1: {column: w1, from: [r1, w0]}
"""


def test_a_loop_is_fitted_saved_and_validated_from_its_inputs_alone(misoid, tmp_path):
    (fleet := tmp_path / "fleet.yaml").write_text(LOOP)
    first, second = (loop_table(tmp_path / f"{seed}.csv", seed) for seed in (0, 1))
    model, report = tmp_path / "model.json", tmp_path / "report.html"
    assert misoid("fit", first, "--config", fleet, "--save", model) == 0
    assert "from the inputs alone, fit" in misoid.out
    assert Network.load(model).outputs["w0"].inputs["w1"].delay >= 1
    for more_words in ((), ("--config", fleet), ("--inputs", "r0,r1", "--output", "w0,w1")):
        found = misoid.json("validate", model, second, *more_words)["outputs"]["w0"]
        assert 60 < found["fit_from_inputs"] < found["fit"]
    assert misoid("validate", model, second, "--report", report) == 0
    assert misoid.out.startswith("w0: from the inputs alone") and "picture" in report.read_text()
    assert "has no delay" in misoid.refusal("fit", first, "--config", fleet, "--delay", 0)


def test_an_unstable_network_is_warned_of_and_has_no_gains(misoid, tmp_path):
    (fleet := tmp_path / "fleet.yaml").write_text(LOOP)
    data, model = loop_table(tmp_path / "data.csv", 0), tmp_path / "model.json"
    document = misoid.json("fit", data, "--config", fleet, "--taps", 30)
    link = document["outputs"]["w0"]["inputs"]["w1"]
    link["coefficients"] = [5 * each for each in link["coefficients"]]
    model.write_text(json.dumps(document))
    assert misoid.json("validate", model, data)["outputs"]["w0"]["fit_from_inputs"] is None
    assert "unstable in the loop w" in misoid.err and Network.load(model).gains is None


@needs_data
@pytest.mark.parametrize(
    ("name", "count"),
    [("tclab", 2), more("turtlebot", 2), more("warthog", 2), more("mirror", 3), more("house", 11)],
)
def test_each_measured_output_equals_its_fit_alone(misoid, name, count):
    path = DATA / "networks" / f"{name}.csv"
    columns = path.read_text().split("\n")[0].split(",")[1:]
    words = ("fit", path, "--inputs", ",".join(columns[:count]), "--output")
    together = misoid.json(*words, ",".join(columns[count:]))["outputs"]
    assert list(together) == columns[count:]
    for output, model in together.items():
        assert model == misoid.json(*words, output)
