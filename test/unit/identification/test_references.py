"""Identifying the plant inside a loop. `make bench ARGS=accuracy` runs more of these."""

import numpy as np
import pytest

from misoid_nodes import InputError, fit
from misoid_nodes.estimation import Plant
from test.helpers import plants
from test.helpers.command import save_table
from test.helpers.marks import more, thorough
from test.helpers.measured_data import measured_plants, needs_data
from test.helpers.reference import coefficients, least_squares, relative


def identified(seed, taps, samples=6000, reference=lambda setpoint: setpoint, **options):
    setpoint, effort, slope, speed, gain = plants.loop(seed, samples)
    references = {"effort": reference(setpoint)} if reference else None
    inputs = {"effort": effort, "slope": slope}
    return fit(inputs, speed, taps, references=references, holdout=0, **options), gain


@pytest.mark.parametrize("taps", [15, more("auto")])
def test_a_reference_removes_the_bias_and_the_intervals_hold(taps):
    shares, held = [], []
    for seed in range(20):
        model, gain = identified(seed, taps)
        shares.append([model.inputs["effort"].gain / gain, -model.inputs["slope"].gain])
        for each, true in zip(model.inputs.values(), (gain, -1), strict=True):
            held.append(abs(each.gain - true) < 1.96 * each.gain_stderr)
    assert np.mean(shares, axis=0) == pytest.approx([1, 1], abs=0.05)
    assert np.mean(held) >= 0.85


def test_weak_instruments_do_not_bring_the_bias_back():
    """Under the heaviest load, a projection on them made the late response a fifth too low."""
    tails = []
    for seed in range(24, 32):
        model, gain = identified(seed, "auto")
        tails.append(model.inputs["effort"].response[15:].sum() / gain)
    assert abs(np.mean(tails)) < 0.05


@pytest.mark.parametrize("taps", [15, more("auto")])
def test_a_moving_window_keeps_the_plant(taps):
    model, gain = identified(1, taps, samples=20_000, window=2000)
    assert model.inputs["effort"].gain == pytest.approx(gain, rel=0.15)  # One standard error.


@pytest.mark.parametrize("taps", [3, 40])
def test_an_input_that_is_its_own_reference_gives_least_squares(taps, plant, rng):
    inputs, output = plant.simulate(2000, rng, 0.5)
    model = fit(inputs, output, taps, delay=[1, 0], references={"u1": inputs[:, 0]}, holdout=0)
    assert (
        relative(coefficients(model), least_squares(inputs, output, [taps] * 2, [1, 0])[0]) < 1e-6
    )


@pytest.mark.parametrize("taps", [15, "auto"])
@pytest.mark.parametrize("kind", ["constant", "unrelated", "missing"])
def test_a_reference_that_does_not_move_its_input_gives_no_confident_number(kind, taps, rng):
    useless = {"constant": np.ones(3000), "missing": np.full(3000, np.nan)}
    useless["unrelated"] = plants.signal("steps", 3000, rng)
    effort = identified(1, taps, 3000, lambda setpoint: useless[kind])[0].inputs["effort"]
    assert (effort.verdict, effort.gain_stderr) == ("weak reference", None)


def test_several_references_are_columns(rng):
    def with_noise(setpoint):
        return np.column_stack([rng.standard_normal(len(setpoint)), setpoint])

    model, gain = identified(3, 15, reference=with_noise)
    assert model.inputs["effort"].gain == pytest.approx(gain, rel=0.2)


def test_the_command_line_and_a_fleet_file_take_references(misoid, tmp_path):
    *signals, speed, gain = plants.loop(1, load=0.5)
    names = ("setpoint", "effort", "slope", "speed")
    table, fleet = (
        save_table(tmp_path / "t.csv", np.array(signals).T, speed, names),
        tmp_path / "f.yaml",
    )
    words = ("fit", table, "--inputs", "effort,slope", "--output", "speed", "--taps", 15)
    model = misoid.json(*words, "--reference", "effort=setpoint")
    assert model["inputs"]["effort"]["gain"] == pytest.approx(gain, rel=0.1)
    for form in ("setpoint", "[setpoint]", "[{column: setpoint}]"):
        fleet.write_text(
            "rate: 10\noutput: speed\n"
            f"inputs: {{effort: {{column: effort, reference: {form}}}, slope: slope}}"
        )
        found = misoid.json("fit", table, "--config", fleet, "--taps", 15)
        assert found["inputs"]["effort"]["gain"] == model["inputs"]["effort"]["gain"]
    assert "did you mean 'effort'" in misoid.refusal(*words, "--reference", "efort=setpoint")
    assert "expected INPUT=SIGNAL" in misoid.refusal(*words, "--reference", "setpoint")
    assert "is the output" in misoid.refusal(*words, "--reference", "effort=speed")
    assert "needs method auto" in misoid.refusal(
        *words, "--reference", "effort=setpoint", "--method", "batch"
    )


@pytest.mark.parametrize(
    ("references", "message"),
    [
        ({"u3": np.ones(100)}, "unknown"),
        ({"u1": np.ones(99)}, "99 samples"),
        ([1], "by input"),
        ({"u1": np.ones((100, 40))}, "40 references, and the limit is 16"),
    ],
)
def test_bad_references_are_refused(references, message, plant, rng):
    with pytest.raises(InputError, match=message):
        fit(*plant.simulate(100, rng), 3, references=references)


@thorough
@needs_data
@pytest.mark.parametrize("taps", [10, 40, "auto"])
def test_no_open_loop_record_is_taken_for_feedback(taps):
    for name, inputs, output in measured_plants("open"):
        for holdout in (0, 0.3):
            model = fit(inputs, output, taps, holdout=holdout)
            assert not any(each.feedback for each in model.inputs.values()), name


def test_stamps_that_are_a_little_early_are_no_sign_of_feedback(rng):
    inputs = rng.standard_normal(3001)
    clean = np.convolve(inputs, [1.0, 0.6, 0.3])[:3001] + 0.02 * rng.standard_normal(3001)
    for share, flagged in ((0.03, False), (0.4, True)):
        early = (1 - share) * clean[:-1] + share * clean[1:]
        assert fit(inputs[:-1], early, 5).inputs["u1"].feedback == flagged


@pytest.mark.parametrize("phase", range(10))
def test_a_command_on_a_timer_is_no_sign_of_feedback_whenever_in_a_sample_it_comes(phase, rng):
    inputs = np.roll(plants.signal("steps", 700, rng).repeat(20), phase)
    output = plants.through(inputs, 0.04 * 0.96 ** np.arange(200)) + rng.normal(0, 0.01, 14_000)
    model = fit(*(each.reshape(-1, 10).mean(axis=1) for each in (inputs, output)))
    assert not model.inputs["u1"].feedback


def test_steps_between_the_samples_are_no_sign_of_feedback(rng):
    inputs = plants.signal("steps", 15_000, rng)
    output = plants.through(inputs, 0.3 * 0.85 ** np.arange(60)) + rng.normal(0, 0.02, 15_000)
    model = fit(*(each.reshape(-1, 5).mean(axis=1) for each in (inputs, output)))
    assert not model.inputs["u1"].feedback


@pytest.mark.parametrize(("sigma", "words"), [(2.0, "not explained"), (50.0, "than a constant")])
def test_one_reference_silences_no_warning_of_a_poor_fit(sigma, words, plant, rng):
    inputs, output = Plant(plant.filters, sigma).simulate(3000, rng)
    model = fit(inputs, output, 3, references={"u1": inputs[:, 0]})
    assert any(words in text for text in model.warnings)


def test_the_disturbance_that_a_controller_cancels_is_not_held_against_the_model():
    setpoint, effort, slope, speed, _ = plants.loop(1, load=1.0)
    model = fit({"effort": effort, "slope": slope}, speed, 15, references={"effort": setpoint})
    assert model.fit["holdout"] < 20 and model.inputs["effort"].verdict == "good"
