"""Checkpoints: their formats, and what they may be resumed into."""

import numpy as np
import pytest

from misoid_nodes.config.migrations import Unusable
from misoid_nodes.protocol import checkpoint
from misoid_nodes.protocol.checkpoint import capture
from test.helpers import ROOT
from test.helpers.cores import NODES, FaultyFleet
from test.helpers.marks import more


def resumed_from_format_1():
    network = FaultyFleet()
    for name in list(network.cores):
        network.start(name, checkpoint.read(ROOT / f"test/stored/{name}_1.npz", {"node": name}))
    return network


def test_format_1_opens_whole():
    network = resumed_from_format_1()
    assert network.cores["fusion"].account() == (199, 199, {})
    assert network.cores["a"].learner.estimates()[0].diagnostics.rank == 2
    assert network.error < 0.01
    assert network.run(100).error < 0.01
    assert min(network.samples) > 290


@pytest.mark.parametrize(
    ("version", "taps"),
    [
        (number + kind, taps)
        for number in "234567"
        for kind, taps in (("", None), ("_automatic", "auto"))
    ],
)
def test_formats_2_to_7_open_whole(version, taps):
    network = FaultyFleet(taps=taps, window=100)
    for name in list(network.cores):
        stored = checkpoint.read(ROOT / f"test/stored/{name}_{version}.npz", {"node": name})
        network.start(name, stored)
    assert network.cores["fusion"].account() == (299, 299, {})
    if version >= "3":
        assert len(network.cores["fusion"].combiner.alarm.memory) > 8
        assert network.cores["a"].learner.estimates()[0].known_range[0][0] < -1
    # Only from format 4 on do they allow for slow tails, which so few samples leave open.
    assert network.steps_at(1023 if version < "4" else 10) == pytest.approx([1.5, -2], abs=0.02)
    assert network.run(200).steps_at(10) == pytest.approx([1.5, -2], abs=0.02)
    assert network.holds([1.5, -2])
    assert min(network.samples) > 450


def curve_of(network):
    return network.cores["a"].learner.estimates()[0].curve


def test_format_5_opens_with_its_curve():
    network = FaultyFleet(bent=True, window=100)
    for name in list(network.cores):
        stored = checkpoint.read(ROOT / f"test/stored/{name}_5_bent.npz", {"node": name})
        network.start(name, stored)
    assert curve_of(network).knees == pytest.approx([-0.5, 0.5], abs=0.02)
    assert curve_of(network.run(200)).knees == pytest.approx([-0.5, 0.5], abs=0.02)
    assert min(network.samples) > 450


@pytest.mark.parametrize("taps", [None, more("auto")])
def test_a_node_resumes_its_curve_exactly_on_a_network_that_loses_messages(taps):
    network = FaultyFleet(bent=True, taps=taps, window=200)
    network.loss = 0.02
    before = curve_of(network.run(700))
    assert before.knees == pytest.approx([-0.5, 0.5], abs=0.03)
    network.start("a", network.checkpoint("a"))
    levels = np.linspace(-3, 3, 25)
    assert (curve_of(network)(levels) == before(levels)).all()
    errors = np.concatenate([each.values[each.complete] for each in network.run(300).errors[-250:]])
    assert np.abs(errors).max() < 0.1


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_fleet_resumes_from_checkpoint_files_exactly(method, tmp_path):
    network = FaultyFleet(method=method, window=100 * (method == "auto")).run(300)
    estimate, samples = network.estimate, network.samples
    for name, core in list(network.cores.items()):
        checkpoint.write(tmp_path / name, checkpoint.encode(capture(core), {"rate": 20}))
        network.start(name, checkpoint.read(tmp_path / name, {"rate": 20}))
    assert (network.estimate == estimate).all() and network.samples == samples
    assert max(network.run(1).error for _ in range(200)) < 0.02


def test_a_checkpoint_that_is_damaged_foreign_or_newer_is_unusable(tmp_path, monkeypatch):
    content, path = checkpoint.encode({"x": np.arange(500.0)}, {"rate": 20}), tmp_path / "c.npz"
    monkeypatch.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
    newer = checkpoint.encode({}, {"rate": 20})
    monkeypatch.undo()
    flipped = content[:1000] + bytes([content[1000] ^ 1]) + content[1001:]
    for data, rate, message in [
        (content[:-100], 20, "damaged"),
        (flipped, 20, "damaged"),
        (b"", 20, "damaged"),
        (content, 10, r"other settings \(rate\)"),
        (newer, 20, "newer version"),
    ]:
        path.write_bytes(data)
        with pytest.raises(Unusable, match=message):
            checkpoint.read(path, {"rate": rate})


@pytest.mark.parametrize(("name", "bent"), [("a", False), ("a", True), ("fusion", False)])
def test_a_key_that_is_missing_or_misshapen_is_named(name, bent):
    network = FaultyFleet(bent=bent).run(100)
    whole = network.checkpoint(name)
    for key in (key for key in whole if "evidence" not in key):
        for broken in (
            {k: v for k, v in whole.items() if k != key},
            whole | {key: np.ones([2] * 5)},
        ):
            with pytest.raises(Unusable, match=key.split("/")[-1]):
                network.start(name, broken)


def restart_on_the_opposite_output(network, changed):
    network.output *= -1
    network.start("fusion")
    network.cores["fusion"].signals_hash = "the opposite"
    network.cores["fusion"].signals_changed = changed
    network.run(200)
    network.error_of_opposite = np.abs(network.estimate - [-1, -0.5, 2]).max()
    return network


def test_estimators_forget_a_model_of_another_output():
    network = FaultyFleet(window=100)
    network.cores["fusion"].signals_hash = "y"
    network.run(1000)
    for name in NODES:
        network.start(name, network.checkpoint(name))
    assert restart_on_the_opposite_output(network, changed=False).error_of_opposite < 0.01
    assert max(network.samples) <= 200


def test_estimators_of_format_1_learn_from_the_fusion_node_that_the_output_has_changed():
    network = restart_on_the_opposite_output(resumed_from_format_1(), changed=True)
    assert network.error_of_opposite < 0.01
    assert max(network.samples) <= 200
