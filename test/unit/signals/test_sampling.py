"""The sampler, and the live feed around it."""

import numpy as np
import pytest

from misoid_nodes.identification.settings import Rules
from misoid_nodes.signals.clocks import Arrivals, Ticks
from misoid_nodes.signals.feed import Feed
from misoid_nodes.signals.sampling import Buffer, Sampler

MS = 1_000_000
START = 1_800_000_000_000 * MS
NAN = np.nan


def sample(stamps, values, count, hold=10**9, period=100):
    sampler = Sampler(period, 0)
    sampler.add(np.array(stamps), np.array(values, float))
    return sampler.take(count, hold)


@pytest.mark.parametrize(
    ("stamps", "values", "hold", "expected"),
    [
        ([0, 100, 200], [0.1, 0.2, 0.3], 100, [0.1, 0.2, 0.3]),
        ([0, 25, 50, 75, 100, 190], [1, 2, 3, 4, 0, 10], 1000, [2.5, 1, 10]),
        ([0, 250], [1, 3], 1000, [1, 1, 2, 3]),
        ([0, 400], [1, 3], 250, [1, 1, NAN, NAN, 3]),
        ([50, 100], [1, 2], 1000, [NAN, 2]),
        ([0, 150, 200], [1, NAN, 3], 1000, [1, NAN, 3]),
        ([0, 100, 200], [1, np.inf, 3], 1000, [1, NAN, 3]),
        ([100, 0, 100], [5, 1, 2], 1000, [1, 2]),
    ],
    ids=["on-grid", "averaged", "held", "timed-out", "early", "nan", "infinite", "unordered"],
)
def test_a_sample_is_the_held_signals_mean(stamps, values, hold, expected):
    np.testing.assert_array_equal(sample(stamps, values, len(expected), hold), expected)


def test_a_constant_stays_exactly_constant_however_its_messages_fall(rng):
    stamps = np.append(0, np.cumsum(rng.integers(1, 70, 500)))
    assert set(sample(stamps, np.full(501, 0.16), 100)) == {0.16}


def test_a_fast_tone_does_not_alias():
    stamps = np.arange(0, 100_000, 5)
    assert np.abs(sample(stamps, np.sin(2 * np.pi * stamps / 99), 1000)).max() < 0.02


def test_a_live_feed_gives_the_samples_of_a_recording(rng):
    stamps = START + np.cumsum(rng.integers(1, 60 * MS, 500))
    values, feed, live = rng.standard_normal(500), Feed(Rules(20).grid, timeout=1), []
    feed.take(START + 2 * MS)
    for stamp, value in zip(stamps.tolist(), values, strict=True):
        feed.add([value], stamp, stamp)
        if rng.random() < 0.3:
            live += list(feed.take(stamp)[1])
    assert len(live) > 250
    np.testing.assert_allclose(live, sample(stamps - START, values, len(live), period=50 * MS))


def play(feed, count, skew=0, latency=MS, first=0, interval=10 * MS):
    """Send a ramp whose value is the time in seconds, and return the samples by grid time."""
    samples = {}
    for k in range(first, first + count):
        now = START + k * interval + latency
        feed.add([k * interval / 1e9], None if skew is None else START + k * interval + skew, now)
        start, values = feed.take(now)
        samples |= {(start + j) * 50 - START // MS: value for j, value in enumerate(values)}
    return samples


@pytest.mark.parametrize(
    ("clock", "skew", "uses_header", "shift"),
    [
        ("auto", 0, True, 0),
        ("auto", 770 * MS, False, -0.03),
        ("auto", -START, False, -0.03),
        ("auto", None, False, -0.03),
        ("receive", 0, False, -0.03),
        ("header", 770 * MS, True, -0.77),
    ],
)
def test_the_clock_is_chosen_as_set(clock, skew, uses_header, shift):
    feed = Feed(Rules(20).grid, clock)
    assert play(feed, 300, skew, latency=30 * MS)[2000] == pytest.approx(2.02 + shift)
    assert feed.reading.uses_header == uses_header


def test_a_clock_that_goes_wrong_is_given_up_and_taken_up_again():
    feed = Feed(Rules(20).grid)
    play(feed, 100)
    assert play(feed, 400, skew=5000 * MS, first=100)[4500] == pytest.approx(4.519)
    assert not feed.reading.uses_header
    play(feed, 400, first=500)
    assert feed.reading.uses_header


def test_a_late_message_is_counted_and_changes_nothing_else():
    feed = Feed(Rules(20).grid)
    play(feed, 100)
    feed.add([1e6], START - 5000 * MS, START + 995 * MS)
    assert play(feed, 20, first=100)[1000] == pytest.approx(1.02)
    assert (feed.counts["late"], feed.reading.uses_header) == (1, True)


def test_a_short_stall_of_the_network_is_waited_out():
    feed = Feed(Rules(20).grid)
    play(feed, 100)
    assert len(feed.take(START + 1150 * MS)[1]) == 0
    for k in range(100, 116):
        feed.add([k / 100], START + k * 10 * MS, START + 1151 * MS)
    np.testing.assert_allclose(feed.take(START + 1151 * MS)[1], [0.97, 1.02, 1.07, 1.12])


@pytest.mark.parametrize(("timeout", "last"), [(None, NAN), (np.inf, 0.99)])
def test_a_silent_topic_becomes_a_gap_unless_the_timeout_is_lifted(timeout, last):
    feed = Feed(Rules(20).grid, timeout=timeout)
    play(feed, 100)
    np.testing.assert_equal(feed.take(START + 5000 * MS)[1][-1], last)


def test_silence_is_a_gap_until_the_first_message_while_commands_may_go_unheard():
    feed = Feed(Rules(20).grid, timeout=0.1, after_timeout=0)
    feed.listening = False
    feed.take(START + 2 * MS)
    np.testing.assert_array_equal(feed.take(START + 102 * MS)[1], [NAN, NAN])
    feed.add([3.0], None, START + 175 * MS)
    np.testing.assert_array_equal(feed.take(START + 352 * MS)[1], [NAN, NAN, 3, 1.5, 0])


def test_silence_counts_from_when_a_command_would_have_been_heard():
    feed = Feed(Rules(20).grid, timeout=0.1, after_timeout=0)
    feed.listening = False
    feed.take(START + 75 * MS)
    feed.listening = True
    np.testing.assert_array_equal(feed.take(START + 202 * MS)[1], [NAN, 0, 0])


def test_a_leap_of_fifty_years_allocates_only_the_backlog():
    feed = Feed(Rules(20).grid)
    feed.take(1000 * MS)
    assert 0 < len(feed.take(START)[1]) <= 2 * Rules(20).backlog


def test_a_message_of_many_samples_passes_unchanged_and_a_lost_one_is_a_gap():
    feed, samples = Feed(Rules(100).grid, sample_rate=100), []
    for batch in (0, 1, 3):
        now = START + (batch + 1) * 100 * MS
        feed.add(list(range(10 * batch, 10 * batch + 10)), START + batch * 100 * MS, now)
        samples += list(feed.take(now)[1])
    np.testing.assert_array_equal(samples[-30:], [*range(10, 20), *[NAN] * 10, *range(30, 40)])


def test_a_buffer_returns_nan_for_all_that_it_lacks():
    buffer = Buffer(2, 8)
    buffer.write(0, 0, np.arange(11.0))
    buffer.write(1, 0, np.arange(7.0))
    buffer.write(1, 9, np.array([9, 1e300]))
    expected = [[NAN, 3, 4, 5, 6, 7, 8, 9, 10, NAN], [NAN, NAN, 3, 4, 5, 6, NAN, NAN, 9, NAN]]
    np.testing.assert_array_equal(buffer.read(2, 10, np.array([0, 1])), expected)


def test_a_right_clock_whose_messages_fall_behind_is_still_believed():
    feed = Feed(Rules(100).grid)
    for k in range(600):
        stamp = 10**18 + k * 10**7
        feed.add([0.0], stamp, stamp + max(k - 100, 0) * 3 * 10**6)
    assert feed.reading.uses_header and "after their stamps" in feed.reading.note


@pytest.mark.parametrize(
    "stamp",
    [lambda taken: taken + 1, lambda taken: 0, lambda taken: taken // 10**9 << 32],
    ids=["when taken, as on Cyclone DDS", "never", "in Zenoh's format"],
)
def test_headerless_commands_keep_their_times_however_their_arrival_is_stamped(stamp):
    """The sender's clock is an hour off, and the queue is emptied at 10 Hz."""
    rules, arrivals, start = Rules(100), Arrivals(), 10**18
    commands = np.random.default_rng(0).standard_normal(400)
    feed, samples = Feed(rules.grid, timeout=1.0), []
    feed.take(start + 2 * 10**6)
    for first in range(0, 400, 10):
        sent = start + np.arange(first, first + 10) * 10**7
        asked = int(sent[-1]) + 10**5
        taking = (stamp(asked), asked, asked + 1000)
        times = [arrivals.time(int(each) + 3600 * 10**9, *taking) for each in sent]
        feed.add_each(list(commands[first : first + 10]), None, times)
        samples.extend(feed.take(asked)[1])
    assert not arrivals.timed
    np.testing.assert_allclose(samples[20:390], commands[20:390], atol=0.06)


def test_a_node_that_is_held_up_while_taking_dates_no_message_before_it_was_sent():
    arrivals, resumed = Arrivals(), START + 620 * MS
    for sent in range(START, resumed, 10 * MS):
        assert sent <= arrivals.time(sent, resumed, START, resumed + MS) <= resumed


def test_simulated_times_of_arrival_lie_between_the_ticks():
    ticks = Ticks()
    ticks.add(START - MS, 0)
    assert not ticks
    ticks.add(START, 5000 * MS)
    ticks.add(START + 400 * MS, 5800 * MS)
    arrivals = [START + each * MS for each in (-1, 100, 400, 900)]
    assert list(map(ticks.at, arrivals)) == [each * MS for each in (5000, 5200, 5800, 5800)]
    ticks.add(START + 500 * MS, 1000 * MS)
    assert ticks.at(START + 450 * MS) == 1000 * MS
