"""A score is of the model, and not of the sensor's faults or the input's size."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes.fitting.fitting import fit
from misoid_nodes.protocol.combiner import Monitor
from test.helpers.command import save_table


def lagged(command):
    return lfilter([0, 0, 1], [1, -0.5], command)


@pytest.fixture
def spiked(rng):
    command = rng.normal(size=150).repeat(4)
    speed = lagged(command) + 0.02 * rng.normal(size=600)
    speed[[90, 300, 520]] -= 125
    return command, speed


def test_wild_readings_are_counted_and_not_scored_in_either_part(spiked):
    model = fit({"u": spiked[0]}, spiked[1])
    assert min(model.fit.values()) > 97
    assert (model.outliers, model.inputs["u"].verdict, model.warnings) == (3, "good", ())


def test_validation_counts_them_too(spiked, misoid, tmp_path):
    table = save_table(tmp_path / "log.csv", *spiked, names=("u", "y"))
    misoid("fit", table, "--inputs", "u", "--output", "y", "--save", tmp_path / "model.json")
    assert "outliers left out: 3" in misoid.out
    result = misoid.json("validate", tmp_path / "model.json", table)
    assert result["fit"] > 97 and result["outliers"] == 3


@pytest.mark.parametrize(("every", "least", "most"), [(100, 97, 100), (3, -np.inf, 10)])
def test_the_live_fit_leaves_out_large_errors_only_if_they_are_rare(every, least, most, rng):
    monitor, far = Monitor(20), np.arange(600) % every == 0
    errors = 0.02 * rng.normal(size=600) + 125 * far
    for rows in np.arange(600).reshape(-1, 5):
        monitor.add(errors[rows], rng.normal(size=5) + errors[rows], far[rows])
    assert least < monitor.fit < most


@pytest.mark.parametrize(("gain", "warned"), [(1, False), (0.6, True)])
def test_a_livelier_hold_out_is_worse_only_if_the_plant_is_another(gain, warned, rng):
    later = np.arange(2000) >= 1400
    command = rng.normal(size=250).repeat(8) * np.where(later, 10, 1)
    speed = lagged(command * np.where(later, gain, 1))
    speed += (0.2 + 0.15 * np.abs(speed)) * rng.normal(size=2000)
    model = fit({"u": command}, speed)
    assert any("much worse" in each for each in model.warnings) == warned
    assert model.inputs["u"].verdict not in ("changing", "out of range") or warned


def test_the_report_is_drawn_without_them(spiked, misoid, tmp_path):
    table = save_table(tmp_path / "log.csv", *spiked, names=("u", "y"))
    misoid("fit", table, "--inputs", "u", "--output", "y", "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    # The noise is 0.02, and the model's own error adds to it. With the spikes it would be 8.8.
    assert 0.02 <= float(re.search(r"its spread is ([\d.]+)\.", page)[1]) < 0.04
