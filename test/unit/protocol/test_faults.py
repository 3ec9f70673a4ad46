"""The protocol under faults, in memory."""

from dataclasses import replace

import numpy as np
import pytest

from misoid_nodes.identification.window import BEHIND, NOT_HELD
from misoid_nodes.protocol.core import OVERLOAD, PAUSED
from misoid_nodes.protocol.messages import Answer, Error, Prediction, Reply, Request, Round, Step
from test.helpers.cores import NODES, PLANT, FaultyFleet
from test.helpers.marks import more
from test.helpers.reference import design, relative, transcription

WIRINGS = [{"method": "auto"}, {"method": "paper"}, {"method": "paper", "topology": "all_to_all"}]
wirings = pytest.mark.parametrize("wiring", WIRINGS, ids=["auto", "paper", "all_to_all"])


def run_schedule(seed):
    wiring = WIRINGS[seed % 3] | (
        {"window": 64, "error_bars": seed % 15 == 0} if seed % 3 == 0 else {}
    )
    network = FaultyFleet(seed, 180, **wiring)
    rng, saved, names = network.rng, {}, list(network.cores)
    network.loss, network.repetition, network.delay = rng.random(3) * (0.4, 0.4, 0.3)
    for _ in range(8):
        network.run(int(rng.integers(1, 20)))
        name, event = names[rng.integers(len(names))], rng.integers(5)
        if event == 0 and name in network.cores:
            saved[name] = network.checkpoint(name)
            network.injected["checkpoint"] += 1
        elif event == 1:
            network.injected["restart"] += 1
            network.start(name, saved.get(name))
        elif event == 2:
            network.injected["kill"] += network.cores.pop(name, None) is not None
        elif event == 3:
            network.cut ^= {name}
        if network.index > 55:
            break
    for name in set(names) - network.cores.keys():
        network.start(name, saved.get(name))
    network.loss = network.repetition = network.delay = 0.0
    network.cut = set()
    # A message can be 40 ticks late, and hold a node to an earlier run for 20 more.
    before = network.run(63).samples
    network.run(32)
    assert max(network.updates.values()) == 1, f"an update was applied twice; seed {seed}"
    assert network.samples == [each + 32 for each in before], f"stalled; seed {seed}"
    assert network.error < 0.03, f"seed {seed}"
    network.check_accounts()
    return network.error, network.injected


@pytest.mark.parametrize("seeds", [range(10), more(range(10, 165)), more(range(165, 300))], ids=str)
def test_no_schedule_of_faults_stalls_the_fleet_or_applies_an_update_twice(seeds):
    errors, injected = zip(*map(run_schedule, seeds), strict=True)
    for fault in ("loss", "repetition", "delay", "cut", "restart", "kill", "checkpoint"):
        assert np.mean([each[fault] > 0 for each in injected]) >= 0.25, (
            f"too few schedules had {fault}"
        )
    assert np.median(errors) < 0.01


@pytest.mark.parametrize("wiring", WIRINGS[1:])
@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_both_wirings_compute_the_papers_result_despite_loss_and_repeats(wiring, loss):
    network = FaultyFleet(**wiring, deadline=100).run(3)
    network.loss = network.repetition = loss
    network.run(200)
    network.loss = 0.0
    network.run(300)
    assert (min(network.injected["loss"], network.injected["repetition"]) > 20) == (loss > 0)
    learned = sorted(index for name, index in network.updates if name == "a")
    assert learned == list(range(learned[0], learned[-1] + 1))
    local = np.split(design(network.inputs, PLANT.taps)[learned], [2], axis=1)
    expected = transcription(local, network.output[learned], gammas=[lambda k: 1.0] * 2)[0]
    assert relative(network.estimate, expected) < 1e-9


@wirings
def test_a_dead_node_leaves_incomplete_errors_on_time_and_nobody_learns(wiring):
    network = FaultyFleet(**wiring).run(100)
    del network.cores["b"]
    samples = network.run(20).cores["a"].learner.samples
    network.errors.clear()
    network.run(30)
    assert [each.start for each in network.errors] == list(range(120, 150))
    assert all(each.missing == ("b",) and not each.complete.any() for each in network.errors)
    assert all(np.isfinite(each.values).all() for each in network.errors)
    assert network.cores["a"].learner.samples == samples


@wirings
@pytest.mark.parametrize("fault", ["node", "sensor"])
def test_on_missing_continue_learns_without_the_input(wiring, fault):
    network = FaultyFleet(**wiring, on_missing="continue")
    network.output[100:] += 2 * network.inputs[100:, 1]
    network.inputs[100:, 1] = np.nan
    network.run(100)
    if fault == "node":
        del network.cores["b"]
    learner = network.run(400).cores["a"].learner
    assert learner.samples > 490
    assert network.errors[-1].learned.all() and not network.errors[-1].complete.any()
    assert np.abs(learner.estimates()[0].coefficients - PLANT.filters[0]).max() < 0.1


@wirings
@pytest.mark.parametrize("on_missing", ["skip", "continue"])
def test_nobody_learns_before_the_last_node_has_started(wiring, on_missing):
    network = FaultyFleet(**wiring, on_missing=on_missing)
    del network.cores["b"]
    network.run(60).start("b")
    assert not network.updates
    assert min(network.run(100).samples) > 90
    assert np.ptp(network.samples) <= (on_missing == "continue")


def test_a_fleet_that_cannot_keep_up_leaves_time_between_its_rounds_and_loses_nothing():
    network = FaultyFleet(method="paper", deadline=2).run(20)
    network.latency = 2
    network.run(200).errors.clear()
    assert min(len(each.values) for each in network.run(100).errors) >= 7
    assert network.injected["latency"] > 50
    network.latency = 0
    network.run(100).errors.clear()
    assert len(network.run(10).errors) == 10
    assert all(network.updates["a", index] for index in range(20, 429))


def test_without_y_the_fleet_idles_in_long_rounds_and_wakes_when_it_returns():
    network = FaultyFleet()
    network.output[50:150] = np.nan
    network.run(80).errors.clear()
    assert len(network.run(64).errors) == 8
    network.run(20).errors.clear()
    assert [each.start for each in network.run(10).errors] == list(range(164, 174))
    assert all(network.updates["a", index] for index in range(150, 170))


@wirings
def test_a_paused_clock_is_no_fault(wiring):
    network = FaultyFleet(**wiring).run(50)
    network.errors.clear()
    network.run(200, paused_clock=True).run(50)
    assert np.concatenate([each.learned for each in network.errors]).tolist() == [True] * 50


@wirings
def test_a_jump_back_in_time_keeps_the_model_and_learning_goes_on(wiring):
    network = FaultyFleet(**wiring).run(300)
    network.jump_back()
    assert network.run(2).error < 0.02
    assert min(network.run(200).samples) > 490
    assert network.error < 0.02


@wirings
def test_pause_freezes_resume_thaws_and_reset_forgets(wiring):
    network = FaultyFleet(**wiring).run(300)
    leader = network.cores.get("fusion") or network.cores["a"]
    leader.pause(True)
    frozen = network.run(3).estimate
    assert not leader.combiner.alarm.change
    network.output[303:400] += 1.0
    assert (network.run(90).estimate == frozen).all()
    assert network.errors[-1].values[-1] == pytest.approx(1.0, abs=0.1)
    assert leader.combiner.alarm.change
    leader.reset(1)
    assert (network.run(10).estimate == 0).all()
    leader.pause(False)
    assert network.run(200).error < 0.05
    assert max(network.samples) <= 200


def test_a_node_that_was_down_during_a_reset_forgets_too():
    network = FaultyFleet().run(100)
    saved = network.checkpoint("b")
    del network.cores["b"]
    network.cores["fusion"].reset(1)
    network.run(20).start("b", saved)
    assert network.run(5).samples[1] <= 5


def test_a_fusion_node_without_a_checkpoint_erases_no_estimator():
    network = FaultyFleet().run(300)
    network.cores["fusion"].reset(5)
    network.run(300).start("fusion")
    assert max(network.run(1).error for _ in range(100)) < 0.02
    assert min(network.samples) > 360


@wirings
def test_two_nodes_with_one_name_are_reported_and_only_one_is_used(wiring):
    network = FaultyFleet(**wiring).run(50)
    network.start("b", key="impostor")
    leader = network.run(200).cores.get("fusion") or network.cores["a"]
    assert leader.roster.doubled(network.now.steady) == ["b"]
    assert network.error < 0.02


def test_a_restart_is_not_taken_for_a_double():
    network = FaultyFleet().run(50)
    network.start("b")
    roster = network.cores["fusion"].roster
    before = roster.instances["b"]
    assert roster.doubled(network.run(30).now.steady) == []
    assert roster.instances["b"] != before


def test_a_second_fusion_node_is_reported_and_ignored():
    network = FaultyFleet().run(50)
    network.start("fusion", key="impostor")
    assert network.run(100).cores["a"].rival_heard > network.now.steady - 1
    assert network.cores["a"].counts["stale"] > 0
    assert max(network.updates.values()) == 1
    assert network.error < 0.02


def test_settings_that_disagree_are_reported_and_nothing_is_learned():
    network = FaultyFleet()
    network.start("b", rules=replace(network.rules, method="paper"))
    disagreeing = network.run(50).cores["fusion"].roster.disagreeing(network.now.steady)
    assert list(disagreeing) == ["b"] and "method=paper" in disagreeing["b"]
    assert not network.updates


def test_overload_drops_samples_and_counts_them():
    network = FaultyFleet(samples=4000).run(100)
    fusion = network.cores["fusion"]
    for name, signal in zip(NODES, network.inputs.T, strict=True):
        network.cores[name].learner.buffer.write(0, 100, signal[100:3500])
    fusion.buffer.write(0, 100, network.output[100:3500])
    network.index = 3500
    network.run(100)
    assert fusion.counts["dropped"] + fusion.counts["incomplete"] + fusion.combiner.samples in (
        3599,
        3600,
    )
    assert network.check_accounts().dropped[OVERLOAD] == fusion.counts["dropped"] > 2000
    assert network.error < 0.02


def malformed(message, rng):
    """A copy with one array of the wrong length, or with a NaN in it."""
    inner = {Error: "next", Step: "request", Reply: "answer"}.get(type(message))
    if isinstance(message, Request | Answer):
        return replace(message, data=np.append(message.data[1:], np.full(2, 255, np.uint8)))
    if inner:
        broken = malformed(getattr(message, inner), rng)
        return broken and replace(message, **{inner: broken})
    arrays = {
        k: v
        for k, v in vars(message).items()
        if isinstance(v, np.ndarray) and v.dtype == float and len(v)
    }
    if not arrays:
        return None
    key = list(arrays)[rng.integers(len(arrays))]
    broken = arrays[key] * np.nan if rng.random() < 0.5 else np.append(arrays[key], [1e9] * 3)
    return replace(message, **{key: broken})


AUTO, PAPER, ALL_TO_ALL = WIRINGS


@pytest.mark.parametrize(
    ("wiring", "kinds"),
    [
        *((wiring, (Prediction,)) for wiring in WIRINGS),
        (AUTO, (Round, Error)),
        (PAPER, (Round, Error)),
        (AUTO, (Step,)),
        (AUTO, (Reply,)),
    ],
)
def test_malformed_messages_never_reach_a_model(wiring, kinds):
    network = FaultyFleet(**wiring).run(100)
    clean = FaultyFleet(**wiring).run(600)

    def tamper(message):
        chosen = isinstance(message, kinds) and network.rng.random() < 0.2
        broken = malformed(message, network.rng) if chosen else None
        network.injected["malformed"] += broken is not None
        return [message] if broken is None else [broken, message]

    network.tamper = tamper
    assert max(network.run(1).error for _ in range(500)) < 0.05
    assert network.injected["malformed"] >= 10
    assert sum(core.counts["malformed"] for core in network.cores.values()) >= 10
    assert network.samples == clean.samples
    np.testing.assert_allclose(network.estimate, clean.estimate, rtol=1e-9)


def test_rows_that_a_slow_link_costs_are_counted():
    network = FaultyFleet(samples=3000, window=64, deadline=5).run(40)
    network.latency = 4
    account = network.run(2900).check_accounts()
    assert network.injected["latency"] > 100
    assert account.offered == network.cores["fusion"].position - 1
    assert account.dropped[BEHIND] > 500
    # No more is called learned than the estimators hold, once a refinement has asked them.
    network.latency = 0
    account = network.run(50).check_accounts()
    stack = network.cores["a"].learner.predictors[0].stack
    assert account.learned <= stack.prior.samples[0] + stack.window.count


def test_rows_that_a_restart_costs_and_a_pause_are_counted():
    network = FaultyFleet().run(300)
    network.start("b")
    network.run(100).cores["fusion"].pause(True)
    network.run(50).cores["fusion"].pause(False)
    account = network.run(10).check_accounts()
    assert account.offered == 459
    assert account.dropped[NOT_HELD] == 299
    assert account.dropped[PAUSED] in (50, 51)
