"""What the verdicts ask of a test signal."""

from __future__ import annotations

import re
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
# The length rests on the whole response, of which only the input's node has the faint tail.
_LENGTH = re.compile(r"steps of ([\d.e+-]+) (?:s|samples) or more")


def wish_of(models: Iterable[InputModel]) -> Wish:
    """Return all that is asked of one signal, given its model for each output that it drives."""
    wishes = [Wish()]
    for model in (each for each in models if each.verdict not in RELIABLE):
        failed = next((each.name for each in model.checks if not each.passed), "")
        length = _LENGTH.search(model.advice or "")
        wishes.append(
            WISHES.get(failed, Wish())._replace(seconds=float(length[1]) if length else 0)
        )
    return Wish(*map(max, zip(*wishes, strict=True)))
