"""Signs that a signal is not what it seems."""

import math

import numpy as np
import pytest

from misoid_nodes.signals.doubts import Lead, interleaved


def test_a_lead_that_lasts_is_a_clocks_and_one_that_passes_is_not():
    skewed, loaded = Lead(), Lead()
    assert [skewed.lasting(each) for each in (math.nan, 0.12, 0.13, 0.12)] == [0, 0.12, 0.12, 0.12]
    assert max(loaded.lasting(each) for each in (0.001, 0.3, 0.05, 0.02, 0.001)) == 0.001
    assert [loaded.lasting(0.2) for _ in range(10)][-1] == 0.2


@pytest.mark.parametrize("limits", [(-0.7, 0.7), (0, 1)])
@pytest.mark.parametrize("drive", [3, 10])
def test_one_publisher_at_its_limits_is_not_two(limits, drive, rng):
    values = np.clip(drive * rng.normal(size=600), *limits)
    assert not interleaved(np.arange(600) * 50_000_000, values)


@pytest.mark.parametrize("idle_rate", [5, 13, 20, 50])
def test_zeros_among_commands_at_their_limit_are_two_publishers(idle_rate, rng):
    commands = np.clip(1 + rng.normal(size=150), 0.1, 0.7).repeat(4)
    times = np.concatenate([np.arange(600) / 20, np.arange(0.007, 30, 1 / idle_rate)])
    order = np.argsort(times)
    values = np.append(commands, np.zeros(len(times) - 600))
    assert interleaved((1e9 * times[order]).astype(int), values[order])


def test_the_dither_of_a_robot_that_parks_is_one_publisher(rng):
    parked = 1 + 1e-5 * (np.arange(512) % 2) + 1e-7 * rng.normal(size=512)
    assert not interleaved(np.arange(1024), np.append(np.linspace(0, 1, 512), parked))
