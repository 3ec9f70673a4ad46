"""What a live fleet sends, and that sending less costs it nothing."""

import numpy as np
import pytest

from misoid_nodes.config.document import make_fleet
from misoid_nodes.estimation import Plant
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.model.verdict import describe
from misoid_nodes.protocol.channel import packed
from misoid_nodes.protocol.pacing import size_of
from test.helpers.cores import live_fleet
from test.helpers.marks import more, thorough

PLANT = Plant([np.array([1.0, 0.5, 0.2]), np.array([-2.0, 0.3]), np.array([0.0, 0.7])], sigma=0.1)


def have_arrived(models):
    """White inputs tell an automatic response's first second long before its final gain."""
    if models[0].automatic:
        return all(
            each.verdict in ("good", "still learning") and each.known_until > 1 for each in models
        )
    return all(each.verdict == "good" for each in models)


def run(samples, taps=5, block=1, correlation=0.0, plant=PLANT, **settings):
    """Return the bytes on a link at each sample, and the inputs' models."""
    rules, sizes = Rules(20, **settings), np.zeros(samples)
    inputs, output = plant.simulate(samples, np.random.default_rng(0), correlation)

    def count(sample, messages):
        sizes[sample] += sum(map(size_of, messages))

    modules = [Module(f"u{i}", taps) for i in range(len(plant.taps))]
    _, estimators = live_fleet(modules, rules, inputs, output, block, carried=count)
    return sizes, [describe(each.learner.estimates()[0], rules) for each in estimators]


@thorough
@pytest.mark.parametrize(("taps", "correlation"), [(5, 0.0), (5, 0.99), ("auto", 0.9)])
def test_passes_of_few_bits_give_the_error_bars_of_exact_ones(taps, correlation, monkeypatch):
    plant = Plant(list(PLANT.filters) * 3, sigma=0.1)
    rough = run(600, taps, 50, correlation, plant)[1]
    monkeypatch.setattr("misoid_nodes.protocol.channel.packed", lambda each, _: packed(each, ""))
    monkeypatch.setattr("misoid_nodes.identification.algorithm._ROUGH", 0.0)
    for ours, exact in zip(rough, run(600, taps, 50, correlation, plant)[1], strict=True):
        assert ours.verdict == exact.verdict
        assert ours.gain_stderr == pytest.approx(exact.gain_stderr, rel=0.2)


def test_error_bars_keep_up_with_the_samples_until_the_window_is_full():
    """Someone may be exciting the plant until they are narrow."""
    rules, modules = Rules(20), [Module(f"u{i}", 5) for i in range(3)]
    inputs, output = PLANT.simulate(4000, np.random.default_rng(0))
    for samples in (1900, 2800, 4000):
        _, (first, *_) = live_fleet(modules, rules, inputs[:samples], output[:samples], 50)
        judged = 15 * first.learner.estimates()[0].diagnostics.samples_per_parameter
        assert judged > samples / 1.6


@pytest.mark.parametrize(("taps", "most"), [(5, 1200), ("auto", 2000)])
@pytest.mark.thorough
def test_a_link_carries_little_once_the_window_is_full(taps, most):
    sizes, models = run(4000, taps, window=1000)
    assert sizes[2000:].mean() < most
    assert have_arrived(models)


@pytest.mark.parametrize("taps", [5, "auto"])
@thorough
def test_no_five_seconds_exceed_the_bandwidth_and_the_verdicts_arrive(taps):
    def busiest(sizes):
        return np.convolve(sizes, np.ones(100), "valid").max() / 5

    assert busiest(run(600, taps)[0]) > 20_000
    sizes, models = run(4400, taps, bandwidth=20_000)
    assert busiest(sizes) <= 20_000
    assert have_arrived(models)
    for link, gain in zip(models, [1.7, -1.7, 0.7], strict=True):
        assert abs(link.gain - gain) < min(2.5 * link.gain_stderr, 0.03 * 1.7)


def rules_of(host, **settings):
    inputs = {"u": {"topic": "/u", "host": host}}
    return make_fleet({"rate": 20, "output": "/y", "inputs": inputs} | settings).rules


def test_only_a_fleet_on_several_hosts_has_a_cap_that_it_did_not_ask_for():
    assert rules_of("main").bandwidth == rules_of("laptop", bandwidth=0).bandwidth == 0
    assert rules_of("laptop", bandwidth=9000).bandwidth == 9000


@pytest.mark.parametrize(("rate", "seconds", "most"), [more(20, 60, 60_000), (1000, 8, 400_000)])
def test_between_hosts_no_second_is_a_burst_and_the_gains_arrive(rate, seconds, most):
    rules, sizes = rules_of("laptop", rate=rate), np.zeros(rate * seconds)
    inputs, output = PLANT.simulate(len(sizes), np.random.default_rng(0))

    def count(sample, messages):
        sizes[sample] += sum(map(size_of, messages))

    modules = [Module(f"u{i}", "auto", curve="auto") for i in range(3)]
    _, estimators = live_fleet(modules, rules, inputs, output, rate // 20, carried=count)
    assert np.convolve(sizes, np.ones(rate), "valid").max() < 1.5 * most
    assert sizes.mean() * rate < most
    steps = [each.learner.estimates()[0].coefficients[:5].sum() for each in estimators]
    assert steps == pytest.approx([1.7, -1.7, 0.7], rel=0.03)
