"""A model with a curve: its words, its file, its inverse and its exports."""

import json
from dataclasses import replace

import numpy as np
import pytest

from misoid_nodes import InputError, InputModel, Model
from misoid_nodes.config.fleet import Input
from misoid_nodes.config.sources import Signal
from misoid_nodes.identification.curve import Curve
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.live.storage import seed, starting_model
from misoid_nodes.model.network import read_network
from test.helpers import ROOT
from test.helpers.cores import FaultyFleet

STORED = ROOT / "test/stored/model_2.json"
# 0 from -1 to 2, slope 2 to either side, and 6 from 5 on.
CURVE = Curve(np.array([-1.0, 2, 5]), np.array([2.0, 0, 2, 0]), 0.0, 1e-4 * np.eye(7))
MOTOR = InputModel(np.array([1.0, 0.5]), curve=CURVE, known_range=((-4.0, 8.0),))


def test_a_prediction_goes_through_the_curve_and_keeps_its_gaps():
    command = np.repeat([-3, 1, 4, 100, np.nan], 2)
    predicted = Model({"u": MOTOR}, offset=1.0).predict({"u": command})
    np.testing.assert_array_equal(predicted[1::2], [-5, 1, 7, 10, np.nan])


def test_the_inverse_steps_over_the_dead_band_and_stops_at_the_limit():
    wanted = [-4, -1e-9, 0, 1e-9, 4, 6, 50, np.nan]
    assert MOTOR.inverse(wanted) == pytest.approx([-3, -1, 0, 2, 4, 5, 5, np.nan], nan_ok=True)
    assert MOTOR.inverse(4) == 4 and replace(MOTOR, curve=None).inverse(-4) == -4


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (
            CURVE,
            "does nothing between -1.000 ± 0.020 and 2.000 ± 0.020; slope 3.000 ± 0.021 beyond; "
            "limited above 5.000 ± 0.020",
        ),
        (Curve(np.array([0.2]), np.array([0.0, 2])), "does nothing below 0.2; slope 3 beyond"),
        (Curve(np.array([0.2]), np.array([2.0, 0]), 0.4), "slope 3; limited above 0.2"),
        (Curve(np.array([3.0]), np.array([1.0, 2]), 3.0), "slope 1.5 up to 3; slope 3 beyond"),
        (
            Curve(np.array([-1.0, 1]), np.array([1.0, 0, 2])),
            "slope 1.5 up to -1; does nothing between -1 and 1; slope 3 beyond",
        ),
    ],
)
def test_it_is_said_as_an_engineer_would(curve, words):
    assert replace(MOTOR, curve=curve).curve_text == f"{words}; seen at -4 to 8"


def test_a_response_that_returns_to_zero_has_only_relative_slopes():
    assert "relative slope 2.0" in replace(MOTOR, coefficients=np.array([1.0, -1])).curve_text


def test_a_saved_curve_comes_back_whole(tmp_path):
    path = tmp_path / "model.json"
    Model({"u": MOTOR}).save(path)
    assert Model.load(path).inputs["u"].curve_text == MOTOR.curve_text


def test_files_of_format_2_open():
    model = Model.load(STORED)
    assert model.inputs["a"].curve.knees == pytest.approx([-0.5, 0.5], abs=0.01)
    assert model.inputs["a"].curve.knee_stderr.max() < 0.01 and model.inputs["b"].curve is None
    assert model.predict({"a": [2, 2], "b": [1, 1]})[1] == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(
    "change",
    [
        {"knees": [1, -1]},
        {"knees": []},
        {"slopes": [1, None, 1]},
        {"slopes": "x"},
        {"value": None},
        {"covariance": [[1]]},
        {"seen": [[1, 2], [3]]},
    ],
)
def test_a_damaged_curve_is_refused(change, tmp_path):
    document = json.loads(STORED.read_text())
    document["inputs"]["a"]["curve"] |= change
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="the model is damaged"):
        Model.load(tmp_path / "model.json")


@pytest.mark.parametrize("export", ["to_scipy", "to_control"])
def test_an_export_says_that_it_leaves_the_curve_out(export):
    with pytest.warns(UserWarning, match=rf"{export}\(\) leaves out the curve of u"):
        getattr(Model({"u": MOTOR}), export)()


def test_a_fleet_that_starts_from_the_model_predicts_through_its_curve_and_keeps_it():
    network = FaultyFleet(bent=True, window=100)
    for core in network.cores.values():
        seed(core, Model.load(STORED))
    network.inputs[40:] = np.abs(network.inputs[40:]) + 1  # It never crosses a knee again.
    network.output[41:] = (
        np.convolve(network.inputs[:, 0] - 0.5, [1, 0.5])[:-1] - 2 * network.inputs[:, 1]
    )[41:]
    errors = np.concatenate([each.values[each.complete] for each in network.run(40).errors])
    assert len(errors) > 30 and np.abs(errors).max() < 0.05
    network.output[40] = np.nan
    curve = network.run(400).cores["a"].learner.estimates()[0].curve
    assert curve.knees == pytest.approx([-0.5, 0.5], abs=0.02)


def test_a_fleet_without_curve_auto_refuses_to_start_from_it():
    inputs = (Input(Signal("a"), Module("a", 2), "a"),)
    with pytest.raises(InputError, match="has a curve on 'a'; give that input curve: auto"):
        starting_model(read_network(STORED), str(STORED), Rules(20), inputs, "")
