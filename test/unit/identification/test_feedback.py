"""Loops that nobody named. `make bench ARGS=evidence` runs more of these."""

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes import InputError, fit, tune
from misoid_nodes.identification.feedback import Feedback, find_law, keeps_moving
from test.helpers import plants, slow_plants, traps


@pytest.mark.parametrize("setpoint", ["steps", "smooth"])
def test_the_direct_method_finds_the_gain_under_a_load(setpoint):
    results = [traps.result(traps.record(traps.loop, seed, setpoint=setpoint)) for seed in range(8)]
    assert all(each.noticed and each.tuned and not each.unstable for each in results)
    assert np.median([abs(each.error) for each in results]) < 0.15
    assert sum(each.holds for each in results) >= 7


@pytest.mark.parametrize("seed", [4, 9])
def test_a_lag_0_that_means_over_a_sample_have_is_kept_under_a_light_load(seed):
    result = traps.result(traps.record(traps.loop, seed, load=0.1))
    assert result.noticed and abs(result.error) < 0.06


def test_with_a_number_of_taps_a_loop_gives_no_gains_and_the_remedy():
    record = traps.record(traps.loop, 0)
    with pytest.raises(InputError, match=r"in a loop.*taps: auto"):
        tune(fit({"u": record.input}, record.output, 60))


@pytest.mark.parametrize("options", [{}, {"taps": 10}, {"delay": 1}])
@pytest.mark.parametrize("seed", range(3))
def test_one_setpoint_shows_only_the_controller(seed, options):
    record = traps.record(traps.regulator, seed)
    link = fit({"u": record.input}, record.output, **options).inputs["u"]
    assert (link.verdict, link.gain_stderr) == ("in a loop", None)
    assert "Move the setpoint" in link.advice


def test_no_open_loop_is_accused():
    for number, family in enumerate(slow_plants.FAMILIES.values()):
        for seed in range(number % 2, 12, 2):
            inputs, output, _ = slow_plants.record(family, seed)
            laws = [find_law(each, output) for each in inputs.T if keeps_moving(each)]
            assert all(law.feedback <= Feedback.NONE for law in laws)


def test_a_lag_with_hardly_any_noise_is_not_taken_for_a_controller(rng):
    command = plants.signal("smooth", 2000, rng)
    output = plants.through(command, 0.2 * 0.8 ** np.arange(80)) + rng.normal(0, 5e-3, 2000)
    assert find_law(command, output).feedback == Feedback.TIED


def test_beside_a_loop_that_holds_one_setpoint_no_other_input_is_judged(rng):
    record = traps.record(traps.regulator, 0)
    other = traps.steps(rng, 30, len(record.input))
    held, beside = fit({"u": record.input, "other": other}, record.output).inputs.values()
    assert "It follows from the output alone" in held.advice
    assert beside.verdict == "in a loop" and "The controller of u" in beside.advice


def test_a_loop_whose_setpoint_comes_to_rest_keeps_its_model():
    driven, held = (
        traps.loop(np.random.default_rng(3), samples, setpoint, load=0.3)
        for samples, setpoint in ((2000, "steps"), (6000, "still"))
    )
    command, output = (np.append(*each) for each in zip(driven[:2], held[:2], strict=True))
    model = fit({"u": command}, output, window=1000, holdout=0)
    assert model.inputs["u"].gain == pytest.approx(1, abs=0.15)
    assert model.dropped["while a loop held one setpoint"] > 4500


@pytest.mark.parametrize(("law", "noise"), [([3.7, -3.0], 0.0), (np.r_[0.7, [0.08] * 2999], 0.01)])
def test_a_pd_is_told_and_a_pi_whose_log_has_noise_of_its_own(law, noise, rng):
    """The PD's inverse is an ordinary lag, and gains for that have the wrong sign."""
    plant = 2 * traps.delayed(slow_plants.lag(10), 1)
    closed = np.eye(1, 3000)[0] + plants.through(np.pad(plant, (0, 1500)), law)
    load = plants.through(rng.standard_normal(3000), 8 * slow_plants.lag(50))
    output = lfilter([1], closed, plants.through(load, plant) + rng.normal(0, 0.01, 3000))
    command = -plants.through(output, law)
    link = fit({"u": command}, output + noise * rng.standard_normal(3000)).inputs["u"]
    assert link.verdict == "in a loop"
    assert float(link.advice.split("p = ")[1].split()[0]) == pytest.approx(0.7, rel=0.2)
