"""Selection on arrays, and its error bars on slow plants. `make bench ARGS=accuracy` has more."""

from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from misoid_nodes import fit
from misoid_nodes.identification.pilot import Evidence
from misoid_nodes.identification.regressors import Weighting, whitener_for
from misoid_nodes.identification.responses import REACH
from misoid_nodes.identification.selection import AutomaticInput, select
from test.helpers import plants, slow_plants
from test.helpers.marks import thorough


def test_the_evidence_is_the_density_of_the_data_under_the_prior(rng):
    columns, output = rng.standard_normal((20, 3)), rng.standard_normal(20)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    with_prior, without = (
        multivariate_normal(cov=np.eye(20) + variance * columns @ columns.T).logpdf(output)
        for variance in (0.7, 0.0)
    )
    found = Evidence(values, np.array([0.7]))(output @ columns @ vectors)
    assert found == pytest.approx([with_prior - without])


def test_selection_finds_a_late_response_and_its_tail_from_arrays_alone(rng):
    inputs = plants.signal("steps", 3000, rng)
    response = np.pad(0.7 * slow_plants.lag(3) + 0.3 * slow_plants.lag(100), (24, 0))
    share = plants.through(inputs - inputs[0], response) + rng.normal(0, 0.05, 3000)
    unknown = AutomaticInput(inputs, np.arange(3000), np.zeros(3000), np.zeros(REACH))
    ((basis, weights, onsets),) = select([unknown], share, Weighting(np.ones(3000)), 1.0)
    step = basis.responses(weights[None, :, None]).cumsum()
    assert onsets[0] == 25
    np.testing.assert_allclose(step[:400], response.cumsum()[:400], atol=0.05)


def test_a_mode_may_ring_for_longer_than_the_first_estimate_has_it(rng):
    inputs, times = rng.standard_normal(3000), np.arange(REACH)
    response, damped = (
        np.exp(-times / lasting) * np.cos(np.pi * times / 8) for lasting in (30, 12)
    )
    share = plants.through(inputs, response) + rng.normal(0, 0.05, 3000)
    guessed = AutomaticInput(inputs, np.arange(3000), np.zeros(3000), damped)
    ((basis, weights, _),) = select([guessed], share, Weighting(np.ones(3000)), 1.0)
    error = basis.responses(weights[None, :, None]).ravel() - response
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(response)


def test_chunks_of_a_whitened_pass_add_up_to_the_whole_matrix(rng):
    noise = lfilter([1], [1, -1.2, 0.5], rng.standard_normal(5000))
    whitener, values = whitener_for(noise), rng.standard_normal(40)
    assert whitener[:3] / whitener[0] == pytest.approx([1, -1.2, 0.5], abs=0.08)
    weighting = Weighting(rng.random(40) * (rng.random(40) > 0.1), whitener)
    root, total = weighting.whitened(np.eye(40)), np.zeros(40)
    for first, end in ((0, 15), (15 - weighting.overlap, 40)):
        total[first:end] += weighting.unwhitened(
            weighting.whitened(values[first:end], first), first
        )
    np.testing.assert_allclose(total, root @ root.T @ values, atol=1e-12)


@thorough
@pytest.mark.parametrize("name", ["creeping", "sagging", "diffusion"])
def test_the_interval_holds_the_gain_of_a_plant_with_a_slow_tail(name):
    found = slow_plants.tally(
        map(partial(slow_plants.record, slow_plants.FAMILIES[name]), range(12))
    )
    assert found.holds >= 0.8 and found.misled == 0
    assert found.known >= 0.7 and found.known_right >= 0.9


@thorough
def test_a_few_steps_mislead_nobody():
    assert slow_plants.tally(map(slow_plants.few_steps, range(8))).misled == 0


def test_a_motor_that_is_switched_on_at_the_first_row_gives_its_gain():
    found = slow_plants.tally(map(slow_plants.from_rest, range(9)))
    assert found.holds == 1 and found.error < 0.05


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_no_model_is_worse_than_a_constant_on_what_it_learned_from(seed):
    model = fit(*plants.faulty("integrator", seed)[:2], integrators=0, holdout=0.3 * (seed % 2))
    assert model.fit["train"] > -1e-9 and model.inputs["u1"].verdict == "does not settle"


@pytest.mark.parametrize("lateness", [0.55, 0.6, 0.7])
def test_commands_that_come_late_in_their_samples_leave_the_gain_sharp(lateness):
    """The samples then show the output before the input, which gives the pilot an unstable root."""
    (found,) = fit(*plants.between_samples(0, lateness), holdout=0).inputs.values()
    assert abs(found.gain - 1) < 2 * found.gain_stderr < 0.03
