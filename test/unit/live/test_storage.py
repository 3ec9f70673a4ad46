"""A node's checkpoint: after an upgrade, and at a stop."""

import errno
import io
import threading

import numpy as np
import pytest

from misoid_nodes.config.document import make_fleet
from misoid_nodes.config.fleet import digest
from misoid_nodes.config.nodes import node_settings, plan_nodes, read_parameters
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.live.storage import Checkpoints, write_last
from misoid_nodes.protocol import checkpoint
from misoid_nodes.protocol.checkpoint import capture
from misoid_nodes.protocol.estimator import Estimator
from misoid_nodes.protocol.fusion import Fusion
from misoid_nodes.protocol.messages import Now
from test.helpers.cores import live_fleet

# What release 0.6 made of a file with `timeout: never`: its filters, and its fingerprint.
RELEASED = {
    "bare": (10, "none", "aedb3f955251"),
    "taps": ("auto", "none", "4a11d562eef6"),
    "both": ("auto", "auto", "9045d36af7c0"),
}


def nodes(folder, keys=()):
    inputs = {name: {"topic": f"/{name}", **dict.fromkeys(keys, "auto")} for name in "ab"}
    fleet = {"rate": 20, "timeout": "never", "output": "/y", "inputs": inputs}
    plans = plan_nodes(make_fleet(fleet | {"checkpoint_dir": str(folder)}))
    return [node_settings(e.role, read_parameters(e.role, e.parameters), e.name) for e in plans]


def new_core(settings):
    if settings.inputs:
        return Estimator(settings.name, [e.module for e in settings.inputs], settings.rules, 7)
    core = Fusion(settings.nodes, settings.rules, 8)
    core.signals_hash = digest(settings.identity)
    return core


def leave_checkpoints(folder, taps, curve, fingerprint):
    """Write them as that release did, and return the estimators' coefficients."""
    inputs = np.random.default_rng(0).standard_normal((300, 2))
    modules = [Module(name, taps, curve=curve) for name in "ab"]
    fusion, estimators = live_fleet(modules, Rules(20), inputs, inputs @ [2, -1], block=50)
    shared = {"rate": 20.0, "method": "auto", "topology": "fusion", "fleet": fingerprint}
    shared |= {"sampling": [["auto", "never", 0.0]], "model": ""}
    identities = {"fusion": {"inputs": [], "output": "/y:data", "nodes": ["a", "b"]}}
    for name in "ab":
        filters = [[f"/{name}:data", name, taps, 0, *["curve"] * (curve == "auto")]]
        identities[name] = {"inputs": filters, "output": None, "nodes": []}
    for core, (name, own) in zip([fusion, *estimators], identities.items(), strict=True):
        core.signals_hash = "of the release"
        content = checkpoint.encode(capture(core), shared | own)
        checkpoint.write(folder / f"domain0/misoid/{name}.npz", content)
    return [each.learner.estimates()[0].coefficients for each in estimators]


@pytest.mark.parametrize(
    ("released", "keys"),
    [("bare", ()), ("taps", ("taps",)), ("taps", ()), ("both", ("taps", "curve")), ("both", ())],
)
def test_those_of_the_old_defaults_resume_until_a_reset(released, keys, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "0")
    learned = leave_checkpoints(tmp_path, *RELEASED[released])
    for _ in range(2):  # The second start is from what this release has written.
        stores = [Checkpoints(each, "/misoid") for each in nodes(tmp_path, keys)]
        cores = []
        for store, settings in zip(stores, nodes(tmp_path, keys), strict=True):
            core, resumed = store.resume(lambda settings=settings: new_core(settings))
            assert resumed, store.notice
            cores.append(core)
        (opening,) = cores[0].poll(Now(0.0, 0))
        for core, coefficients in zip(cores[1:], learned, strict=True):
            core.receive(opening, Now(0.0, 0))
            assert core.learner.samples > 250
            assert (core.learner.estimates()[0].coefficients == coefficients).all()
        for store, core in zip(stores, cores, strict=True):
            store.keep(core, 0.0, at_once=True)
            store.wait()
    assert ("call reset" in stores[1].notice) == (released != "both")
    cores[1].reset(1)
    assert cores[1].learner.modules == (Module("a", "auto", curve="auto"),)


@pytest.mark.parametrize("disk", ["slow", "hung", "full"])
def test_the_last_one_is_written_or_its_loss_is_told(disk, tmp_path, monkeypatch):
    settings, written, unstuck = nodes(tmp_path)[0], [], threading.Event()

    def write(path, content):
        if disk == "full":
            raise OSError(errno.ENOSPC, "No space left on device")
        if not written:
            unstuck.wait(1.2 if disk == "slow" else 30)
        written.append(bool(np.load(io.BytesIO(content))["paused"]))

    monkeypatch.setattr(checkpoint, "write", write)
    store, core = Checkpoints(settings, "/misoid"), new_core(settings)
    store.keep(core, 0.0)
    core.pause(True)
    losses = list(write_last([(store, core)], 0.1 if disk == "hung" else 30))
    assert written == ([False, True] if disk == "slow" else [])
    unstuck.set()
    causes = {"slow": [], "hung": ["faster disk"], "full": ["No space left"]}[disk]
    assert all(cause in loss for cause, loss in zip(causes, losses, strict=True))
