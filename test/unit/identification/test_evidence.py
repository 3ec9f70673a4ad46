"""Records on which a model fits and may yet be wrong. `make bench ARGS=evidence` runs more."""

import numpy as np
import pytest

from misoid_nodes import InputError, fit, tune
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.identification.window import OUTPUT_OUTLIERS
from test.helpers import slow_plants, traps
from test.helpers.cores import live_fleet
from test.helpers.plants import through


def link_of(record, **options):
    return fit({"u": record.input}, record.output, **options).inputs["u"]


@pytest.mark.parametrize("seed", range(3))
def test_a_staircase_under_a_drift_has_an_interval_that_holds(seed):
    result = traps.result(traps.record(traps.staircase, seed))
    assert result.holds and result.verdict == "still learning"


def test_a_staircase_without_one_still_tells_the_gain(rng):
    command = np.repeat(np.arange(30.0), 100)
    link = link_of(traps.Record(command, traps.measured(rng, command, slow_plants.lag(8)), None))
    assert link.gain == pytest.approx(1, abs=0.02) and link.gain_stderr < 0.07


@pytest.mark.parametrize("seed", [4, 13])
def test_a_slow_tail_under_short_steps_is_not_taken_for_noise(seed):
    assert abs(traps.result(traps.record(traps.slow_tail, seed)).error) < 0.15


def test_intervals_allow_for_what_comes_later_than_a_short_record_shows():
    assert slow_plants.tally(map(slow_plants.few_steps, range(100, 106))).holds >= 0.75


def test_no_gains_rest_on_frequencies_that_the_input_lacks():
    """The mode lies above what the smoothed steps reach, and has a damping of 0.02."""
    response = 2 * slow_plants.series(slow_plants.lag(10), slow_plants.mode(0.972, 1.4))
    smoothing = slow_plants.series(*[slow_plants.lag(12)] * 2)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        command = through(steps := traps.steps(rng, 60, 3000), smoothing)
        model = fit({"u": command}, traps.measured(rng, command, response))
        assert model.inputs["u"].verdict == "still learning"
        with pytest.raises(InputError, match="near the crossover.*sharp steps"):
            tune(model)
    result = traps.result(traps.Record(steps, traps.measured(rng, steps, response), response))
    assert result.tuned and not result.unstable


@pytest.mark.parametrize("seed", range(3))
def test_a_cycle_cannot_show_a_dead_time_longer_than_itself(seed):
    link = link_of(traps.record(traps.repeated_cycle, seed))
    assert link.verdict == "not excited" and "It repeats every" in link.advice


@pytest.mark.parametrize("dead", [3, 112])
@pytest.mark.parametrize("rest", [0, 30])
def test_a_cycle_that_sets_in_during_the_record_can(dead, rest, rng):
    command = np.pad(np.resize(traps.steps(rng, 12, 100), 3000), (rest, 0))
    response = traps.delayed(slow_plants.lag(8), dead)
    link = link_of(traps.Record(command, traps.measured(rng, command, response), None))
    assert link.verdict != "not excited" and link.dead_samples == dead + 1


@pytest.mark.parametrize("kind", ["late change", "late reversal"])
@pytest.mark.parametrize("seed", [2, 4, 9])
def test_a_change_at_the_end_of_the_hold_out_gives_no_gains(kind, seed):
    result = traps.result(traps.record(traps.TRAPS[kind], seed))
    assert result.verdict in ("changing", "out of range") and not result.tuned


@pytest.mark.parametrize("kind", traps.NONLINEARITIES)
def test_what_no_curve_can_hold_is_called_nonlinear(kind):
    costly = [e for e, cost in (traps.distorted(kind, seed) for seed in range(4)) if cost > 10]
    assert set(costly) == {"nonlinear"}


@pytest.mark.parametrize("seed", range(3))
def test_a_reading_that_is_stuck_for_long_is_left_out(seed):
    result = traps.result(traps.record(traps.stuck_reading, seed))
    assert result.verdict == "good" and abs(result.error) < 0.02


@pytest.mark.parametrize("noise", [0.0, 5.0])
def test_a_running_fleet_goes_on_after_a_burst_of_outliers(noise, plant, rng):
    inputs, output = plant.simulate(1800, rng)
    output[600:660] = 650 + rng.normal(0, noise, 60)
    modules = [Module(f"u{number}", "auto") for number in range(len(plant.taps))]
    fusion, (estimator,) = live_fleet(modules, Rules(20, window=800), inputs, output, 5, True)
    steps = [each.coefficients[:10].sum() for each in estimator.learner.estimates()]
    assert steps == pytest.approx([each.sum() for each in plant.filters], abs=0.03)
    assert fusion.account().dropped == {OUTPUT_OUTLIERS: 60} and not fusion.combiner.alarm.change


def test_one_step_that_went_astray_makes_no_dead_band(rng):
    levels = np.r_[0:13, [12] * 10, 0, 0, 0] / 100
    command, felt = (each.repeat(30) for each in (levels, levels - 0.01 * (levels > 0.105)))
    output = through(felt, slow_plants.lag(2)) + rng.normal(0, 0.001, len(command))
    curve = link_of(traps.Record(command, output, None), holdout=0).curve
    assert curve is None or curve.slopes[1:-1].all()


def test_a_tail_that_is_not_sure_gives_no_rise_time(rng):
    response = 0.8 * slow_plants.lag(1) + 0.2 * slow_plants.lag(60)
    command = traps.steps(rng, 40, 3000)
    rises = [
        fit({"u": command}, through(command, response) + rng.normal(0, noise, 3000))
        .characteristics("u")
        .rise_time
        for noise in (0.002, 0.15)
    ]
    assert rises == [pytest.approx(42, rel=0.2), None]
