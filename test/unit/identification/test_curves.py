"""`curve: auto` on seeded plants. `make bench ARGS=curves` runs many more."""

import re

import numpy as np
import pytest

from misoid_nodes import InputError, fit
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.model.verdict import describe
from misoid_nodes.report.terminal import summary
from test.helpers import nonlinear_plants, slow_plants
from test.helpers.cores import live_fleet
from test.helpers.marks import more, thorough
from test.helpers.nonlinear_plants import dead_band
from test.helpers.plants import faulty, signal, through

RESPONSE = 2 * slow_plants.lag(3)[:60]
KNEES = [-1.5, -0.4, 0.5, 1.3]


def motor(command):
    return dead_band(np.clip(command, KNEES[0], KNEES[3]), *KNEES[1:3])


def driven(rng, samples=3000, curve=motor):
    command = signal("steps", samples, rng)
    return command, through(curve(command), RESPONSE) + rng.normal(0, 0.05, samples)


def only(model):
    (each,) = model.inputs.values()
    return each


def assert_is_the_motor(found, tolerance=0.05):
    assert found.curve.knees == pytest.approx(KNEES, abs=tolerance)
    assert found.gain * found.curve.slopes == pytest.approx([0, 2, 0, 2, 0], rel=2 * tolerance)


@pytest.mark.parametrize("taps", ["auto", 25])
def test_a_dead_band_and_two_limits_are_found_and_the_model_is_good(taps, rng):
    model = fit(*driven(rng), taps, curves="auto")
    found = only(model)
    assert_is_the_motor(found)
    assert found.verdict == "good" and model.fit["holdout"] > 93
    assert (np.abs(found.curve.knees - KNEES) < 3 * found.curve.knee_stderr).all()
    assert found.curve.knee_stderr.max() < 0.03
    assert abs(model.offset) < 0.02


def test_a_record_that_is_searched_in_pieces_gives_the_same_curve(rng):
    assert_is_the_motor(only(fit(*driven(rng, 100_000), 25, curves="auto")), 0.001)


def test_the_gain_stays_that_of_the_best_straight_line(rng):
    command, output = driven(rng)
    slope = np.polyfit(command, 2 * motor(command), 1)[0]
    assert only(fit(command, output, curves="auto", holdout=0)).gain == pytest.approx(slope, 0.02)


@pytest.mark.parametrize("taps", ["auto", 25])
def test_a_linear_plant_gets_the_very_model_that_it_would_without(taps, rng):
    signals = driven(rng, curve=lambda command: command)
    plain, curved = (only(fit(*signals, taps, curves=each)) for each in ("none", "auto"))
    assert curved.curve is None and (curved.coefficients == plain.coefficients).all()


@thorough
def test_seeded_plants_with_slow_tails_correlated_inputs_and_coloured_noise():
    found = nonlinear_plants.tally(map(nonlinear_plants.record, range(0, 36, 4)))
    assert min(found.found, found.near) >= 0.9 and not found.false, found


@thorough
def test_the_intervals_of_their_slopes_and_knees_hold():
    found = nonlinear_plants.tally(map(nonlinear_plants.record, range(72)))
    assert min(found.slope_holds, found.knee_holds) >= 0.85, found


@thorough
def test_short_records_of_slow_plants_get_no_curve():
    for inputs, output, _ in [
        *map(slow_plants.few_steps, range(3)),
        *map(slow_plants.from_rest, range(3)),
    ]:
        assert not any(each.curve for each in fit(inputs, output, curves="auto").inputs.values())


def test_a_smooth_curve_is_followed_and_goes_on_at_its_last_slope(rng):
    command = np.repeat(rng.uniform(1000, 2000, 300), 10)
    thrust = through(((command - 1000) / 1000) ** 2, RESPONSE) + rng.normal(0, 0.01, 3000)
    model = fit(command, thrust, curves="auto")
    held = [model.predict(np.full(200, level))[-1] for level in (1100, 1500, 1900, 2500, 3000)]
    assert held[:3] == pytest.approx([0.02, 0.5, 1.62], abs=0.03)
    assert held[4] - held[3] == pytest.approx(500 * only(model).gain * only(model).curve.slopes[-1])


@pytest.mark.parametrize("taps", ["auto", 25])
@pytest.mark.parametrize(("unit", "level", "gain"), [(400, 1500, 1e-7), (1e-4, 0, 1e9)])
def test_units_and_operating_points_do_not_matter(taps, unit, level, gain, rng):
    command, output = driven(rng)
    found = only(fit(level + unit * command, gain * output, taps, curves="auto"))
    assert (found.curve.knees - level) / unit == pytest.approx(KNEES, abs=0.05)
    assert found.verdict == "good"


@pytest.mark.parametrize("taps", ["auto", 25])
def test_gaps_and_wild_readings_make_no_knee(taps, rng):
    command, output = driven(rng)
    command[[400, 1700]], output[[900, 1500]] = 1e4, -500
    command[1000:1040] = output[1200:1230] = np.nan
    assert_is_the_motor(only(fit(command, output, taps, curves="auto")))


def test_a_knee_that_no_sample_places_has_a_wide_error_bar(rng):
    command = np.repeat(rng.choice([1.0, 2.0, 3.0, 10.0], 300), 10)
    output = through(np.minimum(command, 6), RESPONSE) + rng.normal(0, 0.05, 3000)
    curve = only(fit(command, output, curves="auto")).curve
    assert curve.slopes[-1] > 0, "one level cannot show a limit"
    assert curve.knee_stderr[0] > 0.5


@pytest.mark.parametrize("taps", ["auto", 20])
def test_references_keep_the_feedback_out_of_a_limited_motors_curve(taps, rng):
    setpoint = np.repeat(rng.normal(0, 1.5, 300), 20)
    load = through(rng.standard_normal(6000), 2.5 * slow_plants.lag(20)[:150])
    effort, speed, state = np.zeros(6000), np.zeros(6000), 0.0
    for k in range(6000):
        speed[k] = state + load[k]
        effort[k] = setpoint[k] - speed[k]
        state = 0.7 * state + 0.6 * np.clip(effort[k], -1, 1)
    plain, found = (
        only(fit({"u": effort}, speed, taps, curves="auto", references=each))
        for each in (None, {"u": setpoint})
    )
    assert plain.direct or np.ptp(plain.curve.knees) > np.ptp(found.curve.knees) + 0.1
    assert (np.abs(found.curve.knees - [-1, 1]) < 2 * found.curve.knee_stderr).all()
    assert (
        abs(found.gain * found.curve.slopes[1] - 2) < 2 * found.gain * found.curve.slope_stderr[1]
    )


def live(command, output, taps, **settings):
    rules = Rules(20, **settings)
    modules = [Module("u", taps, curve="auto")]
    fusion, (estimator,) = live_fleet(modules, rules, command[:, None], output, 16)
    return describe(estimator.learner.estimates()[0], rules), fusion


@thorough
@pytest.mark.parametrize("taps", ["auto", 25])
@pytest.mark.parametrize("memory", [0, 30])
def test_knees_stand_after_their_samples_have_left_the_window(taps, memory, rng):
    command = signal("steps", 6000, rng)
    command[2000:4000] = 0.9 + 0.3 * np.tanh(command[2000:4000])  # Cruising, and then parked.
    command[4000:] = rng.normal(0, 0.003, 2000)
    output = through(motor(command), RESPONSE) + rng.normal(0, 0.05, 6000)
    found, fusion = live(command, output, taps, window=1000, memory=memory)
    assert_is_the_motor(found, 0.08)
    assert fusion.combiner.alarm.change is None
    assert fusion.combiner.level == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("taps", ["auto", more(25)])
def test_a_limit_that_is_first_met_after_the_window_has_filled_is_learned(taps, rng):
    command = signal("steps", 5000, rng)
    command[:2500] = np.tanh(command[:2500])
    output = through(motor(command), RESPONSE) + rng.normal(0, 0.05, 5000)
    assert_is_the_motor(live(command, output, taps, window=1000)[0], 0.08)


@thorough
@pytest.mark.parametrize(("later", "knees"), [(0.8, [-0.8, 0.8]), (0.0, None)])
def test_memory_follows_a_dead_band_that_widens_or_goes(later, knees, rng):
    command = signal("steps", 7000, rng)
    width = np.where(np.arange(7000) < 2000, 0.4, later)
    output = through(dead_band(command, -width, width), RESPONSE) + rng.normal(0, 0.05, 7000)
    curve = live(command, output, "auto", memory=30)[0].curve
    assert (curve and list(curve.knees)) == pytest.approx(knees, abs=0.05)


def test_a_plant_that_changes_is_still_called_changing():
    for seed in range(4):
        assert only(fit(*faulty("change", seed)[:2], curves="auto")).verdict == "changing"


def test_a_curve_is_advised_only_where_one_would_help(rng):
    command = signal("white", 3000, rng)
    noise = rng.normal(0, 0.01, 3000)
    before = only(fit(command, through(motor(command), RESPONSE) + noise, curves="none"))
    after = only(
        fit(command, np.clip(through(command, RESPONSE), -0.6, 0.6) + noise, curves="none")
    )
    assert before.verdict == after.verdict == "nonlinear"
    assert "Set curve: auto" in before.advice and "would not explain" in after.advice


@pytest.mark.parametrize(("shared", "told"), [(0, False), (0.9, True)])
def test_a_curve_of_an_input_that_moves_with_another_says_so(shared, told, rng):
    command, output = driven(rng)
    other = shared * command + (1 - shared) * 3 * signal("steps", 3000, rng)
    model = fit({"a": command, "b": other}, output + through(other, RESPONSE), 25, curves="auto")
    assert ("moves much like another" in model.inputs["a"].advice) == told
    assert "moves much like another" not in model.inputs["b"].advice


@pytest.mark.parametrize("curves", [{"b": "auto"}, ["b"], "b", ["none", "auto"]])
def test_it_can_be_asked_for_by_name(curves, rng):
    (a, first), (b, second) = driven(rng, 1500), driven(rng, 1500)
    inputs = fit({"a": a, "b": b}, first + second, 20, curves=curves).inputs
    assert inputs["a"].curve is None and inputs["b"].curve


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"curves": "yes"}, "curves: got 'yes', expected auto, none or an input"),
        ({"curves": {"u1": 3}}, "curves.u1: got 3, expected none or auto"),
        ({"curves": ["auto"] * 2}, "2 values for 1 inputs"),
        ({"curves": "auto", "method": "batch"}, "curve: auto needs method auto"),
    ],
)
def test_a_wrong_request_is_refused(settings, message, rng):
    with pytest.raises(InputError, match=message):
        fit(*driven(rng, 200), 5, **settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("taps", ["auto", 3])
def test_inputs_that_are_constant_binary_idle_or_copies_get_no_curve(taps, rng):
    keys, idle = np.sign(signal("steps", 600, rng)), signal("white", 600, rng)
    inputs = {"keys": keys, "copy": keys, "idle": idle, "still": np.ones(600)}
    for output in (through(keys, [1, 0.5]), np.zeros(600)):
        assert not any(e.curve for e in fit(inputs, output, taps, curves="auto").inputs.values())


def test_the_dead_band_and_the_slope_do_not_depend_on_the_drive_and_lead(rng):
    models = []
    for amplitude in (0.8, 3.0):
        command = rng.uniform(-amplitude, amplitude, 300).repeat(10)
        output = through(command - np.clip(command, -0.5, 0.5), RESPONSE)
        models.append(fit(command, output + rng.normal(0, 0.01, 3000)))
    gentle, hard = map(only, models)
    assert gentle.gain < 0.4 * hard.gain
    for link, model in zip((gentle, hard), models, strict=True):
        assert link.slope == pytest.approx(2, rel=0.05) and link.slope_stderr < 0.1
        assert link.dead_band == pytest.approx((-0.5, 0.5), abs=0.02)
        assert re.search(r"u1 +dead band -0\.\d+ to 0\.\d+, slope [12]\.", summary(model))
