"""`known_until` and `known_band`, and the advice on the rest."""

import re

import numpy as np
import pytest

from misoid_nodes import Model, fit
from misoid_nodes.identification.responses import FREQUENCIES
from misoid_nodes.model.characteristics import known_band, known_until
from misoid_nodes.report import page, terminal
from test.helpers import plants, slow_plants

RESPONSE = 2 * slow_plants.lag(3)


def driven_by(inputs, rng, **options):
    output = plants.through(inputs, RESPONSE) + rng.normal(0, 0.3, len(inputs))
    return fit(inputs, output, holdout=0, **options)


def test_the_time_ends_where_the_band_first_passes_a_tenth_of_the_height():
    response, stderr = np.array([1.0, 1.0, 0.0, 0.0]), np.array([0.01, 0.1, 0.11, 0.01])
    assert known_until(response, stderr, delay=3) == 5
    assert known_until(response, 30 * stderr, delay=3) is None


def test_the_band_is_the_widest_in_which_the_error_is_under_a_fifth():
    stderr = np.ones(len(FREQUENCIES))
    stderr[5:9] = stderr[20:40] = 0.1
    assert known_band(np.ones(1), stderr) == (FREQUENCIES[20], FREQUENCIES[39])
    assert known_band(np.ones(1), 1.1 * stderr) is None


def test_they_are_in_seconds_and_hertz_in_the_file_and_in_words(rng, tmp_path):
    inputs = rng.standard_normal(1000)
    plain, timed = (driven_by(inputs, np.random.default_rng(1), rate=r) for r in (None, 20))
    timed.save(tmp_path / "model.json")
    samples, each = plain.inputs["u1"], Model.load(tmp_path / "model.json").inputs["u1"]
    assert samples.known_until > 10 and each.known_until == samples.known_until / 20
    assert each.known_band == pytest.approx(20 * np.array(samples.known_band))
    words = f"for the first {each.known_until:.3g} s and from "
    assert words in terminal.summary(timed) and words in page.answer(timed, "u1")


def test_steps_as_long_as_the_advice_says_give_the_gain(rng):
    each = driven_by(0.5 * rng.standard_normal(3000), rng).inputs["u1"]
    length = int(re.search(r"steps of (\d+) samples or more", each.advice)[1])
    steps = np.resize([1.0, -1.0], 3000 // length + 1).repeat(length)[:3000]
    assert driven_by(steps + rng.standard_normal(3000), rng).inputs["u1"].verdict == "good"


def test_more_of_an_input_that_never_stays_will_not_help(rng):
    each = driven_by(np.diff(rng.standard_normal(3001)), rng).inputs["u1"]
    assert "More of the same will not help" in each.advice
    assert each.known_band[1] > 2 * each.known_band[0] > 0.002
