"""A fleet that is offered more than it can take."""

import numpy as np

from misoid_nodes.identification.coordinator import window_length
from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.protocol.messages import Error, Prediction, Step
from misoid_nodes.signals.feed import LoadShedding
from test.helpers.cores import PLANT, live_fleet

MS = 1_000_000


def run(block, samples):
    """Samples come `block` at a time, as they do to a fleet that is slow."""
    heard = []
    inputs, output = PLANT.simulate(samples, np.random.default_rng(0))
    modules = [Module("a", 2), Module("b", 1)]
    fusion, nodes = live_fleet(
        modules, Rules(100), inputs, output, block, carried=lambda _, new: heard.extend(new)
    )
    found = np.concatenate([each.learner.estimates()[0].coefficients for each in nodes])
    np.testing.assert_allclose(found, PLANT.parameters, atol=0.005)
    return fusion.account(), heard


def test_long_rounds_leave_the_recursion_out_and_lose_nothing():
    account, heard = run(400, 8000)
    long = [each for each in heard if isinstance(each, Prediction) and len(each.values) > 96]
    assert len(long) > 15 and not any(len(each.coupling) for each in long)
    assert account.learned >= 7998


def test_refinement_waits_while_the_rounds_are_late():
    _, heard = run(1000, 4000)
    position = 0
    for message in heard:
        if isinstance(message, Error):
            position = message.start + len(message.values)
        assert not isinstance(message, Step) or -position % 1000 <= 512


def test_what_is_beyond_the_backlog_goes_as_one_counted_stretch():
    account, _ = run(2000, 20_000)
    assert account.dropped["under overload"] > 15_000
    assert account.learned + sum(account.dropped.values()) == account.offered == 20_000


def shed_times(lateness, interval=MS, phase=0):
    relief = LoadShedding()
    return [t for t in range(phase, 12_000, 50) if relief.sheds(t * MS, lateness(t) * MS, interval)]


def test_nodes_whose_fast_topics_fall_behind_shed_the_same_stretches():
    one, other = (shed_times(lambda t, k=k: k * t, phase=500 * n) for n, k in enumerate((0.3, 0.4)))
    assert one == other and 0.1 < len(one) * 50 / 12_000 < 0.3


def test_a_steady_delay_and_a_slow_topic_are_left_alone():
    assert len(shed_times(lambda t: 2000 * (t > 1000))) * 50 == 600, "one try, after a step"
    assert not shed_times(lambda t: 2000) and not shed_times(lambda t: t, interval=50 * MS)


def test_a_fast_fleet_has_a_window_that_outlasts_a_slow_refinement():
    def window(rate, **settings):
        return window_length(Rules(rate, **settings), parameters=100)

    assert [window(rate) for rate in (20, 400, 1000, 50_000)] == [4096, 4096, 10_000, 16_384]
    assert window(1000, window=500) == 500
    assert window(1000, memory=1) == 2000
    assert window(1000, memory=60, recording=10**6) == 4096
