"""Runs that each begin at rest, and logs that begin at the step."""

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes.recordings.series import Source
from test.helpers.command import save_table

SIGNALS = ("--inputs", "u", "--output", "y")
POLE = np.exp(-1 / 20)


@pytest.fixture
def run(tmp_path, rng):
    """Saves a run from rest, of a plant with a gain of 2 and a time constant of 20 samples."""

    def run(command, number=0):
        output = 5 + lfilter([0, 0, 2 * (1 - POLE)], [1, -POLE], command)
        output += 0.02 * rng.normal(size=len(command))
        return save_table(tmp_path / f"run{number}.csv", command, output, ("u", "y"))

    return run


def test_a_slow_plant_does_not_remember_the_run_before(run, misoid, rng):
    commands = (np.append(0, 2 + rng.normal(size=9)).repeat(20) for _ in range(4))
    model = misoid.json("fit", *map(run, commands, range(4)), *SIGNALS)
    found = model["inputs"]["u"]
    assert (found["gain"], found["verdict"]) == (pytest.approx(2, rel=0.02), "good")
    assert model["fit"]["holdout"] > 95 and len(model["warnings"]) == 1


@pytest.mark.parametrize("levels", [[1], [1, 2, 3]])
def test_a_log_that_begins_at_the_step_asks_for_the_level_before(levels, run, misoid):
    files = [run(np.full(200, level), level) for level in levels]
    model = misoid.json("fit", *files, *SIGNALS)
    assert "--before u=0" in model["inputs"]["u"]["advice"]
    assert "clocks" not in misoid.err and ("scaled" not in misoid.err or levels[1:])
    found = misoid.json("fit", *files, *SIGNALS, "--before", "u=0")["inputs"]["u"]
    assert (found["gain"], found["verdict"]) == (pytest.approx(2, rel=0.03), "good")
    assert found["rise_time"] == pytest.approx(2 * np.log(9), rel=0.1)
    assert abs(found["gain"] - 2) < 3 * found["gain_stderr"]


def test_a_level_needs_an_input_and_a_number(run, misoid):
    words = "fit", run(np.ones(50)), *SIGNALS, "--before"
    assert "no signal 'y'" in misoid.refusal(*words, "y=0")
    assert "--before" in misoid.refusal(*words, "u=low")


def test_a_warning_concerns_the_topics_that_it_was_given_however_many_they_are():
    source = Source([], warnings=["the bag is cut off: its end is lost"])
    source.warnings.append(source.about([f"/t{number}" for number in range(9)], "stamps repeat"))
    assert source.concerning({"/t8"}).warnings == source.warnings
    assert source.concerning({"/odom"}).warnings == ["the bag is cut off: its end is lost"]
