"""The error that users can fix."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A wrong call, setting or file. The message names the cause and the fix."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Begin the message of any ``InputError`` from within with what it is about, if anything."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}" if subject else str(error)) from None


def nearest(wrong: str, choices: Iterable[str]) -> str:
    """Return a question that offers the choices which are near, or nothing if none is."""
    by_case = {name.casefold(): name for name in reversed(list(choices))}
    near = get_close_matches(wrong.casefold(), by_case, n=3, cutoff=0.6)
    return f"did you mean {' or '.join(repr(by_case[name]) for name in near)}?" if near else ""


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """Return the end of a message: the nearest choices, or else some of all."""
    names = list(dict.fromkeys(choices))
    if question := nearest(wrong, names):
        return question
    if not names:
        return "there are none"
    return "choose from " + listing([repr(name) for name in names], 24)


def listing(names: Iterable[str], most: int = 5) -> str:
    """Return names joined by commas, cut short if there are many."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def printable(text: str) -> str:
    """Return text with anything that would steer a terminal spelled out."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
