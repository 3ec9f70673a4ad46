"""The motor, the car and the arm of the manual's page, from recordings."""

import json

import numpy as np
import pytest
import yaml

from misoid_nodes import fit
from misoid_nodes.simulation.robots import Arm
from test.helpers import ROOT, robot_bags
from test.helpers.command import save_table
from test.helpers.manual import blocks
from test.helpers.marks import thorough
from test.helpers.measured_data import DATA, measured_plants, needs_data
from test.helpers.nonlinear_plants import dead_band
from test.helpers.plants import signal, through
from test.helpers.slow_plants import lag

MOTOR, CAR, ARM = blocks(ROOT / "docs/physics.md", "yaml")
SIGNALS = ("--inputs", "a,b", "--output", "y")


@pytest.fixture
def motors(tmp_path, rng):
    inputs = np.column_stack([signal("steps", 1500, rng) for _ in range(2)])
    output = through(dead_band(inputs, -0.5, 0.5) @ [1, -1], lag(2)) + rng.normal(0, 0.05, 1500)
    return save_table(tmp_path / "motors.csv", inputs, output)


@pytest.mark.parametrize(
    ("option", "bent"),
    [("auto", "ab"), ("none", ""), ("b", "b"), ("a,b", "ab"), ("auto,none", "a"), ("b=auto", "b")],
)
def test_curves_are_asked_for_all_inputs_or_some(option, bent, misoid, motors):
    inputs = misoid.json("fit", motors, *SIGNALS, "--taps", 15, "--curve", option)["inputs"]
    assert [name for name, each in inputs.items() if each["curve"]] == list(bent)


def test_a_curve_is_told_drawn_saved_and_validated(misoid, motors, tmp_path):
    model, report = tmp_path / "model.json", tmp_path / "report.html"
    assert (
        misoid("fit", motors, *SIGNALS, "--curve", "auto", "--save", model, "--report", report) == 0
    )
    assert misoid.out.count("does nothing between -0.") == 2
    assert report.read_text().count('"title":"Curve"') == 2 and "does nothing" in report.read_text()
    assert misoid.json("validate", model, motors)["fit"] > 94


def test_a_draft_asks_for_curves_and_another_method_does_without(misoid, motors, tmp_path):
    fleet = tmp_path / "fleet.yaml"
    assert misoid("inspect", motors, "--save", fleet) == 0

    def curves(*options):
        links = misoid.json("fit", motors, "--config", fleet, *options)["inputs"].values()
        return [link["curve"] for link in links]

    assert any(curves()) and not any(curves("--method", "batch", "--taps", 15))


def test_a_product_is_fitted_saved_and_validated(misoid, tmp_path, rng):
    steering, speed = signal("steps", 1500, rng), 2 + signal("smooth", 1500, rng)
    yaw = through(3 * steering * speed, lag(2)) + rng.normal(0, 0.1, 1500)
    table = save_table(tmp_path / "car.csv", np.column_stack([steering, speed]), yaw)
    words = ("--inputs", "a", "--output", "y", "--times", "a=b", "--save", tmp_path / "model.json")
    model = misoid.json("fit", table, *words)
    assert model["inputs"]["a"]["gain"] == pytest.approx(3, rel=0.01) and not model["warnings"]
    assert misoid.json("validate", tmp_path / "model.json", table)["fit"] > 97
    assert "'c'" in misoid.refusal("fit", table, "--inputs", "a", "--output", "y", "--times", "a=c")


@pytest.mark.parametrize("words", [("--times", "b=Y"), ("--transform", "Y=sign")])
def test_a_term_from_the_outputs_readings_is_allowed_and_says_what_the_fit_is(words, misoid, table):
    inputs = "a,b" if "--times" in words else "a,b,Y"
    saved = ("--taps", 3, "--save", table.with_name("model.json"))
    model = misoid.json("fit", table, "--inputs", inputs, "--output", "y", *saved, *words)
    assert "suspect data" not in json.dumps(model)
    for found in (model, misoid.json("validate", saved[-1], table)):
        assert sum("no simulation from the commands alone" in e for e in found["warnings"]) == 1


class Shaker:
    """Flips each joint's torque at random, as the page's `misoid excite` does."""

    def __init__(self, rng):
        self._sides = rng.choice([-1, 1], (1000, 2)) * [1, 0.2] / Arm(by_torque=True).full_stick

    def stick(self, time):
        return self._sides[int(time / 0.2 + 1e-6)]


def test_the_arms_inertia_and_friction_are_within_a_tenth(misoid, tmp_path, rng):
    bag = robot_bags.record(Arm(by_torque=True), Shaker(rng), 60).save(tmp_path / "bag")
    (tmp_path / "arm.yaml").write_text(ARM)
    model = misoid.json("fit", bag, "--config", tmp_path / "arm.yaml")
    gains = {name: each["gain"] for name, each in model["inputs"].items()}
    # Both links and the motor about the shoulder, hanging straight, and the model's frictionloss.
    assert 1 / gains["torque"] == pytest.approx(0.172, rel=0.1)
    assert -gains["friction"] / gains["torque"] == pytest.approx(0.12, rel=0.1)
    assert any("no simulation from the commands alone" in each for each in model["warnings"])
    assert list(yaml.safe_load(ARM)["inputs"]) == list(gains)


def holdout(inputs, output, curves):
    return fit(inputs, output, curves=curves).fit["holdout"]


@thorough
@needs_data
def test_measured_plants_with_friction_and_limits_fit_to_80():
    fits = []
    for record in json.loads((DATA / "nonlinear/index.json").read_text()):
        table = np.genfromtxt(DATA / record["file"], delimiter=",", names=True)
        fits.append(
            holdout({n: table[n] for n in record["inputs"]}, table[record["output"]], "auto")
        )
        if record["name"] == "dart_steering":
            assert holdout(table["steering"] * table["speed"], table["yaw_rate"], "auto") > 83
    assert np.mean(fits) > 80


@needs_data
@thorough
def test_no_other_measured_plant_loses_by_a_curve():
    for name, inputs, output in measured_plants():
        assert holdout(inputs, output, "auto") > holdout(inputs, output, "none") - 3, name
