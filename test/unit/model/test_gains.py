"""The table of gains, and the pairing of inputs with outputs."""

from dataclasses import replace

import numpy as np
import pytest

from misoid_nodes import Network
from test.helpers.network_plants import network_of


def square(gains, stderr=None):
    rows = zip("xyz", gains, strict=False)
    return network_of({n: dict(zip("abc", row, strict=False)) for n, row in rows}, stderr=stderr)


def test_the_gains_count_every_way_and_carry_the_verdicts_on_it():
    network = network_of({"a": {"u": 2, "b": [0, 0.5]}, "b": {"a": [0, 1]}, "c": {"v": 3, "b": 1}})
    assert network.gains.matrix == pytest.approx(np.array([[4, 0], [4, 0], [4, 3]]))
    b = network.outputs["b"]
    doubted = replace(b, inputs={"a": replace(b.inputs["a"], verdict="poor fit")})
    verdicts = Network({**network.outputs, "b": doubted}).gains.verdicts
    assert verdicts["c", "u"] == {"good", "poor fit"} and verdicts["c", "v"] == {"good"}
    assert ("a", "v") not in verdicts


def test_the_relative_gains_of_wood_and_berrys_column_whatever_the_units():
    column = np.array([[12.8, -18.9], [6.6, -19.4]])
    for gains in (column, column * [[1e-9], [1e4]] * [1, 1e7]):
        pairing = square(gains).gains.pairing
        assert pairing.relative == pytest.approx(np.array([[2.01, -1.01], [-1.01, 2.01]]), abs=0.01)
        assert pairing.pairs == {"x": "a", "y": "b"}
    assert square(column[:, ::-1]).gains.pairing.advice == "Pair b with x, a with y."


def test_two_wheels_have_no_best_pairing():
    pairing = square([[1.01, 1], [-6, 6]], stderr=0.03).gains.pairing
    assert not pairing.pairs and "mixing the inputs" in pairing.advice


def test_inputs_that_act_alike_cannot_be_paired_and_nor_can_a_plant_that_is_not_square():
    pairing = square([[1, 2], [2, 4]]).gains.pairing
    assert pairing.relative is None and not pairing.pairs
    assert square([[1, 2, 3], [2, 4, 1]]).gains.pairing is None


def test_a_pairing_that_the_error_bars_do_not_settle_says_so():
    assert "more data" in square([[1, 0.3], [-0.3, 1]], stderr=0.5).gains.pairing.advice
    assert "more data" not in square([[1, 0.3], [-0.3, 1]], stderr=0.05).gains.pairing.advice
