"""Signals as robots really send them give the same answer live and from their recording."""

import signal
import sys

import pytest

from test.helpers.bench import HERE

SPEED = {"field": "velocity[left]"}
ANGLE = {"field": "position[left]"}


def start(bench, habit, output, command=None, rate=25):
    robot = bench.start(sys.executable, HERE / "awkward.py", bench.namespace, habit)
    drive = {"topic": f"{bench.namespace}/command", "field": "twist.linear.x", "taps": "auto"}
    bench.up(
        rate=rate,
        output=output | {"topic": f"{bench.namespace}/{output.get('topic', 'joints')}"},
        inputs={"drive": drive | (command or {})},
    )
    return robot


def recording(bench, robot):
    """Stop the robot, and return the arguments that fit its bag with the live fleet's file."""
    robot.send_signal(signal.SIGINT)
    assert robot.wait(10) == 0
    return "fit", bench.folder / "bag", "--config", bench.folder / "fleet.yaml"


@pytest.mark.parametrize(
    ("habit", "output", "command"),
    [
        ("names", SPEED, None),
        (
            "introspection",
            {"topic": "data/values", "field": "data[state_interface.left/velocity]"},
            None,
        ),
        ("bursts", SPEED, None),
        ("released", SPEED, {"timeout": 0.2, "after_timeout": 0}),
        ("none", ANGLE | {"transform": ["unwrap", "derivative"], "scale": 0.05}, None),
    ],
)
def test_it_gives_the_plant(habit, output, command, bench, misoid):
    robot = start(bench, habit, output, command)

    def found():
        model = bench.observer.inputs.get("drive")
        return bench.samples > 200 and (model.verdict, model.gain) == (
            "good",
            pytest.approx(2, rel=0.05),
        )

    bench.until(found)
    model = misoid.json(*recording(bench, robot))
    assert model["inputs"]["drive"]["gain"] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("habit", "output", "words"),
    [
        ("names", {"field": "velocity[0]"}, "a different entry in different messages"),
        ("two publishers", SPEED, "two publishers that disagree"),
        ("bare bursts", {"field": "data"}, "come in bursts"),
        ("mixed clocks", SPEED, "if the clocks differ"),
        ("none", ANGLE, "an angle that wraps"),
    ],
)
def test_it_says_why_it_cannot_tell(habit, output, words, bench, misoid):
    robot = start(bench, habit, output)
    bench.says(None, words)
    inputs = bench.observer.inputs
    bench.until(lambda: "drive" in inputs and inputs["drive"].verdict == "suspect data")
    if habit == "mixed clocks":
        bench.until(lambda: bench.samples > 100)
    misoid(*recording(bench, robot))
    assert words in misoid.out + misoid.err
    assert " good" not in misoid.out


def test_a_rate_that_blurs_the_response_is_told_a_better_one(bench):
    start(bench, "none", SPEED, rate=10)
    bench.until(lambda: "set rate: " in bench.observer.inputs["drive"].advice)


@pytest.mark.parametrize("more_words", [[], ["derivative"]])
def test_the_derivative_is_advised_only_while_it_is_off(more_words, bench):
    """With the derivative of both signals, the output integrates as before."""
    start(bench, "none", ANGLE | {"transform": ["unwrap", *more_words]}, {"transform": more_words})
    inputs = bench.observer.inputs
    model = bench.until(lambda: (found := inputs["drive"]).verdict == "does not settle" and found)
    assert ("derivative" in model.advice) == (not more_words)


def test_a_product_of_functions_is_learned_and_a_term_from_the_outputs_topic_says_so(bench):
    space = bench.namespace
    side = {"topic": f"{space}/left", "transform": ["sign"]}
    inputs = {
        "left": {"topic": f"{space}/left", "transform": ["abs"], "times": side, "taps": 10},
        "right": {"topic": f"{space}/right", "taps": 10},
        "drag": {"topic": f"{space}/imu", "field": "angular_velocity.z", "transform": ["square"]},
    }
    inputs["drag"]["taps"] = 1
    bench.robot()
    bench.up(inputs=inputs)
    bench.until(lambda: bench.samples > 200 and bench.gains_found(), 90)
    models = bench.observer.inputs
    bench.until(lambda: "no simulation from the commands alone" in models["drag"].advice)
    assert models["drag"].verdict != "suspect data" and "no simulation" not in models["left"].advice
