"""A node of a fleet, apart from how its messages travel."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from pathlib import Path

from ..config.nodes import NodeSettings
from ..protocol.messages import Now
from ..results.network.network import load_either
from ..results.starting import starting_model
from .journal import Journal, Log
from .loops import Graph
from .neighbourhood import Neighbourhood
from .seat import SERVICES, Seat

_SLIP = 100_000_000  # A clock that goes back by less than this many ns is only being corrected.


class LiveNode:
    """Has a seat for each of the ``settings``, which share their rules and their storage.

    ``identity`` tells this start of the node from every other; by default it is random.
    """

    def __init__(
        self, settings: Sequence[NodeSettings], graph: Graph, log: Log, identity: int = 0
    ) -> None:
        self.rules, self._log, path = settings[0].rules, log, settings[0].storage.model
        saved, around = load_either(Path(path)) if path else None, Neighbourhood()
        identity = identity or secrets.randbits(60)
        self.seats = []
        for each in settings:
            model = starting_model(saved, path, each.rules, each.inputs, each.problem)
            self.seats.append(Seat(graph, each, model, around, identity))
        if any(each.resumed for each in self.seats):
            log.info("resumed from its checkpoint")
        self.sensors = [sensor for each in self.seats for sensor in each.sensors]
        self.journal = Journal(log)
        self.now = Now(0.0, 0)

    def advance(self, steady: float, stamp: int) -> Now:
        """Take a reading of both clocks, and return the time to go by."""
        if stamp < self.now.stamp - _SLIP and not self.rules.recording:
            self._log.info("time jumped back: buffers are flushed, the model is kept")
            for seat in self.seats:
                seat.flush()
        else:
            stamp = max(stamp, self.now.stamp)
        self.now = Now(steady, stamp)
        return self.now

    def serve(self, seat: Seat, service: str) -> str:
        """Carry out one of the ``SERVICES`` for a seat that leads, and return what came of it."""
        action, outcome = SERVICES[service]
        action(seat.core)
        seat.keep(self.now, at_once=True)
        self._log.info(": ".join(filter(None, [seat.settings.problem, outcome])))
        return outcome
