"""The commands that need no ROS."""

import json

import numpy as np
import pytest

from test.helpers.command import save_table
from test.helpers.reference import json_coefficients

SIGNALS = ("--inputs", "a,b", "--output", "y", "--taps", 3)


@pytest.mark.parametrize("method", ["auto", "central", "batch"])
def test_json_is_the_saved_model_and_nothing_else(method, misoid, table, plant, tmp_path):
    model = misoid.json("fit", table, *SIGNALS, "--method", method, "--save", tmp_path / "m.json")
    assert misoid.out == (tmp_path / "m.json").read_text()
    keys = ("format", "method", "sample_time", "samples")
    assert [model[key] for key in keys] == [6, method, 0.1, 418]
    np.testing.assert_allclose(json_coefficients(model), plant.parameters, atol=0.01)
    assert model["offset"] == pytest.approx(3, abs=0.01)
    if method != "central":
        np.testing.assert_allclose(model["inputs"]["a"]["stderr"], 0.05 / np.sqrt(418), rtol=0.6)


def test_the_summary_gives_gain_dead_time_verdict_and_fit(misoid, table):
    assert misoid("fit", table, *SIGNALS) == 0
    name, gain, _, interval, *rest = misoid.out.splitlines()[2].split()
    assert (name, " ".join(rest)) == ("b", "0.1 s good to its end and from 0.0049 to 5 Hz")
    assert abs(float(gain) + 1.5) < 2 * float(interval) < 0.03
    assert "% on the hold-out" in misoid.out
    assert misoid.err == "misoid: sampling at 10 Hz, from the data; --rate sets another\n"


def test_holdout_0_learns_from_all_and_scores_none(misoid, table):
    model = misoid.json("fit", table, *SIGNALS, "--holdout", 0)
    assert (model["samples"], model["fit"]["holdout"]) == (598, None)


def test_a_fleet_file_names_the_inputs_and_options_override_it(misoid, table, tmp_path):
    fleet = tmp_path / "fleet.yaml"
    fleet.write_text(
        "rate: 10\nmemory: 99\noutput: /robot/y\n"
        "inputs: {a: /u, turn: {column: b, taps: 2, delay: 1}}"
    )
    model = misoid.json("fit", table, "--config", fleet, "--method", "batch")
    assert [len(each["coefficients"]) for each in model["inputs"].values()] == [10, 2]
    assert model["inputs"]["turn"]["coefficients"] == pytest.approx([-1, -0.5], abs=0.01)


def test_inspect_drafts_a_fleet_for_a_table(misoid, table, tmp_path):
    assert misoid("inspect", table, "--save", tmp_path / "fleet.yaml") == 0
    assert [line.split()[:3] for line in misoid.out.splitlines()[1:]] == [
        [n, "600", "10"] for n in "aby"
    ]
    assert misoid.json("fit", table, "--config", tmp_path / "fleet.yaml")["fit"]["holdout"] > 95


def test_validate_scores_another_recording(misoid, table, plant, rng, tmp_path):
    model = tmp_path / "model.json"
    misoid("fit", table, *SIGNALS, "--save", model)
    inputs, output = plant.simulate(3000, rng)
    same = save_table(tmp_path / "same.csv", inputs, output + 3)
    expected = 100 * (1 - plant.sigma / output.std())
    assert misoid.json("validate", model, same)["fit"] == pytest.approx(expected, abs=0.2)
    other = save_table(tmp_path / "other.csv", inputs, -output, ("p", "q", "r"))
    options = ("--inputs", "p,q", "--output", "r", "--report", tmp_path / "r.html")
    assert misoid("validate", model, other, *options) == 0
    assert "no better than a constant" in misoid.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--inputs", "a,bb"), "no column 'bb'; did you mean 'b'"),
        (("--inputs", "a,y"), "'y' is named twice"),
        (("--taps", 300), "too few samples: 121 to learn 600 coefficients"),
        (("--taps", 5000), "--taps: got 5000, expected a whole number from 1 to 4096"),
        (("--taps", "1,2,3"), "3 numbers for 2 inputs"),
        (("--holdout", 1), "--holdout: got 1"),
        (("--method", "rls"), "expected auto or paper or central or batch"),
        (("--rate", 1e9), "past the limit"),
        (("--rate", "nan"), "--rate: got nan"),
        (("--method", "paper", "--memory", 9), "need method: auto"),
        (("--method", "batch", "--ros"), "has no nodes"),
        (("--save", "/no/such/folder/m.json"), "cannot write"),
        (("--config", "fleet.yaml"), "either with --config"),
    ],
)
def test_a_wrong_call_gets_one_line_and_status_2(words, message, misoid, table):
    assert message in misoid.refusal("fit", table, *SIGNALS, *words)


def test_a_missing_file_or_verb_is_named(misoid):
    assert "cannot read gone.csv" in misoid.refusal("fit", "gone.csv", *SIGNALS)
    assert "cannot read gone.mcap" in misoid.refusal("inspect", "gone.mcap")
    assert "cannot read gone.yaml" in misoid.refusal("up", "gone.yaml")
    assert "did you mean 'fit'" in misoid.refusal("fitt")


def test_the_recording_is_never_overwritten(misoid, table):
    content = table.read_bytes()
    assert "would replace" in misoid.refusal("fit", table, *SIGNALS, "--save", table)
    assert table.read_bytes() == content


def test_names_cannot_steer_the_terminal(misoid, plant, rng, tmp_path):
    data = save_table(tmp_path / "t.csv", *plant.simulate(100, rng), ("a\x1b[2J", "b", "y"))
    assert misoid("inspect", data) == 0
    assert "\x1b" not in misoid.out and "a\\x1b[2J" in misoid.out
    assert json.dumps(misoid.json("inspect", data)[0]["signal"]) == '"a\\u001b[2J"'
