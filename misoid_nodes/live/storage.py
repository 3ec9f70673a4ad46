"""What a node starts from, a checkpoint or a saved model, and keeping its checkpoint current."""

import hashlib
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np

from ..config.fleet import Fleet, Input, rules_for
from ..config.migrations import Arrays, Unusable, former_filters
from ..config.nodes import NodeSettings
from ..errors import InputError
from ..identification.curve import STRAIGHT
from ..identification.settings import AUTO, Module, Rules
from ..identification.stack import Saved
from ..model.model import InputModel, Model, integration_of
from ..model.network import Network, read_network
from ..protocol import checkpoint
from ..protocol.checkpoint import capture, restore
from ..protocol.core import Core
from .reports import or_nan

_FORMER_FILTERS = (
    "it goes on with its checkpoint's taps, and with no curve; call reset to learn afresh with "
    "taps: auto and curve: auto, which are the defaults"
)
_REFIT = "fit it again with this fleet file as --config"


def _identity(settings: NodeSettings) -> dict[str, Any]:
    """Return what a checkpoint must match: the settings, and the model that it grew from."""
    model = settings.storage.model
    content = model and hashlib.sha256(Path(model).read_bytes()).hexdigest()
    return settings.identity | {"model": content}


class Checkpoints:
    """One node's checkpoint file. ``problem`` says why it is not being written, if it is not."""

    def __init__(self, settings: NodeSettings, namespace: str) -> None:
        home = Path(os.environ.get("ROS_HOME") or Path.home() / ".ros")
        folder = Path(settings.storage.checkpoint_dir or home / "misoid").expanduser()
        domain = f"domain{os.environ.get('ROS_DOMAIN_ID') or 0}"
        self._path = folder / domain / namespace.strip("/") / f"{settings.name}.npz"
        self._before = self._path.parents[1] / self._path.name if settings.problem else None
        """Where it was kept if this was once the fleet's only output."""
        self._interval = settings.storage.checkpoint_interval
        choices = (replace(settings, inputs=each) for each in former_filters(settings.inputs))
        self._identities = {tuple(i.module for i in e.inputs): _identity(e) for e in choices}
        """For the node's filters, and then for those of an earlier release's defaults."""
        self._former = settings.former_fleet
        self._writer: Thread | None = None
        self._due = -math.inf
        self.problem = ""
        self.notice = ""
        """What became of a checkpoint that could not simply be resumed from."""

    def resume(self, make_core: Callable[[], Core]) -> tuple[Core, bool]:
        """Return a core, and whether it has the state of a checkpoint."""
        path = self._path if os.path.lexists(self._path) else self._before
        if not self._interval or path is None or not os.path.lexists(path):
            return make_core(), False
        try:
            core, (modules, arrays) = make_core(), self._read(path)
            if core.learner is not None and core.learner.modules != modules:
                core.learner.reset(modules)
                self.notice = _FORMER_FILTERS
            restore(core, arrays)
            return core, True
        except Unusable as error:
            if path is self._before:  # That is another output's.
                return make_core(), False
            self.set_aside(str(error))
            core = make_core()
            if core.coordinator is not None and isinstance(error, checkpoint.Foreign):
                core.signals_changed = error.keys != ["model"]
            return core, False

    def _read(self, path: Path) -> tuple[tuple[Module, ...], Arrays]:
        """Return the filters that a checkpoint is of, and its arrays."""
        refusals = []
        for modules, identity in self._identities.items():
            try:
                return modules, checkpoint.read(path, identity, self._former)
            except checkpoint.Foreign as error:
                refusals.append(error)
        raise refusals[0]

    def set_aside(self, reason: str) -> None:
        """Move the checkpoint out of the way of the next, and say so."""
        self.wait()
        if not self._interval or not os.path.lexists(self._path):
            self.notice = f"started afresh, since {reason}"
            return
        try:
            kept = checkpoint.set_aside(self._path)
            self.notice = f"started afresh; the checkpoint is set aside as {kept}, since {reason}"
        except OSError as error:
            self._interval = 0.0  # Writing now would overwrite it.
            self.problem = (
                f"{self._path} is unusable, since {reason}, and cannot be set aside "
                f"({error.strerror}); move it and restart to get checkpoints again"
            )

    def keep(self, core: Core, now: float, at_once: bool = False) -> None:
        """Start writing the core's state if it is time. A slow disk does not hold up the rounds."""
        self._due = -math.inf if at_once else self._due
        if self._interval and now >= self._due and self.wait(0.0):
            self._due = now + self._interval
            identity = self._identities[core.learner.modules if core.learner else ()]
            content = checkpoint.encode(capture(core), identity)
            self._writer = Thread(target=self._write, args=(content,), daemon=True)
            self._writer.start()

    def wait(self, seconds: float | None = None) -> bool:
        """Give a write under way so long to finish, and return whether none is left."""
        if self._writer is not None:
            self._writer.join(seconds)
        return self._writer is None or not self._writer.is_alive()

    @property
    def loss(self) -> str:
        """Why the file does not hold the state that was last given ``at_once``, if it does not."""
        if not self._interval or (self._due > -math.inf and self.wait(0.0)):
            return self.problem
        return f"writing {self._path} takes too long; put checkpoint_dir on a faster disk"

    def _write(self, content: bytes) -> None:
        try:
            checkpoint.write(self._path, content)
            self.problem = ""
        except OSError as error:
            self.problem = (
                f"cannot write the checkpoint {self._path}: {error.strerror}; free some space "
                "or change checkpoint_dir"
            )


def write_last(stores: Sequence[tuple[Checkpoints, Core]], seconds: float) -> Iterator[str]:
    """Write each core's last checkpoint within so many seconds, and yield why any is lost."""
    deadline = time.monotonic() + seconds
    for store, core in stores:
        store.wait(deadline - time.monotonic())
        store.keep(core, time.monotonic(), at_once=True)
    for store, _ in stores:
        store.wait(deadline - time.monotonic())
        if store.loss:
            yield f"what was learned since the last checkpoint is lost: {store.loss}"


def check_starting_model(fleet: Fleet) -> None:
    """Raise what some node of a fleet would, on reading the model that it is to start from."""
    path = fleet.storage.model
    saved = read_network(Path(path)) if path else None
    models = [
        starting_model(saved, path, rules_for(fleet.rules, e.output), e.inputs, e.name)
        for e in fleet.problems
    ]
    if saved and not any(models):
        raise InputError(f"model: {path} has none of the fleet's outputs; {_REFIT}")


def starting_model(
    saved: Network | None, path: str, rules: Rules, inputs: Sequence[Input], output: str
) -> Model | None:
    """Return an output's part of what was saved, if it has one, checked against these settings."""
    if saved and bool(saved.only) == bool(output):
        raise InputError(f"model: only one of {path} and the fleet has several outputs; {_REFIT}")
    model = saved.outputs.get(output) if saved else None
    if model is None:
        return None
    if model.sample_time and abs(model.sample_time * rules.rate - 1) > 1e-3:
        saved_for = f"{path} is for {1 / model.sample_time:g} Hz"
        raise InputError(f"model: {saved_for}, but rate is {rules.rate:g}; {_REFIT}")
    if model.integrators != (rules.integrators if rules.method == "auto" else 0) != AUTO:
        raise InputError(f"model: {path} has integrators: {model.integrators}; {_REFIT}")
    for module in (input.module for input in inputs):
        own = model.inputs.get(module.name)
        if own is None or not _fits(own, module):
            raise InputError(
                f"model: {path} has no input {module.name!r} with {module.taps} taps and delay "
                f"{module.delay}; {_REFIT}"
            )
        if own.curve and not module.curved:
            raise InputError(
                f"model: {path} has a curve on {module.name!r}; give that input curve: auto"
            )
    return model


def _fits(saved: InputModel, module: Module) -> bool:
    if module.automatic:
        return 0 <= saved.delay - module.delay <= module.width - len(saved.coefficients)
    return (len(saved.coefficients), saved.delay) == (module.taps, module.delay)


def seed(core: Core, model: Model) -> None:
    """Start a core from a model that ``starting_model`` returned."""
    noise = model.noise or 0.0
    integration = integration_of(model)
    if core.coordinator is not None:
        core.coordinator.integration = integration
        core.coordinator.sensor_noise = or_nan(model.sensor_noise)
    if core.combiner is not None:
        core.combiner.take(integration)
        ranges = {name: link.known_range or () for name, link in model.inputs.items()}
        core.combiner.seed(model.offset, noise, ranges)
    if core.learner is not None:
        for index, module in enumerate(core.learner.modules):
            saved = model.inputs[module.name]
            response = np.pad(saved.coefficients, (saved.delay - module.delay, 0))
            activity, known = saved.activity or 0.0, saved.known_range or ()
            curve = saved.curve or STRAIGHT
            own = Saved(response, saved.stderr, noise, activity, known, curve, model.integrators)
            core.learner.seed(index, own)
