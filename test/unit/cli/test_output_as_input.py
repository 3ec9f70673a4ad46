"""The output explains itself perfectly, so it is no input and no reference, by any name."""

import numpy as np
import pytest

from misoid_nodes import InputError, fit
from misoid_nodes.config.document import make_fleet


@pytest.mark.parametrize("source", [{"topic": "/robot/y"}, {"topic": "y", "scale": 2}])
def test_a_fleet_file_is_refused(source):
    with pytest.raises(InputError, match="the input echo is the output"):
        make_fleet({"rate": 20, "output": "/robot/y", "inputs": {"echo": source}}, within="/robot")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--inputs", "a,Y"), "the input Y is the output"),
        (("--inputs", "a,Y", "--scale", "Y=3"), "the input Y is the output"),
        (("--inputs", "a,b", "--reference", "a=Y"), "the reference of a is the output"),
    ],
)
def test_another_spelling_is_refused(words, message, misoid, table):
    assert message in misoid.refusal("fit", table, "--output", "y", "--rate", 10, *words)


def test_python_refuses_it_too(plant, rng):
    inputs, output = plant.simulate(300, rng)
    output[50] = np.nan
    with pytest.raises(InputError, match="the input echo is the output"):
        fit({"a": inputs[:, 0], "echo": output.copy()}, output)
    for reference in (output, np.column_stack([inputs[:, 1], 3 - 2 * output])):
        with pytest.raises(InputError, match="the reference of u1 is the output"):
            fit(inputs, output, references={"u1": reference})


@pytest.mark.parametrize("words", [("--delay", "0,1"), ("--transform", "Y=derivative")])
def test_its_own_past_or_derivative_is_learned_but_never_good(words, misoid, table):
    model = misoid.json("fit", table, "--inputs", "a,Y", "--output", "y", "--taps", 3, *words)
    assert {each["verdict"] for each in model["inputs"].values()} == {"suspect data"}
    assert any("the output's own readings" in text for text in model["warnings"])
