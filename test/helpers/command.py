"""Running `misoid` in the test's own process, on tables that the test writes."""

import json

import numpy as np

from misoid_nodes.cli.main import main


class Command:
    """Runs `misoid` in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *words):
        status = main([str(word) for word in words])
        self.out, self.err = self._capsys.readouterr()
        return status

    def json(self, *words):
        assert self(*words, "--json") == 0, self.err
        return json.loads(self.out)

    def refusal(self, *words):
        assert self(*words) == 2, self.out
        assert self.err.count("\n") == 1
        return self.err


def save_table(path, inputs, output, names=("a", "b", "y"), rate=10):
    table = np.column_stack([np.arange(len(output)) / rate, inputs, output])
    np.savetxt(path, table, "%.17g", ",", header=",".join(["time", *names]), comments="")
    return path
