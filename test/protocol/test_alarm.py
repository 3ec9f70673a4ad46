"""The change alarm, on a live fleet in memory."""

import numpy as np
import pytest
from plants import watch_for_change


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("grouped", [False, True])
def test_a_halved_gain_is_named_within_five_seconds_and_stays_raised(seed, grouped):
    change = watch_for_change(seed, 80, halved=(seed % 3, 60), grouped=grouped).change
    assert 60 < change.time <= 65
    assert (change.input, change.ratio) == (f"u{seed % 3}", pytest.approx(0.5, abs=0.2))


def test_an_hour_of_driving_parking_and_creeping_raises_none():
    assert watch_for_change(0, 3600, parks=True, block=20).change is None


def test_a_change_while_parked_shows_when_the_robot_sets_off():
    assert watch_for_change(1, 700, halved=(1, 500), parks=True, block=20).change.input == "u1"


def test_acknowledging_lowers_it():
    alarm = watch_for_change(0, 70, halved=(0, 60))
    assert alarm.change
    alarm.acknowledge()
    for second in range(20):
        alarm.add(np.ones(20), np.ones((3, 20)), ("u0", "u1", "u2"), 70 + second)
    assert alarm.change is None
