"""The rate suits the response, or the advice names one that does; a position is told as one."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes.fitting.fitting import fit
from misoid_nodes.fitting.learning import learn_in_memory
from misoid_nodes.identification.settings import AUTO, Module, Rules
from test.helpers.command import save_table
from test.helpers.marks import more

SIGNALS = ("--inputs", "u", "--output", "y")


def lag(rng, rate, constant, seconds=60, noise=0.02):
    """Steps of a time constant each, through a gain of 1."""
    hold, pole = round(constant * rate), np.exp(-1 / constant / rate)
    command = rng.normal(size=rate * seconds // hold + 1).repeat(hold)[: rate * seconds]
    return command, lfilter([0, 1 - pole], [1, -pole], command) + noise * rng.normal(
        size=len(command)
    )


@pytest.fixture
def log(tmp_path):
    return lambda signals, rate: save_table(tmp_path / "log.csv", *signals, ("u", "y"), rate)


@pytest.mark.parametrize(
    ("rate", "constant"), [(20, 0.3), (20, 3), (200, 0.3), (200, 3), more(2000, 0.3), more(2000, 3)]
)
def test_one_plant_is_found_at_any_logged_rate(rate, constant, log, misoid, rng):
    model = misoid.json("fit", log(lag(rng, rate, constant), rate), *SIGNALS)
    found = model["inputs"]["u"]
    assert (found["gain"], found["verdict"]) == (pytest.approx(1, rel=0.05), "good")
    assert found["rise_time"] == pytest.approx(np.log(9) * constant, rel=0.15)
    assert ("suits a response" in misoid.err) == (rate * constant > 300)


def test_a_few_lost_rows_do_not_spoil_the_samples_that_they_fall_in(log, misoid, rng):
    command, output = lag(rng, 200, 3)
    output[rng.random(len(output)) < 0.05] = np.nan
    model = misoid.json("fit", log((command, output), 200), *SIGNALS)
    assert model["samples"] > 0.99 * 0.7 * 60 / model["sample_time"] < 2000


def test_a_fixed_rate_is_kept_and_the_better_one_works(log, misoid, rng):
    table = log(lag(rng, 200, 3), 200)
    model = misoid.json("fit", table, *SIGNALS, "--rate", 200)
    found = model["inputs"]["u"]
    assert (model["sample_time"], found["verdict"]) == (1 / 200, "does not settle")
    assert not model["integrators"]
    (better,) = re.findall(r"--rate (\d+)", found["advice"])
    assert misoid.json("fit", table, *SIGNALS, "--rate", better)["inputs"]["u"]["verdict"] == "good"


def test_a_fleet_names_a_better_rate_from_its_model_alone(rng):
    command, output = lag(rng, 500, 3, seconds=40)
    rules = Rules(500.0, recording=len(output))
    advice = learn_in_memory([Module("u", AUTO)], rules, [command], output).inputs["u"].advice
    assert 5 <= float(re.findall(r"set rate: (\d+)", advice)[0]) <= 50


def test_arrays_are_to_be_averaged_since_their_rate_is_only_a_label(rng):
    command, output = lag(rng, 200, 3)
    assert "average each 10 samples" in fit({"u": command}, output, rate=200).inputs["u"].advice


@pytest.mark.parametrize("order", [1, 2])
def test_integrators_are_counted_after_any_derivative_that_is_on(order, log, misoid, rng):
    command, output = lag(rng, 20, 0.3)
    for _ in range(order):
        output = output.cumsum() / 20
    table = log((command, output), 20)
    for taken, on in enumerate([(), ("--transform", "output=derivative")]):
        model = misoid.json("fit", table, *SIGNALS, *on)
        found = model["inputs"]["u"]
        assert (found["gain"], found["verdict"]) == (pytest.approx(1, rel=0.05), "good")
        assert model["integrators"] == order - taken


@pytest.mark.parametrize(("rate", "advised"), [(2, True), (10, False)])
def test_a_fixed_rate_that_blurs_the_response_is_told_the_datas(rate, advised, log, misoid, rng):
    model = misoid.json("fit", log(lag(rng, 20, 0.3, 200), 20), *SIGNALS, "--rate", rate)
    assert ("set rate: 20." in model["inputs"]["u"]["advice"]) == advised
