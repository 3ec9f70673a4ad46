"""pandas' time index gives the rate and the gaps, and lines the signals up."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from misoid_nodes import fit, fit_network, tune

RANDOM, COUNT = np.random.default_rng(0), 1500
EFFORT = RANDOM.uniform(-1, 1, COUNT // 10).repeat(10)
CLEAN = lfilter([0, 0.4], [1, -0.8], EFFORT)
SPEED = CLEAN + RANDOM.normal(0, 0.01, COUNT)
RISE_TIME = np.log(9) / -np.log(0.8) / 50
INDEXES = {
    "dates": pd.date_range("2026-01-01", periods=COUNT, freq="20ms"),
    "dates in a zone": pd.date_range("2026-01-01", periods=COUNT, freq="20ms", tz="UTC"),
    "durations": pd.to_timedelta(np.arange(COUNT) * 20, "ms"),
    "seconds": pd.Index(np.arange(COUNT) / 50),
    "named": pd.Index(np.arange(COUNT) * 20, name="time_ms"),
}
FRAME = pd.DataFrame({"effort": EFFORT, "speed": SPEED}, INDEXES["dates"])
KEPT = np.arange(COUNT) % 100 < 93


def assert_plant(model):
    assert model.sample_time == pytest.approx(0.02)
    response = np.pad(model.inputs["effort"].coefficients, (model.inputs["effort"].delay, 0))
    assert response[:3] == pytest.approx([0, 0.4, 0.32], abs=0.01)
    assert model.characteristics("effort").rise_time == pytest.approx(RISE_TIME, rel=0.05)


@pytest.mark.parametrize("index", INDEXES)
def test_it_gives_the_rate_and_so_gains_in_seconds(index):
    frame = FRAME.set_index(INDEXES[index])
    expected = tune(fit({"effort": EFFORT}, SPEED, rate=50))
    assert tune(fit(frame[["effort"]], frame["speed"])).i == pytest.approx(expected.i, rel=1e-3)


def test_rows_that_are_missing_are_gaps_in_a_fit_and_in_a_prediction():
    frame = FRAME[KEPT]
    model = fit(frame[["effort"]], frame["speed"], 30, holdout=0)
    assert_plant(model)
    assert model.dropped["in gaps of the output"] == 14 * 7
    errors = model.predict(frame) - CLEAN[KEPT]
    assert np.nanmax(np.abs(errors)) < 0.02 and np.isfinite(errors).mean() > 0.6


@pytest.mark.parametrize("rows", [slice(None, -7), slice(None), slice(None, None, 10)])
def test_signals_are_lined_up_by_it_and_not_by_their_rows(rows):
    assert_plant(fit({"effort": FRAME["effort"][rows]}, FRAME["speed"][7:]))


def test_a_rate_that_is_given_is_sampled_at():
    model = fit(FRAME[["effort"]], SPEED, rate=10)
    assert (model.sample_time, model.samples) == (0.1, pytest.approx(0.7 * COUNT / 5, abs=5))
    means = CLEAN.reshape(-1, 5).mean(axis=1).repeat(5)
    assert model.predict(FRAME)[300:] == pytest.approx(means[300:], abs=0.03)


def test_a_network_uses_it_too():
    outputs = {"speed": FRAME["speed"][7:], "double": 2 * FRAME["speed"][KEPT]}
    network = fit_network(FRAME[["effort"]], outputs)
    assert_plant(network.outputs["speed"])
    assert network.predict(FRAME)["double"][100:] == pytest.approx(2 * CLEAN[100:], abs=0.05)


def test_row_numbers_are_no_time():
    frame = FRAME.reset_index(drop=True)
    assert fit(frame[["effort"]], frame["speed"], 5).sample_time is None
