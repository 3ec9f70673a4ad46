"""Signs that a signal is not what it seems."""

import math

from misoid_nodes.signals.doubts import Lead


def test_a_lead_that_lasts_is_a_clocks_and_one_that_passes_is_not():
    skewed, loaded = Lead(), Lead()
    assert [skewed.lasting(each) for each in (math.nan, 0.12, 0.13, 0.12)] == [0, 0.12, 0.12, 0.12]
    assert max(loaded.lasting(each) for each in (0.001, 0.3, 0.05, 0.02, 0.001)) == 0.001
    assert [loaded.lasting(0.2) for _ in range(10)][-1] == 0.2
