"""Choosing the verb, and turning errors into one line and an exit status."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from ..errors import InputError, printable, suggestion

_VERBS = {
    "demo": "run the paper's example on live nodes; `demo base` tours a simulated robot",
    "inspect": "list the signals of a table or a bag",
    "fit": "identify a model from a table or a bag",
    "validate": "score a saved model on another recording",
    "up": "start a fleet's nodes, where ros2 launch is not installed",
    "status": "show the running fleet's model and health",
    "view": "serve a live page of the running fleet",
    "excite": "publish a test signal, to give a fleet something to learn from",
    "tune": "give a controller's gains, from a model file or the running fleet",
    "simulate": "run a simulated base, arm or building, to try misoid on",
    "paper": "draw the paper's figures",
}


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="misoid", description="Identify how each of many inputs drives one measured output."
    )
    parser.add_argument("--version", action="version", version=f"misoid {__version__}")
    verbs = parser.add_subparsers(title="verbs", metavar="VERB", required=True)
    if words and not words[0].startswith("-") and words[0] not in _VERBS:
        raise InputError(f"unknown verb {words[0]!r}; {suggestion(words[0], _VERBS)}")
    for name, purpose in _VERBS.items():
        verb = verbs.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if words and name == words[0]:
            module = import_module(f".{name}", __package__)
            module.add_arguments(verb)
            verb.set_defaults(run=module.run, words=words)
    if not words:
        parser.print_help(sys.stderr)
        parser.exit(2)
    return parser.parse_args(words)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", line_buffering=True)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        arguments.run(arguments)
    except InputError as error:
        say(str(error))
        return 2
    except MemoryError:
        print("misoid: out of memory; use fewer taps, a lower rate or less data", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # Whoever read the output has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def say(text: str) -> None:
    """Print a message that is not the command's result."""
    print("misoid: " + "\n".join(map(printable, text.split("\n"))), file=sys.stderr)
