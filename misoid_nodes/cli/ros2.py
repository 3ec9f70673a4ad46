"""``ros2 misoid``: the same command, as an extension of ros2cli."""

import argparse
from typing import Any

from ros2cli.command import CommandExtension

from .main import main


class MisoidCommand(CommandExtension):
    """Identify how each of many inputs drives one measured output."""

    def add_arguments(self, parser: argparse.ArgumentParser, cli_name: str, **_: Any) -> None:
        """Leave all the words, `--help` too, to misoid's own parser."""
        parser.prefix_chars = "\0"
        parser.add_argument("words", nargs=argparse.REMAINDER, metavar="VERB ...")

    def main(self, *, parser: argparse.ArgumentParser, args: argparse.Namespace) -> int:
        """Run the verb, and return its exit status."""
        return main(args.words)
