"""Each verdict and warning, provoked."""

import re
from dataclasses import replace
from functools import reduce
from itertools import permutations

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes import Model, fit
from misoid_nodes.estimation import Plant, paper_example
from misoid_nodes.identification.curve import Curve
from misoid_nodes.model.checks import CHECKS, Facts, applies, judged
from misoid_nodes.model.model import InputModel
from misoid_nodes.signals.doubts import Doubt
from test.helpers import plants
from test.helpers.marks import more
from test.helpers.reference import coefficients


def verdicts(model):
    assert np.isfinite(coefficients(model)).all()
    return [each.verdict for each in model.inputs.values()]


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_a_well_excited_plant_is_good_with_no_warning(correlation, rng):
    plant = paper_example()
    model = fit(*plant.simulate(5000, rng, correlation), plant.taps)
    assert set(verdicts(model)) == {"good"}
    assert model.warnings == ()


def test_coloured_signals_raise_no_false_alarm(rng):
    plant = Plant([0.6 ** np.arange(12), -(0.5 ** np.arange(12))], 0.1, ([1], [1, -0.9]))
    for _ in range(20):
        inputs = lfilter([1], [1, -0.9], rng.standard_normal((3000, 2)), axis=0)
        model = fit(inputs, plant.output(inputs, rng), 12)
        assert (verdicts(model), model.warnings) == (["good", "good"], ())


def test_gain_dead_time_and_noise_are_reported(rng):
    plant = Plant([np.array([0, 0, 0, 0, 1.0, 0.5, 0.1]), np.zeros(1)], sigma=0.1)
    model = fit(*plant.simulate(4000, rng), 8, delay=[1, 0], rate=10)
    assert model.inputs["u1"].gain == pytest.approx(1.6, abs=0.02)
    assert (model.dead_time("u1"), model.dead_time("u2")) == (pytest.approx(0.4), None)
    assert verdicts(model) == ["good", "no effect"]
    assert model.noise == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("taps", [3, "auto"])
@pytest.mark.parametrize("rounding", [0, 1e-16])
def test_a_stuck_output_is_no_sign_that_the_inputs_do_nothing(rounding, taps, rng):
    model = fit(rng.standard_normal((1000, 2)), 0.7 + rounding * rng.standard_normal(1000), taps)
    assert verdicts(model) == ["suspect data"] * 2
    assert "stuck" in model.inputs["u1"].advice
    assert not [each for each in model.warnings if "the inputs rest" in each]


def beside_a_plain_input(effect, style, rng, taps=10, samples=4000):
    inputs = np.column_stack([plants.signal(style, samples, rng) for _ in range(2)])
    output = plants.through(inputs[:, 0], [0.6, 0.4]) + effect(inputs[:, 1])
    return fit(inputs, output + rng.normal(0, 0.05, samples), taps, holdout=0, rate=10).inputs["u2"]


@pytest.mark.parametrize("style", plants.STYLES)
@pytest.mark.parametrize(("delay", "pole"), [(100, 0), (700, 0.5), (150, 0.97), (0, 0.995)])
def test_a_late_or_slow_effect_is_not_taken_for_none(delay, pole, style, rng):
    response = np.pad(0.3 * (1 - pole) * pole ** np.arange(2000), (delay, 0))
    each = beside_a_plain_input(lambda u: plants.through(u, response), style, rng)
    assert each.verdict in ("too few taps", "does not settle", "still learning")
    if delay:
        assert int(re.search(r"(\d+) taps", each.advice)[1]) > delay


def test_an_effect_of_an_inputs_size_is_not_taken_for_none(rng):
    each = beside_a_plain_input(lambda u: 0.1 * u**2, "white", rng, samples=1500)
    assert each.verdict == "nonlinear"


@pytest.mark.parametrize("taps", [10, "auto"])
@pytest.mark.parametrize("style", plants.STYLES)
def test_no_effect_says_how_large_one_could_still_be(style, taps, rng):
    each = beside_a_plain_input(np.zeros_like, style, rng, taps)
    assert each.verdict == "no effect"
    seconds, gain = re.search(r"within (\S+) s .* up to (\S+)\.$", each.advice).groups()
    assert float(seconds) > 90 and abs(each.gain) < float(gain) < 0.15


def test_rare_steps_give_the_gain_but_are_not_good_for_lack_of_the_shape(rng):
    inputs = np.repeat(rng.standard_normal((12, 1)), 300, axis=0)
    output = Plant([np.array([0.5, 0.3, 0.2])], sigma=0.5).output(inputs, rng)
    each = fit(inputs, output, 5, holdout=0).inputs["u1"]
    assert (each.verdict, each.gain) == ("still learning", pytest.approx(1, abs=0.05))
    assert "shape and dead time are not" in each.advice


def test_little_noisy_data_is_still_learning(plant, rng):
    noisy = Plant(plant.filters, sigma=2.0)
    assert verdicts(fit(*noisy.simulate(60, rng), 3, holdout=0)) == ["still learning"] * 2


@pytest.mark.parametrize("value", [0.0, 0.1, -1e9])
def test_a_constant_input_is_not_excited_and_harms_no_other(value, plant, rng):
    inputs = rng.standard_normal((1000, 2))
    inputs[:, 1] = value
    model = fit(inputs, plant.output(inputs, rng), 3)
    assert verdicts(model) == ["good", "not excited"]
    assert model.inputs["u1"].gain == pytest.approx(1.75, abs=0.02)
    assert (model.inputs["u2"].gain, model.inputs["u2"].stderr) == (0, None)


def test_one_sinusoid_excites_two_directions(plant, rng):
    inputs = np.column_stack([rng.standard_normal(1000), np.sin(0.3 * np.arange(1000))])
    model = fit(inputs, plant.output(inputs, rng), 5)
    assert verdicts(model) == ["good", "not excited"]
    assert "2 of 5" in model.inputs["u2"].advice


@pytest.mark.parametrize("window", [0, 300])
@pytest.mark.parametrize("copy", [lambda u: u, lambda u: 5 - 1000 * u, lambda u: np.roll(u, 1)])
def test_a_copied_input_cannot_be_told_apart(copy, window, plant, rng):
    inputs, output = plant.simulate(4000, rng)
    model = fit(
        {"a": inputs[:, 0], "b": inputs[:, 1], "c": copy(inputs[:, 1])}, output, 3, window=window
    )
    assert verdicts(model) == ["good", "cannot be told apart", "cannot be told apart"]
    assert "with c" in model.inputs["b"].advice
    assert model.inputs["b"].stderr is None
    assert model.fit["holdout"] > 95


@pytest.mark.parametrize("hold", [1, 60])
def test_a_response_that_outlasts_the_filter_has_too_few_taps(hold, rng):
    plant = Plant([0.9 ** np.arange(80), np.array([1.0, 0.3])], sigma=0.05)
    inputs = np.column_stack(
        [np.repeat(rng.standard_normal(3000), hold)[:3000], rng.standard_normal(3000)]
    )
    output = plant.output(inputs, rng)
    assert verdicts(fit(inputs, output, 10)) == ["too few taps", "still learning"]
    assert verdicts(fit(inputs, output, [80, 10])) == ["good", "good"]


def test_unrelated_signals_predict_no_better_than_a_constant(rng):
    model = fit(rng.standard_normal((30_000, 2)), rng.standard_normal(30_000), 3)
    assert any("no better than a constant" in text for text in model.warnings)
    assert "good" not in verdicts(model)


def test_feedback_is_noticed_on_the_input_that_has_it(rng):
    inputs, output = rng.standard_normal((4000, 2)), np.zeros(4000)
    noise = lfilter([0.3], [1, -0.7], rng.standard_normal(4000))
    for t in range(1, 4000):
        inputs[t, 0] -= 0.5 * output[t - 1]
        output[t] = 0.8 * inputs[t, 0] + inputs[t, 1] + noise[t]
    model = fit(inputs, output, 3)
    assert [each.feedback for each in model.inputs.values()] == [True, False]
    assert any("feedback" in text and "u1" in text for text in model.warnings)


@pytest.mark.parametrize("taps", ["auto", more(80)])
@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        ("saturation", "nonlinear"),
        more("dead band", "nonlinear"),
        ("change", "changing"),
        ("integrator", "does not settle"),
        ("none", "good"),
    ],
)
def test_a_plant_that_is_no_stable_linear_filter_says_what_it_is(fault, verdict, taps):
    found = []
    for seed in range(12):
        inputs, output, gain = plants.faulty(fault, seed)
        plain = {"curves": "none", "integrators": 0, "holdout": 0.3 * (seed % 2)}
        (each,) = fit(inputs, output, taps, **plain).inputs.values()
        assert each.verdict != "good" or abs(each.gain / gain - 1) < 0.2, seed
        found.append(each.verdict)
    assert found.count(verdict) >= 8, found


def test_a_fit_of_20_is_not_good_however_many_samples_there_are(plant, rng):
    model = fit(*Plant(plant.filters, sigma=2.0).simulate(30_000, rng), 3)
    assert verdicts(model) == ["poor fit"] * 2
    assert "much of the output is not explained" in model.warnings[0]


def test_one_sinusoid_does_not_give_an_automatic_gain(rng):
    inputs = np.sin(0.3 * np.arange(3000))
    output = Plant([0.2 * 0.8 ** np.arange(50)], 0.05).output(inputs[:, None], rng)
    assert verdicts(fit(inputs, output)) != ["good"]


def test_a_copied_input_cannot_be_told_apart_with_automatic_taps(plant, rng):
    inputs, output = plant.simulate(2000, rng)
    model = fit({"a": inputs[:, 0], "b": inputs[:, 1], "c": 2 * inputs[:, 1]}, output)
    assert verdicts(model) == ["good", "cannot be told apart", "cannot be told apart"]


@pytest.mark.parametrize(("parked", "known"), [(400, False), (440, True)])
def test_the_hold_out_is_scored_where_the_inputs_move(parked, known, plant, rng):
    inputs = rng.standard_normal((600, 2))
    inputs[parked:] = 0.0
    model = fit(inputs, plant.output(inputs, rng), 3)
    assert verdicts(model) == ["good", "good"]
    assert model.fit["holdout"] > 90 if known else model.fit["holdout"] is None
    assert any("rest throughout the hold-out" in text for text in model.warnings) != known


def test_a_resting_plant_keeps_its_warning(rng):
    inputs = np.append(plants.signal("steps", 3000, rng), np.zeros(6000))
    output = np.clip(inputs, -0.5, 0.5) + 0.01 * rng.standard_normal(9000)
    assert verdicts(fit(inputs, output, 2, holdout=0, window=1000)) == ["nonlinear"]


@pytest.mark.parametrize("window", [0, 4000])
@pytest.mark.parametrize("order", [1, -1])
def test_more_data_hides_no_fault(order, window, rng):
    quick, steps = 0.2 * rng.standard_normal(10_000), np.repeat(rng.standard_normal(100), 100)
    inputs = np.concatenate([quick, steps][::order])
    output = plants.through(np.clip(inputs, -1.5, 1.5), [0.6, 0.4]) + rng.normal(0, 0.02, 20_000)
    assert verdicts(fit(inputs, output, 3, holdout=0, window=window)) == ["nonlinear"]


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_is_seldom_reached_is_taken_for_no_tail_and_no_change(seed):
    rng = np.random.default_rng(seed)
    quick, steps = 0.3 * rng.standard_normal(40_000), np.repeat(3 * rng.standard_normal(30), 60)
    inputs = np.concatenate([quick[:30_000], steps, quick[30_000:]])
    output = plants.through(np.clip(inputs, -2, 2), [0, 0.5, 0.3, 0.2])
    model = fit(inputs, output + rng.normal(0, 0.05, len(inputs)), 10, holdout=0)
    assert verdicts(model) == ["nonlinear"]


def test_an_input_that_holds_still_at_the_end_shows_no_change_there():
    inputs, output = plants.between_samples(2, 0.65, pole=0.8)
    assert np.ptp(inputs[-len(inputs) // 16 :]) == 0
    assert verdicts(fit(inputs, output, holdout=0)) == ["good"]


class TestFollowingTheAdviceHelps:
    @staticmethod
    def only(*arguments, **options):
        (each,) = fit(*arguments, **options).inputs.values()
        return each

    @pytest.mark.parametrize("style", ["white", "smooth", "steps"])
    @pytest.mark.parametrize("pole", [0.9, more(0.97)])
    def test_more_taps(self, pole, style, rng):
        inputs = plants.signal(style, 6000, rng)
        output = Plant([(1 - pole) * pole ** np.arange(400)], 0.01).output(inputs[:, None], rng)
        each = self.only(inputs, output, 10)
        assert each.verdict == "too few taps"
        for taps in ("auto", int(re.search(r"(\d+) taps", each.advice)[1])):
            assert self.only(inputs, output, taps).gain == pytest.approx(1, abs=0.06)
        assert self.only(inputs, output).verdict == "good"

    @pytest.mark.parametrize("lateness", [0.45, 0.5, 0.55])
    def test_a_higher_rate_for_a_response_that_zigzags(self, lateness):
        coarse, fine = (
            self.only(*plants.between_samples(0, lateness, each=each), holdout=0) for each in (1, 4)
        )
        assert coarse.coefficients.cumsum().max() > 1.1 and "four times the rate" in coarse.advice
        assert fine.coefficients.cumsum().max() < 1.04 and fine.advice == "Nothing to do."

    @pytest.mark.parametrize("lateness", [0.45, 0.5, 0.55])
    def test_a_zigzag_is_not_given_as_the_plants_overshoot(self, lateness):
        model = fit(*plants.between_samples(0, lateness), holdout=0)
        assert model.characteristics("u1").overshoot is None

    def test_the_integrators(self):
        inputs, output, _ = plants.faulty("integrator", 0)
        assert "integrators: 1" in fit(inputs, output, 80).inputs["u1"].advice
        assert fit(inputs, output, 80, integrators=1).inputs["u1"].verdict != "does not settle"

    def test_memory(self):
        inputs, output, gain = plants.faulty("change", 0, samples=9000)
        assert "memory" in self.only(inputs, output, holdout=0).advice
        each = self.only(inputs, output, holdout=0, memory=300)
        assert (each.verdict, each.gain) == ("good", pytest.approx(gain, rel=0.05))

    def test_a_smaller_range(self, rng):
        inputs, noise = plants.signal("steps", 3000, rng), 0.01 * rng.standard_normal(3000)
        found = [
            self.only(u, np.clip(2 * u, -1, 1) + noise, curves="none") for u in (inputs, inputs / 8)
        ]
        assert [each.verdict for each in found] == ["nonlinear", "good"]

    def test_more_data(self, rng):
        inputs = rng.standard_normal((20_000, 1))
        output = Plant([0.3 * 0.7 ** np.arange(30)], 0.3).output(inputs, rng)
        assert "more data" in self.only(inputs[:150], output[:150]).advice.lower()
        assert self.only(inputs, output).verdict == "good"


def test_only_a_good_models_dead_time_shows_that_no_clock_has_cut_its_response_off(rng):
    doubt = Doubt("the clocks may differ", if_instant=True)
    instant, late = (
        fit(*Plant([taps], 0.1).simulate(500, rng), 4).inputs["u1"]
        for taps in ([1.0, 0.5], [0.0, 0.0, 1.0, 0.5])
    )
    assert applies(doubt, instant) and not applies(doubt, late)
    assert applies(doubt, replace(late, verdict="still learning"))
    assert applies(doubt, replace(late, verdict="poor fit"))


def test_the_checks_give_the_numbers_behind_a_verdict_and_survive_the_file(rng, tmp_path):
    inputs = plants.signal("steps", 3000, rng)
    output = plants.through(np.clip(inputs, -1, 1), [0.6, 0.4]) + rng.normal(0, 0.02, 3000)
    model = fit(inputs, output, 3, holdout=0)
    checks = model.inputs["u1"].checks
    (failed,) = [each for each in checks if not each.passed]
    bend = np.clip(inputs, -1, 1) - model.inputs["u1"].gain * inputs
    share = bend.std() / (model.inputs["u1"].gain * inputs).std()
    assert (failed.name, failed.threshold) == ("effect of a bend", 0.07)
    assert failed.statistic == pytest.approx(share, rel=0.1)
    assert next(each for each in checks if "per coeff" in each.name).statistic == 2998 / 3
    model.save(tmp_path / "model.json")
    assert Model.load(tmp_path / "model.json").inputs["u1"].checks == checks


def test_the_verdict_is_that_of_the_first_check_to_fail_whichever_fact_comes_first(plant, rng):
    good = fit(*plant.simulate(600, rng), 3).inputs["u1"]
    facts = [{"fit": 10.0}, {"loop": "Name its reference."}, {"left_range": True}]
    for order in permutations(facts):
        model = reduce(lambda model, known: judged(Facts(model, **known)), order, good)
        assert (model.verdict, model.advice) == ("in a loop", "Name its reference.")
        failed = [check.name for check in model.checks if not check.passed]
        assert failed == [
            "a loop leads to it",
            "it is outside its range",
            "fit of the simulated output",
        ]


@pytest.mark.parametrize(("stderr", "passed"), [(0.01, True), (0.3, False)])
def test_a_knee_must_be_placed_within_a_share_of_the_range(stderr, passed):
    (check,) = (each for each in CHECKS if each.name == "95% interval of a knee")
    curve = Curve(np.array([0.5]), np.array([1.0, 0.0]), 0.0, np.diag([stderr**2, 9.0, 9.0]))
    link = InputModel(np.ones(1), curve=curve, known_range=((-1.0, 1.0),))
    finding = check.test(None, Facts(link))
    assert finding[:2] == pytest.approx((1.96 * stderr, 0.3)) and finding.passed == passed
