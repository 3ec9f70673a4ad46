"""A model knows only the levels that its inputs have been at, and says so."""

import numpy as np
import pytest

from misoid_nodes import fit
from misoid_nodes.model.checks import Facts, judged
from misoid_nodes.model.text import range_text
from test.helpers import plants
from test.helpers.command import save_table


def through_dead_band(inputs, rng):
    acting = inputs - np.clip(inputs, -0.1, 0.1)
    return plants.through(acting, 0.4 * 0.6 ** np.arange(30)) + rng.normal(0, 0.003, len(inputs))


def held(levels, rng):
    return np.repeat(levels, rng.integers(5, 30, len(levels)))


@pytest.mark.parametrize("taps", [15, "auto"])
@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ([0, 0.17], "Only two levels were seen, 0 and 0.17, so nothing is known of any other"),
        ([-0.5, 0, 0.5], "Only two levels and their middle were seen, -0.5, 0 and 0.5"),
        ([0.2, 0.3, 0.9], "Nothing to do"),
    ],
)
def test_too_few_levels_to_show_a_dead_band_are_named(levels, words, taps, rng):
    inputs = held(rng.choice(levels, 100), rng)
    each = fit(inputs, through_dead_band(inputs, rng), taps).inputs["u1"]
    assert each.verdict == "good" and words in each.advice


def test_two_levels_are_named_under_other_verdicts_too(rng):
    inputs = held(rng.choice([0, 0.17], 100), rng)
    each = fit(inputs, through_dead_band(inputs, rng), 2).inputs["u1"]
    assert each.verdict == "too few taps" and "Only two levels" in each.advice


def test_two_levels_are_seen_through_the_jitter_of_a_measured_input(rng):
    inputs = held(rng.choice([1.0, 2.0], 100), rng)
    measured = inputs + rng.normal(0, 0.005, len(inputs))
    assert (
        "Only two levels" in fit(measured, through_dead_band(inputs, rng), 15).inputs["u1"].advice
    )


def hard_then_gentle(rng, gentle):
    hard = held(rng.choice([-1, 1], 120) * rng.uniform(0.7, 1, 120), rng)
    inputs = np.append(hard, held(rng.uniform(-0.2, 0.2, 400), rng)[:gentle])
    return inputs, through_dead_band(inputs, rng), len(hard)


@pytest.mark.parametrize("settings", [{}, {"window": 1500}])
def test_gentle_driving_after_hard_is_another_range_and_no_change(settings, rng):
    inputs, output, _ = hard_then_gentle(rng, 3000)
    each = fit(inputs, output, 15, holdout=0, **settings).inputs["u1"]
    assert each.verdict == "nonlinear" and "has left the range" in each.advice


def test_a_hold_out_at_other_levels_is_out_of_range(rng):
    inputs, output, hard = hard_then_gentle(rng, 1000)
    each = fit(inputs, output, 15, holdout=1.02 - hard / len(inputs)).inputs["u1"]
    assert each.verdict == "out of range"
    assert "left the range that the model knows, -1 to -0.7 and 0.7 to 1." in each.advice


def test_validate_warns_of_a_recording_at_other_levels(misoid, rng, tmp_path):
    inputs, output, hard = hard_then_gentle(rng, 1000)
    tables = [
        save_table(tmp_path / f"{name}.csv", inputs[rows], output[rows], ("u", "y"))
        for name, rows in (("hard", slice(hard)), ("gentle", slice(hard, None)))
    ]
    misoid("fit", tables[0], "--inputs", "u", "--output", "y", "--save", tmp_path / "m.json")
    found = [misoid.json("validate", tmp_path / "m.json", each)["warnings"] for each in tables]
    assert found[0] == [] and "u has left the range that the model knows" in found[1][0]


def test_once_the_alarm_is_raised_the_advice_is_about_the_change(plant, rng):
    good = fit(*plant.simulate(600, rng), 3).inputs["u1"]
    learning = fit(*plant.simulate(25, rng), 3).inputs["u1"]
    assert (good.verdict, learning.verdict) == ("good", "still learning")
    assert judged(Facts(good, alarm=("the plant has changed", False))).verdict == "good"
    for model, blamed in ((good, True), (learning, False)):
        found = judged(Facts(model, alarm=("the plant has changed", blamed)))
        assert found.verdict == "changing" and found.advice.startswith("The plant has changed.")


def test_an_input_that_has_only_just_moved_is_no_longer_said_not_to_have(rng):
    resting = fit(np.full(100, 0.16), rng.standard_normal(100), 3).inputs["u1"]
    assert (resting.verdict, judged(Facts(resting, left_range=True)).verdict) == (
        "not excited",
        "still learning",
    )


@pytest.mark.parametrize(
    ("known", "text"),
    [
        (((-0.0003, 0.0001), (0.219, 0.221)), "0 and 0.22"),
        (((1497.2, 1502.4),), "1497.2 to 1502.4"),
        (((1100.0, 1100.0), (1500.4, 1900.0)), "1100 and 1500 to 1900"),
        (((0.16, 0.16),), "0.16"),
    ],
)
def test_a_range_is_given_as_finely_as_its_extent_calls_for(known, text):
    assert range_text(known) == text
