"""`misoid excite` in this process, on a clock that moves only while it sleeps."""

import copy
from dataclasses import dataclass, field

import numpy as np

from misoid_nodes.cli import excite as verb
from misoid_nodes.cli.main import _parse
from misoid_nodes.config.names import VELOCITY
from misoid_nodes.errors import InputError
from misoid_nodes.live.excitation_plan import Entry, Target
from misoid_nodes.live.exciter import Exciter, Listener, Timekeeper


def options_of(*words):
    """What `misoid excite` makes of a command line."""
    arguments = _parse(["excite", *map(str, words)])
    return verb._options(arguments, verb._names(arguments))


@dataclass
class Numbers:
    """A message with an array of commands."""

    data: list = field(default_factory=list)


class Clock:
    """Calls `passing` whenever time has gone on."""

    def __init__(self):
        self.seconds, self.passing = 100.0, lambda: None

    def time(self):
        return self.seconds

    monotonic = time

    def sleep(self, seconds):
        self.seconds += max(seconds, 1e-6)
        self.passing()


class Guard:
    """Notes what the guard's process would have been told."""

    def __init__(self):
        self.expected, self.alive, self.dismissed = [], True, False

    def arm(self, options, kind, simulated):
        self.armed = (kind, simulated)

    def expect(self, values, stop, last_message):
        self.expected.append(copy.deepcopy((values, stop, last_message)))

    def show_life(self):
        assert not self.dismissed

    def check(self):
        if not self.alive:
            raise InputError("stopped, since the guard has ended")

    def dismiss(self):
        self.dismissed = True


class MemoryExcite:
    """The command topic of a robot whose numbers are all of one `quantity`.

    `topics` has the numbers on each topic that is listened to; None is silence. `simulation` reads
    /clock. Each command goes to `obey`, and into `sent` with its time.
    """

    def __init__(self, *words, count=1, quantity=VELOCITY, topics=None, simulation=None):
        self.options, self.topics = options_of("/command", *words), topics or {}
        self.clock, self.guard, self._quantity = Clock(), Guard(), quantity
        self.pace = Timekeeper(self.options.excitation.rate, self.clock, simulation)
        self.others, self.present = [], [0.0] * count
        self.sent, self.obey = [], lambda values: None

    def rivals(self):
        return self.others

    def target(self, passed):
        moved = self.options.fields
        entries = {
            f"data[{n}]": Entry("", self._quantity, e, None) for n, e in enumerate(self.present)
        }
        return Target("Numbers", passed or Numbers([0.0] * len(entries)), moved, entries)

    def connect(self, signalled):
        return self.publish

    def publish(self, message):
        self.sent.append((self.pace.now(), *message.data))
        self.obey(message.data)

    def _listener(self, topic):
        def take():
            return [] if self.topics[topic] is None else [Numbers(list(self.topics[topic]))]

        return Listener(topic, take, self.options.timeout, self.pace.now)

    def plan(self):
        options = self.options
        through = self._listener(options.through) if options.through else None
        if through:
            through.messages()
        watched = [self._listener(each.topic) for each in options.watches]
        self.exciter = Exciter(options, self, self.pace, through, watched)
        return self

    def run(self, signalled=bool, satisfied=bool):
        """Return why it stopped early, if that was a fault."""
        try:
            self.exciter.run(self.guard, signalled, satisfied)
        except InputError as error:
            return str(error)
        return ""

    @property
    def times(self):
        return np.array(self.sent)[:, 0]

    @property
    def values(self):
        """Of the commands so far, with a row for each number."""
        return np.array(self.sent)[:, 1:].T
