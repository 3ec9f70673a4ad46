"""What a live fleet sends, and that sending less costs it nothing."""

from dataclasses import replace

import numpy as np
import pytest
from plants import live_fleet

from misoid_nodes.estimation import Plant
from misoid_nodes.protocol.settings import Module, Rules
from misoid_nodes.protocol.traffic import size_of
from misoid_nodes.results.verdict import describe

PLANT = Plant([np.array([1.0, 0.5, 0.2]), np.array([-2.0, 0.3]), np.array([0.0, 0.7])], sigma=0.1)


def run(samples, taps=5, block=1, correlation=0.0, plant=PLANT, **settings):
    """Return the bytes on a link at each sample, and the inputs' models."""
    rules, sizes = Rules(20, **settings), np.zeros(samples)
    inputs, output = plant.simulate(samples, np.random.default_rng(0), correlation)

    def count(sample, messages):
        sizes[sample] += sum(map(size_of, messages))

    modules = [Module(f"u{i}", taps) for i in range(len(plant.taps))]
    _, estimators = live_fleet(modules, rules, inputs, output, block, carried=count)
    return sizes, [describe(each.learner.estimates()[0], rules) for each in estimators]


@pytest.mark.parametrize(("taps", "correlation"), [(5, 0.0), (5, 0.999), ("auto", 0.9)])
def test_passes_of_few_bits_give_the_error_bars_of_exact_ones(taps, correlation, monkeypatch):
    plant = Plant(list(PLANT.filters) * 3, sigma=0.1)
    rough = run(600, taps, 50, correlation, plant)[1]
    monkeypatch.setattr("misoid_nodes.protocol.courier.coarsened", lambda r, _: replace(r, coarse=0))
    monkeypatch.setattr("misoid_nodes.refinement.coordinator_solver._ROUGH", 0.0)
    for ours, exact in zip(rough, run(600, taps, 50, correlation, plant)[1], strict=True):
        assert ours.verdict == exact.verdict
        assert ours.gain_stderr == pytest.approx(exact.gain_stderr, rel=0.1)
