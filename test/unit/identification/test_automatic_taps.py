"""`taps: auto`. `make bench ARGS=accuracy` runs the same plants in greater number."""

from functools import wraps

import numpy as np
import pytest
from scipy.signal import lfilter, lfiltic

from misoid_nodes import InputError, Model, fit
from misoid_nodes.estimation import Plant
from misoid_nodes.identification.group import Group
from misoid_nodes.live.storage import seed
from misoid_nodes.protocol import checkpoint
from misoid_nodes.protocol.channel import unpacked
from misoid_nodes.protocol.messages import Step
from test.helpers import ROOT, plants
from test.helpers.cores import NODES, RATE, FaultyFleet, Stream
from test.helpers.marks import more, thorough
from test.helpers.measured_data import DATA, measured_plants, needs_data
from test.helpers.reference import design

SLOW = Plant([0.05 * 0.95 ** np.arange(200), np.pad(-(0.5 ** np.arange(20)), (30, 0))], 0.02)
GAINS = [1.0, -2.0]


def gains(network):
    return [network.cores[name].learner.estimates()[0].coefficients.sum() for name in NODES]


@pytest.mark.parametrize("kind", [more(0), more(1), 2, more(3), more(4), more(5)], ids=plants.KINDS)
def test_gain_interval_and_dead_time_are_right_for_each_kind_of_plant(kind):
    held, errors, timed = [], [], []
    for number in range(kind, 72, 6):
        _, inputs, output, truth = plants.record(number)
        found = fit(inputs, output, holdout=0).inputs.values()
        for each, (impulse, delay) in zip(found, truth, strict=True):
            held.append(abs(each.gain - impulse.sum()) < 1.96 * each.gain_stderr)
            errors.append(abs(each.gain / impulse.sum() - 1))
            timed.append(each.dead_samples in (delay - 1, delay, delay + 1))
            assert each.verdict != "good" or errors[-1] < 0.2
    # Of many ringing plants, the median error is 5%; of the others, 3% at most.
    assert np.median(errors) < (0.08 if plants.KINDS[kind] == "ringing" else 0.05)
    assert np.mean(held) >= 0.8 and np.mean(timed) >= 0.9


def simulated_by_arx(inputs, output, order, learned):
    """What an ARX model from the first samples makes of the later inputs, with no more of y."""
    past = design(output[:, None], [order], [1])
    driving = np.column_stack([design(inputs, [order + 1] * len(inputs.T)), np.ones(len(output))])
    matrix, rows = np.hstack([past, driving]), slice(order, learned)
    found = np.linalg.lstsq(matrix[rows], output[rows], rcond=None)[0]
    denominator = np.append(1, -found[:order])
    state = lfiltic([1], denominator, past[learned])
    return lfilter([1], denominator, driving[learned:] @ found[order:], zi=state)[0]


def score(measured, predicted):
    with np.errstate(all="ignore"):  # An ARX model may be unstable.
        error = np.linalg.norm(measured - predicted) / np.linalg.norm(measured - measured.mean())
    return max(100 * (1 - error), 0) if np.isfinite(error) else 0


def holdout_fit_of_arx(inputs, output):
    """It chooses its order on the last third of what it learns from."""
    split = int(0.7 * len(output))

    def tried(order, learned, end):
        return score(
            output[learned:end], simulated_by_arx(inputs[:end], output[:end], order, learned)
        )

    return tried(max(range(1, 21), key=lambda n: tried(n, 2 * split // 3, split)), split, None)


@needs_data
@thorough
def test_in_the_mean_of_the_measured_plants_it_beats_ten_taps_and_arx():
    fits = [
        [
            *(fit(inputs, output, taps).fit["holdout"] for taps in ("auto", 10)),
            holdout_fit_of_arx(np.column_stack(list(inputs.values())), output),
        ]
        for _, inputs, output in measured_plants()
    ]
    automatic, ten_taps, arx = np.maximum(fits, 0).mean(axis=0)
    assert automatic >= 63 and automatic > max(ten_taps, arx) and min(ten_taps, arx) > 45


def test_the_response_is_as_long_as_it_lasts_and_predict_applies_it(rng, tmp_path):
    inputs, output = SLOW.simulate(3000, rng)
    model = fit(inputs, output + 5, rate=10)
    slow, delayed = model.inputs.values()
    assert 80 < len(slow.coefficients) < 400 and len(delayed.coefficients) < 40
    assert (delayed.dead_samples, model.dead_time("u2")) == (30, pytest.approx(3.0))
    assert len(slow.stderr) == len(slow.step_stderr) == len(slow.coefficients)
    model.save(tmp_path / "model.json")
    predicted = Model.load(tmp_path / "model.json").predict(inputs)
    assert np.sqrt(np.mean((predicted - output - 5)[400:] ** 2)) < 2 * SLOW.sigma
    assert np.isnan(predicted[:80]).all()


def test_a_response_longer_than_its_record_still_predicts(rng):
    inputs = plants.signal("steps", 900, rng)
    output = plants.through(inputs, 0.01 * 0.99 ** np.arange(900))
    model = fit(inputs[:300], output[:300] + 1e-3 * rng.standard_normal(300), holdout=0)
    assert len(model.inputs["u1"].coefficients) > 300
    assert np.abs(model.predict(inputs) - output)[300:].max() < 0.2 * np.ptp(output)


def test_fixed_and_automatic_inputs_share_a_fleet(rng):
    model = fit(*SLOW.simulate(3000, rng), ["auto", 12], delay=[0, 30])
    assert [each.gain for each in model.inputs.values()] == pytest.approx(GAINS, rel=0.02)
    assert len(model.inputs["u2"].coefficients) == 12


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e4)])
def test_units_and_operating_points_do_not_matter(scale, shift, rng):
    inputs, output = SLOW.simulate(1500, rng)
    base, model = fit(inputs, output), fit(inputs * [scale, 1] + shift, output / scale - shift)
    assert model.inputs["u1"].gain * scale**2 == pytest.approx(base.inputs["u1"].gain, rel=0.01)
    assert model.fit["holdout"] == pytest.approx(base.fit["holdout"], abs=0.1)


def test_gaps_spikes_and_a_burst_do_no_harm_and_are_counted(rng):
    inputs, output = SLOW.simulate(6000, rng)
    output[rng.random(6000) < 0.05] = np.nan
    output[rng.choice(6000, 40, replace=False)] += 30
    inputs[1000:1040, 1] = inputs[3000:3100, 0] = np.nan
    inputs[5000:5025, 1] = 65535
    model = fit(inputs, output, holdout=0)
    assert [each.gain for each in model.inputs.values()] == pytest.approx(GAINS, rel=0.03)
    assert model.samples + sum(model.dropped.values()) == 6000
    assert model.samples > 4500 and model.noise < 0.04


@pytest.mark.parametrize("samples", [14, 25, 60, 150])
@pytest.mark.parametrize("signals", ["noise", "exact", "constant input", "constant output", "ramp"])
def test_any_record_gives_a_stable_model(signals, samples, rng):
    inputs, output = rng.standard_normal((2, samples))
    inputs = {"constant input": 0 * inputs + 2, "ramp": np.arange(samples)}.get(signals, inputs)
    output = {"exact": 2 * inputs, "constant output": 0 * output, "ramp": inputs**2}.get(
        signals, output
    )
    (each,) = fit(inputs, output, holdout=0).inputs.values()
    assert np.isfinite(each.coefficients).all() and len(each.coefficients) <= 1024
    if signals == "exact":
        assert each.gain == pytest.approx(2, rel=0.01)
    else:
        assert each.verdict != "good"


def test_other_methods_need_a_number_of_taps(plant, rng):
    with pytest.raises(InputError, match="give method batch a number of taps"):
        fit(*plant.simulate(100, rng), "auto", method="batch")


@thorough
def test_old_samples_live_on_when_the_window_moves(rng):
    inputs, output = Plant(SLOW.filters, 0.3).simulate(30_000, rng)
    short, long = (fit(inputs[:n], output[:n], holdout=0, window=1500) for n in (1500, 30_000))
    for name, gain in zip(long.inputs, GAINS, strict=True):
        assert abs(long.inputs[name].gain - gain) < 3 * long.inputs[name].gain_stderr
        assert long.inputs[name].gain_stderr < 0.5 * short.inputs[name].gain_stderr


@thorough
def test_memory_follows_a_new_gain_and_dead_time_and_parking_keeps_them(rng):
    inputs = rng.standard_normal((16_000, 2))
    inputs[8000:] = 0.0
    changed = Plant([2 * SLOW.filters[0], SLOW.filters[1][20:]], SLOW.sigma)
    output = np.append(SLOW.output(inputs, rng)[:3000], changed.output(inputs, rng)[3000:])
    inputs[8000:] += 0.02 * rng.standard_normal((8000, 2))
    stream = Stream(["auto"] * 2, memory=500)
    for rows in (slice(8000), slice(8000, None)):
        slow, delayed = stream.feed(inputs[rows], output[rows]).reshape(2, -1)
        assert [slow.sum(), delayed.sum()] == pytest.approx([2, -2], rel=0.04)
        assert np.abs(delayed).argmax() == 10


@thorough
def test_a_live_fleet_learns_despite_loss_and_resumes_from_its_files(tmp_path):
    network = FaultyFleet(samples=2200, plant=SLOW, taps="auto", window=512, deadline=5)
    network.loss = 0.02
    learned = gains(network.run(1500))
    assert network.injected["loss"] > 50
    assert learned == pytest.approx(GAINS, rel=0.05)
    for name in list(network.cores):
        checkpoint.write(tmp_path / name, checkpoint.encode(network.checkpoint(name), {}))
        network.start(name, checkpoint.read(tmp_path / name, {}))
    assert gains(network) == learned
    for _ in range(14):
        assert network.run(50).steps_at(60) == pytest.approx([1 - 0.95**61, -2], rel=0.05)
        assert network.holds(GAINS)
    network.check_accounts()


def test_a_live_fleet_starts_from_a_saved_model(rng):
    saved = fit(
        dict(zip(NODES, (data := SLOW.simulate(4000, rng))[0].T, strict=True)), data[1], rate=RATE
    )
    network = FaultyFleet(plant=SLOW, taps="auto")
    for core in network.cores.values():
        seed(core, saved)
    for _ in range(12):
        assert gains(network.run(50)) == pytest.approx(GAINS, rel=0.1)


def likeness(values, signal):
    """The largest correlation of some values with any stretch of a signal."""
    stretches = np.lib.stride_tricks.sliding_window_view(signal, len(values))
    stretches, values = stretches - stretches.mean(axis=1, keepdims=True), values - values.mean()
    sizes = np.linalg.norm(stretches, axis=1) * np.linalg.norm(values)
    return np.max(np.abs(stretches @ values) / sizes)


def test_no_estimator_is_sent_a_copy_of_an_input_at_any_scale_offset_or_lag():
    network, sent = FaultyFleet(plant=SLOW, taps="auto"), []

    def overhear(message):
        if isinstance(message, Step):
            request = message.request
            for values in unpacked(request.types, request.shapes, [request.data]):
                sent.extend(np.atleast_2d(values).astype(float)[:, :300])
        return [message]

    network.tamper = overhear
    network.run(300)
    inputs, sent = (
        network.inputs[:300].T,
        [each for each in sent if len(each) >= 100 and np.ptp(each)],
    )
    assert len(sent) > 100 and likeness(5 - 3 * inputs[0, 7:150], inputs[0]) > 0.999
    assert max(likeness(each, signal) for each in sent for signal in inputs) < 0.99


def test_a_plain_plant_needs_one_pilot_model(monkeypatch):
    inputs, output = Plant([0.8 ** np.arange(40)], 0.1).simulate(1500, np.random.default_rng(0))
    orders, start_pilot = [], Group.start_pilot

    def noted(group, used, order, *rest):
        orders.append(order)
        return start_pilot(group, used, order, *rest)

    monkeypatch.setattr(Group, "start_pilot", wraps(start_pilot)(noted))
    fit(inputs, output)
    assert orders == [30]


@pytest.mark.parametrize("delays", [(0, 25), (25, 0, 2, 0), (60, 0, 25), more((40, 40, 0, 90, 15))])
def test_inputs_that_move_together_each_get_their_own_dead_time(delays):
    poles = (0.5, 0.9, 0.7, 0.8, 0.6)
    filters = [
        np.pad((1 - pole) * pole ** np.arange(100), (delay, 0))
        for delay, pole in zip(delays, poles, strict=False)
    ]
    inputs, output = Plant(filters, 0.1).simulate(3000, np.random.default_rng(0), correlation=0.8)
    found = fit(inputs, output, holdout=0).inputs.values()
    assert tuple(each.dead_samples for each in found) == delays
    assert [each.gain for each in found] == pytest.approx([1] * len(delays), abs=0.15)


@needs_data
def test_drift_is_not_taken_for_a_slow_tail(misoid):
    """A TurtleBot3's wheels are 0.16 m apart, so a turn at 1 rad/s adds 0.08 m/s to one."""
    bag, config = DATA / "turtlebot3/mcap", ROOT / "config/turtlebot3.yaml"
    model = misoid.json("fit", bag, "--config", config, "--holdout", 0)
    assert model["inputs"]["turn"]["gain"] == pytest.approx(0.08, rel=0.1)


@pytest.mark.parametrize(("every", "running"), [(2, 1), (3, 1), (10, 1), (40, 1), (9, 2)])
def test_an_output_that_comes_only_every_so_many_samples_gives_the_gains(every, running, rng):
    inputs = np.column_stack([plants.signal("steps", 6000, rng) for _ in GAINS])
    output = SLOW.output(inputs, rng)
    output[np.arange(6000) % every >= running] = np.nan
    model = fit(inputs, output)
    assert [each.gain for each in model.inputs.values()] == pytest.approx(GAINS, rel=0.05)
    assert not any("clocks" in text for text in model.warnings)


def test_a_live_fleet_learns_from_an_output_at_every_second_sample():
    network = FaultyFleet(taps="auto")
    network.output[::2] = np.nan
    assert network.run(300).steps_at(10) == pytest.approx([1.5, -2], rel=0.02)
    assert network.holds([1.5, -2])


def test_predict_gives_the_very_output_that_the_fit_is_scored_on(rng):
    inputs, output = SLOW.simulate(3000, rng)
    inputs[2500, 0] = np.nan
    model = fit(inputs, output)
    known = np.flatnonzero(np.isfinite(predicted := model.predict(inputs)))
    assert 2500 not in known and 2560 in known
    held_out = known[known >= 2100]
    assert score(output[held_out], predicted[held_out]) == pytest.approx(model.fit["holdout"])
