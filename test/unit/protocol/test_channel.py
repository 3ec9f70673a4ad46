"""A call arrives as it was made, or not at all. A bug of ours is loud."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from misoid_nodes import InputError, fit
from misoid_nodes.identification.solver import Solver
from misoid_nodes.protocol.channel import is_whole, packed, sealed, unpacked
from misoid_nodes.protocol.messages import Request, Step
from misoid_nodes.protocol.pacing import Live
from test.helpers.cores import FaultyFleet


def test_numbers_flags_and_arrays_come_back_exactly_from_any_pieces(rng):
    values = [
        True,
        2**60,
        -0.1,
        rng.random(13) > 0.5,
        np.arange(3),
        rng.random((2, 5)),
        np.empty(0),
    ]
    kinds, shapes, data = packed(values, "")
    back = unpacked(kinds, shapes, np.array_split(data, 7))
    np.testing.assert_equal(back, values)
    assert list(map(type, back)) == list(map(type, values))


@pytest.mark.parametrize(
    ("kind", "rows", "size", "error"),
    [("b", 8, 1, 0.5 / 127), ("h", 8, 2, 2e-5), ("h", 1, 2, 2e-5)],
)
def test_a_coarse_matrix_keeps_each_row_to_its_own_scale(kind, rows, size, error, rng):
    matrix = rng.standard_normal((rows, 1000)) * np.geomspace(1e-100, 1e100, rows)[:, None]
    kinds, shapes, data = packed([matrix], kind)
    (back,) = unpacked(kinds, shapes, [data])
    assert len(data) == rows * (1000 * size + 8)
    assert (np.abs(back - matrix).max(axis=1) <= error * np.abs(matrix).max(axis=1)).all()


def test_any_change_to_a_step_but_its_repeat_breaks_the_seal():
    request = Request("keep", "d", np.array([1, -1]), np.zeros(8, np.uint8), 100)
    step = sealed(Step(1, 2, 3, 0, (), request))
    assert is_whole(replace(step, attempt=4, waiting_for=("a",)))
    changes = {"method": "step", "types": "q", "shapes": np.array([2, -1]), "room": 5}
    for name, value in (changes | {"data": np.ones(8, np.uint8)}).items():
        assert not is_whole(replace(step, request=replace(request, **{name: value}))), name
    assert not is_whole(replace(step, number=3))


def test_calls_in_many_small_pieces_give_the_same_model(monkeypatch):
    whole = FaultyFleet().run(300)
    monkeypatch.setattr(Live, "chunk", 1280)
    network, fetches = FaultyFleet(), []
    network.tamper = lambda m: [m, fetches.append(isinstance(m, Step) and not m.request.method)][:1]
    np.testing.assert_array_equal(network.run(300).estimate, whole.estimate)
    assert sum(fetches) > 20


def test_fit_imports_no_protocol():
    program = (
        "import sys, numpy as np, misoid_nodes; u = np.random.default_rng(0).random(200);"
        "misoid_nodes.fit(u, np.convolve(u, [1, 2])[:200]); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=120)
    assert "misoid_nodes.identification.group" in modules and ".protocol" not in modules


@pytest.mark.parametrize("bug", [ValueError, IndexError, TypeError, AttributeError])
def test_a_bug_in_a_group_reaches_the_caller(bug, plant, rng, monkeypatch):
    def broken(*arguments):
        raise bug("ours")

    monkeypatch.setattr(Solver, "pull", broken)
    with pytest.raises(bug, match="ours"):
        fit(*plant.simulate(2000, rng), 3)
    with pytest.raises(bug, match="ours"):
        FaultyFleet().run(100)


def test_a_bug_in_the_coordinator_is_not_taken_for_a_bad_message(monkeypatch):
    def broken(*arguments):
        raise ValueError("ours")

    monkeypatch.setattr("misoid_nodes.identification.algorithm.first_faults", broken)
    with pytest.raises(ValueError, match="ours"):
        FaultyFleet().run(100)


@pytest.mark.parametrize("taps", [3, "auto"])
def test_a_refinement_that_overflows_says_so_and_what_to_do(taps, plant, rng):
    inputs, output = plant.simulate(300, rng)
    with pytest.raises(InputError, match="refinement failed: overflow.*set its scale"):
        fit(inputs * [1e-160, 1], output * 1e55, taps)


def test_a_live_fleet_names_a_failure_and_recovers_from_it(monkeypatch):
    def failing(*arguments):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    network = FaultyFleet()
    with monkeypatch.context() as patch:
        patch.setattr(Solver, "pull", failing)
        fusion = network.run(150).cores["fusion"]
    assert "failed: a: Eigenvalues did not converge" in fusion.failure
    assert network.run(200).error < 0.01 and not fusion.failure
