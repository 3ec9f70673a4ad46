"""Rise time and the like, against the textbook's formulas."""

import numpy as np
import pytest
from scipy import signal

from misoid_nodes import fit
from misoid_nodes.estimation import Plant

RATE = 50


def identified(denominator, rng, delay=0, noise=0.002, samples=6000):
    times = (np.arange(600) + 0.5) / RATE
    step = signal.step(([-2.0], denominator), T=np.arange(1200) / 2 / RATE)[1][1::2]
    assert len(step) == len(times)
    plant = Plant([np.pad(np.diff(step, prepend=0), (delay, 0))], noise)
    return fit(*plant.simulate(samples, rng), rate=RATE).characteristics("u1")


def test_a_lag_with_dead_time(rng):
    found = identified([0.4, 1], rng, delay=10)
    assert found.rise_time == pytest.approx(0.4 * np.log(9), rel=0.03)
    assert found.settling_time == pytest.approx(0.2 + 0.4 * np.log(50), rel=0.1)
    assert (found.overshoot, found.bandwidth) == (0, pytest.approx(1 / (2 * np.pi * 0.4), rel=0.03))
    simple = found.low_order
    assert (simple.order, simple.damping) == (1, None) and simple.match > 98
    assert [simple.gain, simple.dead_time, simple.time_constant] == pytest.approx(
        [-2, 0.2, 0.4], rel=0.03
    )


@pytest.mark.parametrize("damping", [0.2, 0.6, 1.0])
def test_a_second_order_plant(damping, rng):
    found = identified([0.15**2, 2 * damping * 0.15, 1], rng)
    overshoot = 100 * np.exp(-np.pi * damping / np.sqrt(max(1 - damping**2, 1e-9)))
    assert found.overshoot == pytest.approx(overshoot, abs=1.5)
    simple = found.low_order
    assert simple.order == 2 and simple.match > 97
    assert [simple.time_constant, simple.damping] == pytest.approx([0.15, damping], rel=0.06)


def test_what_the_data_does_not_tell_is_unknown(rng):
    assert set(vars(identified([0.4, 1], rng, noise=1.0, samples=300)).values()) == {None}
    inputs = rng.standard_normal(2000)
    direct = fit(inputs, 2 * inputs + 0.01 * rng.standard_normal(2000), 3).characteristics("u1")
    assert direct.bandwidth is None and direct.rise_time < 1
