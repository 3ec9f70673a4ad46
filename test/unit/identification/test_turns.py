"""A peer's bad request is refused and changes nothing. A bug of ours is loud."""

from dataclasses import replace

import numpy as np
import pytest

from misoid_nodes import InputError, fit
from misoid_nodes.identification.messages import BadRequest, Request, Task, Turns
from misoid_nodes.identification.solver import Solver
from misoid_nodes.protocol.channel import Channel
from misoid_nodes.protocol.messages import Step
from test.helpers.cores import FaultyFleet

SURVEY = Request(Task.SURVEY, spans=np.array([5, 16]))
FIT = Request(Task.FIT, count=10, rows=16, used=np.array([255, 255], np.uint8), values=np.ones(1))
ITERATE = Request(Task.ITERATE, first=10, count=6, values=np.zeros(10))


@pytest.mark.parametrize(
    ("before", "bad", "good"),
    [
        ([], FIT, SURVEY),
        ([], replace(SURVEY, spans=np.array([5])), SURVEY),
        ([], replace(SURVEY, spans=np.array([5, -1])), SURVEY),
        ([], replace(SURVEY, spans=np.array([5, 2**60])), SURVEY),
        ([], replace(SURVEY, count=1), SURVEY),
        ([SURVEY], Request(99), FIT),
        ([SURVEY], Request(Task.FOLD), FIT),
        ([SURVEY], replace(FIT, rows=17), FIT),
        ([SURVEY], replace(FIT, used=np.zeros(2, np.uint8)), FIT),
        ([SURVEY], replace(FIT, count=17), FIT),
        ([SURVEY], replace(FIT, values=np.ones(10)), FIT),
        ([SURVEY, FIT], Request(Task.SELECT, values=np.ones(1)), ITERATE),
        ([SURVEY, FIT], replace(ITERATE, values=np.zeros(11)), ITERATE),
        ([SURVEY, FIT], replace(ITERATE, values=np.full(10, np.nan)), ITERATE),
        ([SURVEY, FIT], replace(ITERATE, first=0), ITERATE),
        ([SURVEY, FIT], replace(ITERATE, steps=np.ones(1)), ITERATE),
        ([SURVEY, FIT], Request(Task.RESIDUAL, first=10, values=np.zeros(7)), ITERATE),
        ([SURVEY, FIT], Request(Task.JUDGE), ITERATE),
    ],
)
def test_a_bad_request_is_refused_and_the_right_one_is_still_in_turn(before, bad, good):
    turns = Turns()
    for request in before:
        turns.take(request)
    with pytest.raises(BadRequest):
        turns.take(bad)
    turns.take(good)


@pytest.mark.parametrize("bug", [ValueError, IndexError, TypeError, AttributeError])
def test_a_bug_in_a_participant_reaches_the_caller(bug, plant, rng, monkeypatch):
    def broken(*arguments):
        raise bug("ours")

    monkeypatch.setattr(Solver, "take", broken)
    with pytest.raises(bug, match="ours"):
        fit(*plant.simulate(2000, rng), 3)
    with pytest.raises(bug, match="ours"):
        FaultyFleet().run(100)


def test_a_bug_in_the_coordinator_is_not_taken_for_a_bad_message(monkeypatch):
    def broken(*arguments):
        raise ValueError("ours")

    monkeypatch.setattr("misoid_nodes.identification.solver.ratio", broken)
    with pytest.raises(ValueError, match="ours"):
        FaultyFleet().run(100)


def test_a_stalled_refinement_gives_no_model(plant, rng, monkeypatch):
    poll, lost = Channel.poll, []

    def lossy(courier, *arguments):
        messages = poll(courier, *arguments)
        if courier.number > 3:
            lost.extend(each for each in messages if isinstance(each, Step))
            return []
        return messages

    monkeypatch.setattr(Channel, "poll", lossy)
    with pytest.raises(RuntimeError, match="stalled after"):
        fit(*plant.simulate(2000, rng), 3)
    assert lost


@pytest.mark.parametrize("taps", [3, "auto"])
def test_a_refinement_that_overflows_says_so_and_what_to_do(taps, plant, rng):
    inputs, output = plant.simulate(300, rng)
    with pytest.raises(InputError, match="refinement failed: overflow.*set its scale"):
        fit(inputs * [1e-160, 1], output * 1e55, taps)


def test_a_refused_request_keeps_its_cause(plant, rng, monkeypatch):
    monkeypatch.setattr("misoid_nodes.identification.messages.BOOTSTRAP_SAMPLES", 5)
    with pytest.raises(InputError, match="replicas: wrong number"):
        fit(*plant.simulate(300, rng), 3)


def test_a_live_fleet_names_a_failure_and_recovers_from_it(monkeypatch):
    def failing(*arguments):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    network = FaultyFleet()
    with monkeypatch.context() as patch:
        patch.setattr(Solver, "take", failing)
        fusion = network.run(150).cores["fusion"]
    assert "failed: a: Eigenvalues did not converge" in fusion.failure
    assert network.run(200).error < 0.01 and not fusion.failure
