"""What the verdicts ask of a test signal."""

from __future__ import annotations

from collections.abc import Iterable

from ..signals.mixed_steps import Wish
from .model import InputModel
from .verdict import RELIABLE

# By the check that gave the verdict. For any other, such as a bend, the usual mix is the answer.
WISHES = {
    "strength of the reference": Wish(large=True),
    "the output has moved": Wish(large=True),
    "directions excited": Wish(short=True),
    "the output keeps moving": Wish(long=True),
    "error in its part of the output": Wish(large=True),
    "fit": Wish(large=True),
    "gain that could hide": Wish(long=True, large=True),
    "95% interval of the gain": Wish(long=True),
    "error of the impulse response": Wish(short=True, large=True),
    "error of the step response": Wish(short=True, large=True),
}
_TIMED = ("error in its part of the output", "95% interval of the gain")


def wish_of(models: Iterable[InputModel]) -> Wish:
    """Return all that is asked of one signal, given its model for each output that it drives."""
    wishes = [Wish()]
    for model in (each for each in models if each.verdict not in RELIABLE):
        failed = next((each.name for each in model.checks if not each.passed), "")
        wish = WISHES.get(failed, Wish())
        wishes.append(wish._replace(seconds=(model.step_duration or 0) * (failed in _TIMED)))
    return Wish(*map(max, zip(*wishes, strict=True)))
