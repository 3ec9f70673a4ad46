"""What a tool makes of the nodes' reports."""

from dataclasses import replace

import numpy as np
import pytest

from misoid_nodes.identification.curve import checked_curve
from misoid_nodes.live.reports import Status
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import two_commands_fleet


@pytest.fixture
def overview():
    return MemoryFleet(two_commands_fleet()).run(1).overview


@pytest.mark.parametrize(
    ("unrefined", "covariance", "lags"),
    [(300, None, False), (900, None, True), (0, [], True), (0, [0.1] * 9, False)],
)
def test_verdicts_on_a_small_part_of_the_samples_are_known_to_lag(
    unrefined, covariance, lags, overview
):
    overview.add_fleet("", replace(overview.fleet, samples=1000, unrefined=unrefined))
    if covariance is not None:
        curve = checked_curve(np.ones(1), np.ones(2), 0.0, np.array(covariance), np.empty(0))
        left = overview.inputs["left"]
        overview.add_input("", replace(left, model=replace(left.model, curve=curve)))
    assert overview.stars[""].lags == lags


def test_a_model_of_two_refinements_is_not_consistent(overview):
    assert overview.consistent
    overview.add_input("", replace(overview.inputs["left"], revision=7))
    assert not overview.consistent


def test_another_release_is_an_error_and_another_fleet_is_ignored(overview):
    overview.add_status(Status("/misoid", "left", 0, "learning", {"release": "0.2"}))
    overview.add_status(Status("/other", "stranger", 0, "learning", {}))
    health = overview.health()
    assert list(health) == ["fusion", "left", "right"]
    assert health["left"].level == "error" and "it runs misoid 0.2" in health["left"].message
