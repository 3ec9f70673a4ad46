"""The model, its file, the report and the checkpoint format."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from misoid_nodes import InputError, Model, fit
from test.helpers import ROOT
from test.helpers.reference import coefficients, design

SIGNALS = ("--inputs", "a,b", "--output", "y", "--taps", 3)


@pytest.fixture
def model(plant, rng):
    inputs, output = plant.simulate(500, rng)
    return fit(
        {"a": inputs[:, 0], "b.x": inputs[:, 1]},
        output + 3,
        {"a": 3, "b.x": 2},
        delay={"b.x": 1},
        rate=10,
    )


def test_predict_applies_the_filters_and_leaves_gaps_unknown(model, rng):
    inputs = rng.standard_normal((50, 2))
    inputs[20, 1] = np.nan
    expected = design(inputs, [3, 2], [0, 1]) @ coefficients(model) + model.offset
    np.testing.assert_allclose(model.predict(inputs), expected)
    np.testing.assert_allclose(model.predict({"b.x": inputs[:, 1], "a": inputs[:, 0]}), expected)
    assert model.offset == pytest.approx(3, abs=0.02)


def test_scipy_and_control_systems_respond_as_the_model_does(model, rng):
    import control

    inputs = rng.standard_normal((50, 2))
    expected = model.predict(inputs)[2:] - model.offset
    systems = model.to_scipy()
    parts = [signal.dlsim(systems[name], u)[1] for name, u in zip(systems, inputs.T, strict=True)]
    np.testing.assert_allclose(sum(parts)[2:, 0], expected)
    system = model.to_control()
    parts = [control.forced_response(system[0, i], U=inputs[:, i]).outputs for i in range(2)]
    np.testing.assert_allclose(sum(parts)[2:], expected)
    assert system.dt == systems["a"].dt == 0.1


def test_a_saved_model_loads_whole(model, tmp_path):
    model.save(tmp_path / "a.json")
    Model.load(tmp_path / "a.json").save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    assert (coefficients(Model.load(tmp_path / "b.json")) == coefficients(model)).all()


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    replace(model, offset=7.0).save(tmp_path / "model.json")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        model.save(tmp_path / "model.json")
    assert [Model.load(path).offset for path in tmp_path.iterdir()] == [7.0]


def test_a_file_of_format_4_opens_with_its_checks_and_its_steps():
    link = Model.load(ROOT / "test/stored/model_4.json").inputs["u1"]
    assert link.gain == pytest.approx(1.5, abs=0.02) and link.step_duration == pytest.approx(0.1)
    assert link.verdict == "good" and link.checks[0].name == "the input has moved"


def test_a_file_of_format_5_opens_with_its_loop_and_its_lateness():
    link = Model.load(ROOT / "test/stored/model_5.json").inputs["u1"]
    assert (link.feedback, link.direct, link.lateness) == (True, True, 0.14)
    assert link.gain == pytest.approx(1, abs=0.1)


def test_a_file_of_format_6_opens_with_its_integrators():
    model = Model.load(ROOT / "test/stored/model_6.json")
    assert (model.integrators, model.inputs["effort"].gain_unit) == (2, "per s²")
    assert 0.05 < model.horizon < 0.3 and model.sensor_noise == pytest.approx(4.4e-4, rel=0.2)


def test_files_of_format_1_open():
    model = Model.load(ROOT / "test/stored/model_1.json")
    assert model.inputs["forward"].gain == pytest.approx(0.8)
    assert (model.sample_time, model.offset, model.fit["holdout"]) == (0.05, 0.002, 90.4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 7}, "newer version"),
        ({"format": None}, "not a model file"),
        ({"inputs": []}, "damaged"),
        ({"inputs": {"a": {"coefficients": [1, "x"]}}}, "damaged"),
        ({"inputs": {"a": {"coefficients": [float("nan")]}}}, "damaged"),
        ({"inputs": {"a": {"coefficients": [1], "delay": -1}}}, "delay"),
        ({"sample_time": 0}, "sample_time"),
    ],
)
def test_a_bad_model_file_is_refused(change, message, misoid, table, tmp_path):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(misoid.json("fit", table, *SIGNALS) | change))
    assert message in misoid.refusal("validate", path, table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((9, 2)), np.zeros(8), 1), "one length"),
        ((np.zeros((2, 90)), np.zeros(90), 1), "one column per input"),
        ((np.zeros((90, 2)), np.zeros(90), [1]), "1 values for 2 inputs"),
        ((np.zeros((90, 2)), np.zeros(90), 0), "taps: got 0"),
        (({"a": ["x"] * 9}, np.zeros(9), 1), "arrays of numbers"),
        ((np.zeros(0), np.zeros(0), 1), "inputs|too few"),
    ],
)
def test_fit_refuses_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        fit(*arguments)
