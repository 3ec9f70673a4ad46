"""The transforms for friction, drag and gravity, and products, live and recorded alike."""

import numpy as np
import pytest

from misoid_nodes.config.document import make_fleet
from misoid_nodes.config.nodes import node_settings, plan_nodes, read_parameters
from misoid_nodes.config.sources import Signal
from misoid_nodes.errors import InputError
from misoid_nodes.identification.settings import Rules
from misoid_nodes.recordings.series import Hints
from misoid_nodes.signals.feed import Feed
from misoid_nodes.signals.sampling import Buffer, Derivation, Product
from test.helpers.command import save_table
from test.helpers.loading import load_recording

START, MS = 1_800_000_000 * 10**9, 10**6
VALUES = np.array([3.0, -1, -90, 30, 0, 0, 60, 180])
"""Two messages in each sample."""
CASES = [
    ("sign", [0, 0, 0, 1]),
    ("abs", [2, 60, 0, 120]),
    ("square", [5, 4500, 0, 18000]),
    ("sin", [0.01744, -0.25, 0, 0.4330]),
    ("cos", [0.99924, 0.4330, 1, -0.25]),
    ("abs,derivative", [np.nan, 580, -600, 1200]),
    ("derivative,sign", [np.nan, -1, 1, 1]),
]


@pytest.mark.parametrize(("transform", "expected"), CASES)
def test_a_recorded_function_acts_before_the_averaging(transform, expected, tmp_path):
    path = save_table(tmp_path / "run.csv", VALUES, np.arange(8), ("u", "y"), rate=20)
    signal = Signal("u", column="u", transform=transform, period=360)
    recording = load_recording([path], [signal], Signal("y", column="y"), Hints(rate=10))
    assert recording.inputs[0] == pytest.approx(expected, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(("transform", "expected"), CASES)
def test_a_live_one_does_too(transform, expected):
    feed = Feed(Rules(10).grid, timeout=1, derivation=Derivation(transform, period=360))
    feed.take(START + 2 * MS)
    for number, value in enumerate(VALUES):
        feed.add([value], START + 50 * MS * number, START + 50 * MS * number)
    assert feed.take(START + 690 * MS)[1][:4] == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_a_gap_stays_one_and_a_silence_is_transformed_as_a_message_is():
    derivation = Derivation("sign,cos")
    found = derivation.of_messages(np.array([np.nan, np.inf, 0.0]))
    np.testing.assert_array_equal(found, [np.nan, np.inf, 1])
    assert (derivation.of_silence(0.0), derivation.of_silence(None)) == (1, None)


def test_a_live_product_waits_for_both_signals():
    target = Buffer(1, 64)
    product = Product(target, 0)
    product.write(0, 1000, np.array([1.0, 2, 3, 4]))
    assert target.end == 0
    product.write(1, 1001, np.array([10.0, np.nan]))
    assert target.end == 1003
    product.write(1, 1003, np.array([5.0, 6]))
    np.testing.assert_array_equal(target.read(1000, 5)[0], [np.nan, 20, np.nan, 20, np.nan])


def fleet_with(times):
    inputs = {"steer": {"topic": "steering", "times": times}}
    return make_fleet({"rate": 20, "output": "/yaw", "inputs": inputs}, within="/car")


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("/odom:twist.twist.linear.x", Signal("/odom", "/odom", "twist.twist.linear.x")),
        (
            {"topic": "speed", "transform": ["abs"]},
            Signal("/car/speed", "/car/speed", transform="abs"),
        ),
    ],
)
def test_a_factor_reaches_its_node_whole(times, expected):
    _, plan = plan_nodes(fleet_with(times))
    settings = node_settings(plan.role, read_parameters(plan.role, plan.parameters), plan.name)
    assert settings.inputs[0].signal.factor == expected


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("speed", "inputs.steer.times: a live fleet needs /topic:field"),
        (2, "inputs.steer.times: got 2, expected a signal"),
        ({"topic": "/v", "times": "/w"}, "inputs.steer.times.times: unknown setting"),
    ],
)
def test_a_wrong_factor_is_refused(times, message):
    with pytest.raises(InputError, match=message):
        plan_nodes(fleet_with(times))
