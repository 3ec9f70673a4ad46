"""Tuned gains on the true plants, and the models that get none."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from misoid_nodes import InputError, Model, fit, fit_network, tune
from test.helpers import control_loops
from test.helpers.marks import more


def gains(tuning):
    return tuning.p, tuning.i, tuning.d


@cache
def identified(seed):
    truth = control_loops.plant(seed)
    return truth, control_loops.open_loop(seed, truth)


def changed(model, **changes):
    return replace(model, inputs={"u": replace(model.inputs["u"], **changes)})


def test_gains_keep_the_peak_and_are_near_those_that_know_the_truth():
    shares = []
    for truth, model in map(identified, range(12)):
        best = control_loops.outcome(control_loops.best_pi(truth.read()), truth.read()).error
        found = [
            control_loops.outcome(gains(tune(model, "u", derivative=each)), truth.read())
            for each in (False, True)
        ]
        assert max(each.peak for each in found) <= 1.7
        shares.append([each.error / best for each in found])
    assert (np.median(shares, axis=0) <= [1.1, 0.9]).all()


@pytest.mark.parametrize("peak", [1.2, 2.2])
def test_another_peak_is_kept_and_used(peak):
    truth, model = identified(1)
    found = control_loops.outcome(gains(tune(model, peak=peak)), truth.read()).peak
    assert 0.6 * (peak - 1) < found - 1 < 1.05 * (peak - 1)


@pytest.mark.parametrize("seed", [more(0), 1, more(3)])
@pytest.mark.parametrize("period", [0.1, 4.0])
@pytest.mark.parametrize("position", [False, True])
def test_the_controllers_rate_and_a_position_loop_are_allowed_for(seed, period, position):
    truth, model = identified(seed)
    timed = replace(model, sample_time=0.01)
    tuning = tune(timed, rate=100 / period, position=position, derivative=True)
    found = control_loops.outcome(gains(tuning), truth.read(period), 0.01 * period, position)
    assert 1.1 < found.peak <= 1.7
    assert not position or tuning.step.overshoot <= 17


@pytest.mark.parametrize("seed", [0, 1, 2, *map(more, range(3, 18))])
def test_a_limit_a_dead_band_or_a_slow_tail_keeps_the_peak_at_the_steepest_slope(seed):
    truth, model = control_loops.awkward(seed)
    tuning = tune(model, derivative=True)
    assert control_loops.outcome(gains(tuning), truth.read()).peak <= 1.7
    assert tuning.static_feedforward == pytest.approx(1 / truth.step[-1], rel=0.25)
    size = control_loops.awkward_size(seed)
    if seed % 3 == 0:
        assert tuning.limits == pytest.approx((-size, size), abs=0.2) and not tuning.dead_band
    elif seed % 3 == 1:
        assert tuning.dead_band == pytest.approx((-size, size), abs=0.25)
        assert tuning.limits == (None, None)


def test_a_resonance_that_references_hardly_reach_keeps_room():
    """With the usual two standard errors, this one has a peak of 2.5."""
    truth = control_loops.plant(239)
    tuning = tune(control_loops.closed_loop(239, truth), derivative=True)
    assert control_loops.outcome(gains(tuning), truth.read()).peak < 2.2


def test_given_gains_are_judged_up_to_the_edge_of_stability():
    truth, model = identified(2)
    best = control_loops.best_pi(truth.read())
    found = tune(model, gains=best).margins
    assert found.peak == pytest.approx(1.6, abs=0.05) and found.worst_peak > found.peak
    for share, stable in ((0.9, True), (1.1, False)):
        scaled = best * share * found.gain_margin
        assert np.isfinite(control_loops.outcome(scaled, truth.read()).peak) == stable
        assert tune(model, gains=scaled).margins.stable == stable
    assert not tune(model, gains=-1e-6 * best).margins.stable


def widened(model, factor):
    return changed(model, spectrum_stderr=factor * model.inputs["u"].spectrum_stderr)


def test_a_wider_band_slows_the_loop_then_asks_for_data_and_then_is_refused():
    model = identified(1)[1]
    sharp, wide = tune(model), tune(widened(model, 8))
    assert not sharp.advice and abs(wide.i) < 0.8 * abs(sharp.i)
    assert "Four times the data" in wide.advice[0]
    with pytest.raises(InputError, match="near the crossover.*steps of about"):
        tune(widened(model, 300))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"verdict": "suspect data", "advice": "Mend it."}, "suspect data.*Mend it"),
        ({"verdict": "changing"}, "changing"),
        ({"verdict": "in a loop"}, "in a loop"),
        ({"verdict": "nonlinear"}, "nonlinear"),
        ({"verdict": "does not settle"}, "does not settle"),
        ({"feedback": True}, "setpoint as its reference"),
        ({"spectrum_stderr": None, "verdict": None}, "method auto"),
        ({"step_stderr": np.array([100.0])}, "sign of its gain"),
    ],
)
def test_a_model_that_may_be_wrong_gets_a_reason_and_no_gains(changes, reason):
    with pytest.raises(InputError, match=f"no gains for u → .*{reason}"):
        tune(changed(identified(1)[1], **changes))


@pytest.mark.parametrize(("other", "warned"), [(0.2, False), (0.9, True)])
def test_strong_coupling_is_warned_of(other, warned, rng):
    u = rng.standard_normal((300, 2)).repeat(4, axis=0)
    y = signal.lfilter([0, 0.3], [1, -0.7], u @ [1, other]) + rng.normal(0, 0.05, len(u))
    assert (
        any("couple strongly" in e and "u2" in e for e in tune(fit(u, y), "u1").warnings) == warned
    )


def test_in_a_network_the_ways_through_other_outputs_count(rng):
    """A heater warms one room, which warms the next, which warms the first."""
    heater, draught = rng.standard_normal((2, 400)).repeat(6, axis=1)

    def rooms(heater, draught):
        levels = np.zeros((len(heater), 2))
        for k in range(1, len(heater)):
            near, far = levels[k - 1]
            drive = np.array([heater[k - 1] + 0.6 * far, draught[k - 1] + 0.8 * near])
            levels[k] = 0.8 * levels[k - 1] + 0.2 * drive
        return levels.T

    near, far = rooms(*(e + rng.normal(0, 0.05, len(e)) for e in (heater, draught)))
    links = {"near": ["heater", "far"], "far": ["draught", "near"]}
    inputs = {"heater": heater, "draught": draught}
    network = fit_network(inputs, {"near": near, "far": far}, links=links)
    pulse = np.eye(1, 512)[0]
    for name, impulse in zip(links, rooms(pulse, 0 * pulse), strict=True):
        tuning = tune(network, "heater", name)
        assert tuning.static_feedforward == pytest.approx(1 / impulse.sum(), rel=0.05)
        assert 1.1 < control_loops.outcome(gains(tuning), impulse).peak <= 1.65
    assert tune(network, "heater").output == "near"
    with pytest.raises(InputError, match="choose from heater → near, draught → far"):
        tune(network)


def test_a_saved_model_gives_the_same_gains(tmp_path):
    model = identified(1)[1]
    model.save(tmp_path / "model.json")
    assert gains(tune(Model.load(tmp_path / "model.json"))) == pytest.approx(gains(tune(model)))


@pytest.mark.parametrize(("p", "i"), [(1.0, 0.0), (0.4, 0.0), (0.8, 0.075), (-0.7, 0.0)])
def test_a_loop_that_holds_one_setpoint_gives_no_gains(p, i, rng):
    """Its log shows only the controller, whose inverse has the wrong sign."""
    above, below = np.sign(p) * np.array([0, 0, 0.2]), [1, -0.9]
    closed = np.convolve([p, i - p], above) + np.append(np.convolve([1, -1], below), 0)
    load = signal.lfilter([0.08], [1, -0.98], rng.standard_normal(3000))
    output = signal.lfilter(np.convolve([1, -1], above), closed, load) + rng.normal(0, 1e-3, 3000)
    command = -signal.lfilter([p, i - p], [1, -1], output)
    model = fit({"u": np.round(command + 2.5, 3)}, np.round(output + 5, 3), rate=20)
    for given in (None, [1, 1]):
        with pytest.raises(InputError, match="in a loop") as refusal:
            tune(model, gains=given)
        told = map(float, re.search(r"p = (\S+) and i = (\S+)", str(refusal.value)).groups())
        assert list(told) == pytest.approx([p, 20 * i], rel=0.02)


@pytest.mark.parametrize("seed", [more(0), 11])
@pytest.mark.parametrize("position", [False, True])
def test_gains_for_a_high_rate_bear_a_manager_that_runs_at_the_models(seed, position):
    truth, model = identified(seed)
    tuning = tune(replace(model, sample_time=1.0), rate=10, derivative=True, position=position)
    assert control_loops.outcome(gains(tuning), truth.read(), 1.0, position).peak <= 2


@pytest.mark.parametrize("position", [False, True])
def test_lateness_is_tuned_for_as_a_dead_time_is(position):
    model = replace(identified(1)[1], sample_time=0.05)
    late, delayed = (
        tune(changed(model, **each), position=position)
        for each in ({"lateness": 0.15}, {"delay": model.inputs["u"].delay + 3})
    )
    assert gains(late) == pytest.approx(gains(delayed), rel=0.08)
    assert abs(late.i) < 0.7 * abs(tune(model, position=position).i)
    assert any("0.15 s later" in text for text in late.warnings)


def test_a_gain_that_is_barely_known_does_not_bar_a_loop_whose_crossover_is():
    truth = control_loops.plant(3037)
    model = control_loops.closed_loop(3037, truth)
    (link,) = model.inputs.values()
    found = tune(model)
    assert link.gain_stderr > 0.2 * link.gain
    assert control_loops.outcome(gains(found), truth.read()).peak < 1.6
