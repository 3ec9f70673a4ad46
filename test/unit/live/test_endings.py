"""An excitation keeps its limits and its pace, and sends the stop value last however it ends."""

import math
import signal

import numpy as np
import pytest

from misoid_nodes.cli.excite import ENDING_SIGNALS
from misoid_nodes.config.names import POSITION
from misoid_nodes.errors import InputError
from misoid_nodes.live.exciter import Sender
from misoid_nodes.ros.processes import Stop
from test.helpers.memory_excite import MemoryExcite

LIMITS = ("--amplitude", 1, "--min", -0.3, "--max", 0.7, "--slew", 8, "--rate", 40)
SPEED = ("--fields", "data[0]", "--amplitude", 1, "--rest", 5, "--rate", 1, "--duration", 20)
FAULTS = {
    "no guard": ("guard has ended", lambda excite: setattr(excite.guard, "alive", False)),
    "silence": ("/base has been silent for 1.5 s", lambda e: e.topics.update({"/base": None})),
    "bounds": ("is 1.5, outside", lambda excite: excite.topics.update({"/tilt": [1.5]})),
    "not a number": ("not a number", lambda e: e.topics.update({"/base": [math.nan]})),
    "rival": ("so the robot would get both", lambda excite: excite.others.append("teleop")),
}


def limited(seconds):
    words = ("--fields", "data[0]", *LIMITS, "--signal", "binary", "--duration", seconds)
    words += ("--add-to", "/base", "--watch", "/tilt:data[0]=-1:1", "--timeout", 1.5)
    return MemoryExcite(*words, topics={"/base": [0.2], "/tilt": [0.0]}).plan()


def after(count, excite, action):
    """Do something once, when so many commands have been sent."""
    excite.obey = lambda _: len(excite.sent) == count and action()


def assert_limited_and_stopped(excite):
    sent = np.append(0, excite.values)
    assert -0.3 <= sent.min() < -0.29 and 0.69 < sent.max() <= 0.7
    assert np.abs(np.diff(sent)).max() <= 8 / 40 + 1e-9
    assert list(sent[-5:]) == [0] * 5
    assert np.diff(excite.times) == pytest.approx(1 / 40, abs=1e-5)
    assert excite.guard.dismissed and excite.exciter.has_stopped
    assert excite.exciter.last_message == "{data: [0.0]}"


def test_when_the_time_is_up():
    excite = limited(4)
    assert excite.run() == ""
    assert_limited_and_stopped(excite)
    assert 160 + 5 <= len(excite.sent) <= 160 + 9


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP"])
def test_at_a_signal(name, signal_handlers):
    signal.signal(getattr(signal, name), signal.SIG_IGN)  # Should excite not take it.
    excite, stop = limited(60), Stop(also=ENDING_SIGNALS)
    after(150, excite, lambda: signal.raise_signal(getattr(signal, name)))
    assert excite.run(signalled=lambda: bool(stop)) == ""
    assert_limited_and_stopped(excite)
    assert len(excite.sent) <= 150 + 9


@pytest.mark.parametrize("fault", FAULTS)
def test_at_a_fault(fault):
    excite, (reason, cause) = limited(60), FAULTS[fault]
    after(150, excite, lambda: cause(excite))
    assert reason in excite.run()
    assert_limited_and_stopped(excite)
    assert len(excite.sent) <= 150 + 9 + {"silence": 62, "rival": 11}.get(fault, 0)


@pytest.mark.parametrize("count", [1, 77, 150])
def test_after_a_kill_what_the_guard_was_last_told_leads_to_the_stop(count):
    excite, told = limited(4), []
    after(count, excite, lambda: told.extend(excite.guard.expected))
    excite.run()
    values, stop, message = told[-1]
    assert values == pytest.approx([excite.values[0, count - 1]])
    del excite.sent[:]
    excite.obey = bool
    sender = Sender(excite.publish, ["data[0]"], excite.options.limiter(values), excite.pace)
    sender.come_to_stop(message, stop)
    sent = np.append(values, excite.values)
    assert np.abs(np.diff(sent)).max() <= 8 / 40 + 1e-9 and list(sent[-5:]) == [0] * 5


@pytest.mark.parametrize(
    ("later", "reason"),
    [(None, ""), (1.0, "/clock has gone back"), (107.5, "/clock has stood still for 10 s")],
)
def test_it_keeps_to_simulated_time_and_ends_a_speed_at_0(later, reason):
    def simulation():
        """Twice as fast as the machine, until the eighth command."""
        return later if later and len(excite.sent) >= 8 else 100 + 2 * (excite.clock.seconds - 100)

    excite = MemoryExcite(*SPEED, simulation=simulation).plan()
    assert reason in (found := excite.run()) and bool(found) == bool(reason)
    count = 8 if later else 20
    assert excite.times[:count] == pytest.approx(100 + np.arange(count), abs=0.01)
    assert excite.values[0, :count].min() >= 4 and list(excite.values[0, count:]) == [0] * 5
    assert excite.guard.armed == ("Numbers", True)


def test_it_publishes_where_a_fleets_samples_begin_even_after_a_stall():
    excite = MemoryExcite(*SPEED).plan()
    excite.clock.sleep(0.25)
    after(2, excite, lambda: excite.clock.sleep(3.5))
    excite.run()
    assert excite.times[:5] == pytest.approx([100.25, 102, 105.5, 106, 107], abs=1e-5)


def test_positions_that_are_passed_through_stay_where_they_last_were():
    words = ("--fields", "data[1]", "--add-to", "/planned", "--amplitude", 0.05, "--duration", 2)
    excite = MemoryExcite(*words, quantity=POSITION, topics={"/planned": [0.9, 0.3]})
    excite.present = [0.9, 0.3]
    after(10, excite, lambda: excite.topics.update({"/planned": [1.2, 0.6]}))
    assert excite.plan().run() == ""
    held, moved = excite.values
    assert set(held) == {0.9, 1.2} and (held[-1], moved[-1]) == (1.2, 0.6)


def test_it_does_not_start_beside_a_rival_unless_told_to_share():
    excite = MemoryExcite(*SPEED)
    excite.others = ["teleop"]
    with pytest.raises(InputError, match="teleop publishes /command too"):
        excite.plan()
    shared = MemoryExcite(*SPEED, "--shared")
    shared.others = ["teleop"]
    assert shared.plan().run() == "" and shared.values[0, -1] == 0


@pytest.mark.parametrize(
    ("now", "reason"), [([0.5], "has moved"), ([0, 0], "controller has changed")]
)
def test_it_does_not_start_if_the_robot_has_changed_since_the_plan(now, reason):
    words = ("--fields", "data[0]", "--amplitude", 0.1, "--duration", 2)
    excite = MemoryExcite(*words, quantity=POSITION).plan()
    excite.present = now
    assert reason in excite.run() and not excite.sent
