"""What the live page is given to show."""

import json

import pytest

from misoid_nodes import fit, tune
from misoid_nodes.model.network import Network
from misoid_nodes.report.live import History, output_state
from misoid_nodes.report.tuning import gains_text
from test.helpers import plants


@pytest.fixture
def model(rng):
    command = plants.signal("steps", 1500, rng)
    speed = plants.through(command, [0, 0.5, 0.3, 0.2]) + rng.normal(0, 0.02, 1500)
    return fit({"u": command, "idle": 0 * command}, speed, 6, rate=20)


def test_only_inputs_in_sight_get_charts_and_only_a_good_one_gets_gains(model):
    def inputs(*drawn):
        state = json.loads(json.dumps(output_state(Network({"": model}), "", History(), drawn)))
        return {each["name"]: each for each in state["inputs"]}

    assert "charts" not in inputs()["u"]
    shown = inputs("u", "idle")
    assert list(shown) == ["idle", "u"] and "controller" not in shown["idle"]
    assert f"PI gains at 20 Hz: {gains_text(tune(model, 'u'))}" in shown["u"]["controller"]


def test_a_gains_chart_is_scaled_to_its_later_readings_and_starts_again_with_the_clock():
    history = History()
    for second, gain in enumerate([50.0, *[2.0] * 19]):
        history.add_gain("u", second, gain, 0.1)
    chart = history.gain_chart("u")
    assert chart["x"]["values"] == list(range(-19, 1))
    assert chart["y"]["range"] == pytest.approx([2 - 0.392, 2 + 0.392], abs=0.001)
    history.add_gain("u", 0, 2.0, 0.1)
    assert history.gain_chart("u")["x"]["values"] == [0]
