"""Several outputs from arrays."""

import json

import numpy as np
import pytest

from misoid_nodes import InputError, Model, Network, fit, fit_network
from misoid_nodes.estimation.regression import fit_percent
from test.helpers import ROOT
from test.helpers.marks import more
from test.helpers.network_plants import SHAPES, web
from test.helpers.reference import coefficients


@pytest.fixture(scope="module")
def loop():
    return web("loop", samples=1500)


@pytest.fixture(scope="module")
def network(loop):
    return fit_network(loop.inputs, loop.outputs, links=loop.links, rate=10)


def test_each_output_is_its_fit_alone_and_a_link_starts_a_sample_late(loop, network):
    signals = {"r0": loop.inputs["r0"], "w1": loop.outputs["w1"]}
    alone = fit(signals, loop.outputs["w0"], delay=[0, 1], rate=10)
    assert np.array_equal(coefficients(network.outputs["w0"]), coefficients(alone))


def test_without_links_all_the_inputs_drive_each_output_and_arrays_get_names(loop):
    u, y = (np.transpose(list(each.values())) for each in (loop.inputs, loop.outputs))
    network = fit_network(u, y, [20, 30], holdout=0)
    alone = fit(u, y[:, 1], [20, 30], holdout=0)
    assert np.array_equal(network.predict(u)["y2"], alone.predict(u), equal_nan=True)


def test_settings_go_by_source_or_by_link(loop):
    taps, delay = {"r0": 3, "r1": 4, "w0": 5, ("w1", "w0"): 6}, {("w0", "w1"): 0, "r1": 2}
    network = fit_network(loop.inputs, loop.outputs, taps, links=loop.links, delay=delay)
    found = {s: e for model in network.outputs.values() for s, e in model.inputs.items()}
    shapes = {source: (len(each.coefficients), each.delay) for source, each in found.items()}
    assert shapes == {"r0": (3, 0), "r1": (4, 2), "w0": (5, 0), "w1": (6, 1)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"links": {"w0": ["w3"]}}, "links.w0: no input or output 'w3'"),
        ({"links": {"w9": ["w0"]}}, "links.w9: unknown"),
        ({"links": ["w0"]}, "expected the sources of each output"),
        ({"delay": {"w0": 0, "w1": 0}}, "has no delay"),
        ({"delay": 0}, "has no delay"),
        ({"taps": {("r0", "w1"): 3}}, "there is no link"),
        ({"taps": 4000}, "^w0: too few samples"),
    ],
)
def test_a_wrong_call_is_explained(loop, arguments, message):
    with pytest.raises(InputError, match=message):
        fit_network(loop.inputs, loop.outputs, **{"links": loop.links} | arguments)


def test_a_saved_network_is_the_same_and_is_no_model(loop, network, tmp_path):
    network.save(path := tmp_path / "network.json")
    loaded = Network.load(path)
    for name, each in network.predict(loop.inputs).items():
        assert np.array_equal(loaded.predict(loop.inputs)[name], each, equal_nan=True)
    assert loaded.fit == network.fit and loaded.fit["w0"]["holdout"] > 50
    network.outputs["w1"].save(tmp_path / "one.json")
    one = json.loads((tmp_path / "one.json").read_text())
    assert json.loads(path.read_text())["outputs"]["w1"] == one
    with pytest.raises(InputError, match="Network.load"):
        Model.load(path)


def test_the_stored_network_of_format_3_still_opens():
    network = Network.load(ROOT / "test/stored/model_3.json")
    found = network.predict({"r0": np.ones(30), "r1": np.zeros(30)})
    stored = json.loads((ROOT / "test/stored/model_3.json").read_text())
    rest = network.predict({"r0": np.zeros(30), "r1": np.zeros(30)})
    assert found["w1"][-1] - rest["w1"][-1] == pytest.approx(stored["gains"]["w1"]["r0"])


@pytest.mark.parametrize("shape", ["diamond", *map(more, sorted(SHAPES.keys() - {"diamond"}))])
def test_the_links_are_found_and_the_whole_simulates_the_truth(shape):
    plant = web(shape, seed=1)
    network = fit_network(plant.inputs, plant.outputs, links=plant.links)
    for name, simulated in network.predict(plant.inputs).items():
        assert fit_percent(plant.clean[name], simulated) > 80
        for source, each in network.outputs[name].inputs.items():
            assert abs(each.gain - plant.gains[name][source]) < 2.5 * each.gain_stderr
            assert each.verdict != "shared disturbance"


def test_a_shared_disturbance_is_told_with_a_remedy_that_works():
    plant = web("chain", shared=0.6)
    flagged = fit_network(plant.inputs, plant.outputs, links=plant.links).outputs
    assert {each.verdict for each in flagged["w1"].inputs.values()} == {"shared disturbance"}
    assert "reference" in flagged["w1"].inputs["w0"].advice and flagged["w1"].warnings
    assert flagged["w0"].inputs["r0"].verdict != "shared disturbance"
    links = {name: [*own, "draught"] for name, own in plant.links.items()}
    mended = fit_network(plant.inputs | {"draught": plant.shared}, plant.outputs, links=links)
    link = mended.outputs["w1"].inputs["w0"]
    assert link.verdict != "shared disturbance"
    assert link.gain == pytest.approx(plant.gains["w1"]["w0"], rel=0.1)
    references = {"w0": plant.inputs["r0"]}
    guarded = fit_network(plant.inputs, plant.outputs, links=plant.links, references=references)
    assert guarded.outputs["w1"].inputs["w0"].verdict != "shared disturbance"


def test_one_spike_in_both_outputs_is_no_shared_disturbance(loop):
    spiked = {n: each + 1.2 * (np.arange(len(each)) == 900) for n, each in loop.outputs.items()}
    link = fit_network(loop.inputs, spiked, links=loop.links).outputs["w0"].inputs["w1"]
    assert any(check.name.startswith("correlation") and check.passed for check in link.checks)


def test_weak_links_among_many_are_not_given_the_slow_tails_of_strong_ones():
    plant = web("star", seed=2, noise=0.4)
    hub = fit_network(plant.inputs, plant.outputs, links=plant.links).outputs["w0"]
    for source in ("w1", "w2", "w3"):
        link = hub.inputs[source]
        assert abs(link.gain - plant.gains["w0"][source]) < 2 * link.gain_stderr < 0.17
