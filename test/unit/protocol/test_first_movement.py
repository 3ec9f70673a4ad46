"""No prediction is absurd, whatever an input did before it first really moved."""

import numpy as np
import pytest

from misoid_nodes.identification.settings import Module, Rules
from misoid_nodes.protocol.messages import Error, Prediction, Step
from test.helpers.cores import PLANT, FaultyFleet, live_fleet
from test.helpers.marks import more
from test.helpers.plants import signal, through

RESPONSE = 0.4 * 0.6 ** np.arange(30)
BEFORE, SAMPLES = 160, 420


def published(inputs, output, taps, block=1, **rules):
    """Every ε, every local prediction of the first input, and the fleet's cores."""
    heard = {Error: [], Prediction: []}

    def listen(_, messages):
        for each in messages:
            if type(each) in heard:
                heard[type(each)] += list(each.values)

    modules = [Module(name, taps) for name in ("forward", "turn")]
    cores = live_fleet(modules, Rules(20, **rules), inputs, output, block, carried=listen)
    return np.array(heard[Error]), np.array(heard[Prediction]), *cores


def setting_off(rng, before):
    """A wheel whose commands are `before` at first, and then both step at one moment."""
    inputs = [0.16, 0.0] + [0.05, 0.5] * np.array([signal("steps", SAMPLES, rng) for _ in "ft"]).T
    inputs[:BEFORE] = before
    acting = np.append(np.full(30, inputs[0] @ [30, 2.4]), inputs @ [30, 2.4])
    return inputs, through(acting, RESPONSE)[30:] + rng.normal(0, 0.02, SAMPLES)


@pytest.mark.parametrize(("taps", "block"), [(10, 1), (10, 8), ("auto", 4)])
@pytest.mark.parametrize("jitter", [3e-17, more(1e-9), more(1e-5)])
def test_jitter_before_the_first_movement_leaves_no_trace(jitter, taps, block, rng):
    inputs, output = setting_off(rng, [0.16, 0.0] + jitter * rng.standard_normal((BEFORE, 2)))
    errors, predictions, fusion, estimators = published(inputs, output, taps, block)
    assert max(np.abs(errors).max(), np.abs(predictions).max()) < 10 * np.ptp(output)
    assert fusion.account().learned > SAMPLES - 12
    gains = [each.learner.estimates()[0].coefficients.sum() for each in estimators]
    assert gains == pytest.approx([30, 2.4], rel=0.05)


@pytest.mark.parametrize("block", [1, 8])
def test_a_step_after_nothing_but_smooth_movement_is_not_predicted_absurdly(block, rng):
    smooth = [0.05, 0.5] * np.sin(np.outer(np.arange(BEFORE), [0.2, 0.13]))
    inputs, output = setting_off(rng, [0.16, 0.0] + smooth + rng.normal(0, 1e-6, (BEFORE, 2)))
    assert np.abs(published(inputs, output, 10, block)[0]).max() < 10 * np.ptp(output)


def test_a_wild_reading_of_an_input_is_not_predicted_to_move_the_output(rng):
    inputs, output = setting_off(rng, [0.16, 0.0])
    inputs[380, 0] = 65535
    assert np.abs(published(inputs, output, 10)[0]).max() < 10 * np.ptp(output)


def test_a_sound_filter_is_believed_as_soon_as_the_output_follows_it(rng):
    inputs = rng.standard_normal((400, 2))
    inputs[300:] = [100.0, 0.0]
    output = inputs @ [2.0, -1.0] + rng.normal(0, 0.001, 400)
    assert np.abs(published(inputs, output, 2)[0][302:]).max() < 0.1


def test_inputs_that_cancel_may_each_predict_far_more_than_the_output_does(rng):
    inputs = rng.standard_normal((400, 1)) + 0.02 * rng.standard_normal((400, 2))
    output = inputs @ [1.0, -1.0] + rng.normal(0, 1e-4, 400)
    assert np.abs(published(inputs, output, 1)[0][100:]).max() < 1e-3


def test_samples_that_wait_for_a_slow_refinement_are_not_called_wild(rng):
    network = FaultyFleet(deadline=5)
    network.inputs[:100] = 0.16
    network.output = PLANT.output(network.inputs, rng)
    network.run(100).tamper = lambda message: [] if isinstance(message, Step) else [message]
    assert network.run(200).check_accounts().dropped.get("wild readings of the output", 0) < 15
