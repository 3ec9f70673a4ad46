"""Data and plain reference calculations that several test modules use."""

import json
from pathlib import Path

import numpy as np
import pytest

from misoid_nodes.cli.main import main
from misoid_nodes.protocol.roles.in_process import InProcessFleet
from misoid_nodes.protocol.settings import Module, Rules

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the recordings in ../shared are absent")

thorough = pytest.mark.thorough


def more(*values):
    """A case for `make test-thorough`."""
    return pytest.param(*values, marks=thorough)


# File, inputs, output, taps.
RECORDINGS = [
    ("steering_mirror/mirror.csv", "u1,u2,u3", "y1", 256),
    ("turtlebot3/wheel.csv", "cmd_linear_x,cmd_angular_z", "wheel_right_velocity", 10),
    ("turtlebot3/gyro.csv", "wheel_left_velocity,wheel_right_velocity", "gyro_z", 5),
    ("tclab/heaters.csv", "Q1,Q2", "T1", 40),
]


def measured_plants(loop=None):
    """The name, the inputs and the output of each record of the benchmark."""
    for record in json.loads((DATA / "plants/index.json").read_text()):
        if loop in (None, record["loop"]):
            table = np.genfromtxt(DATA / record["file"], delimiter=",", names=True)
            yield record["name"], {n: table[n] for n in record["inputs"]}, table[record["output"]]


def design(inputs, taps, delays=None):
    """The stacked regressors, by plain shifting; NaN before the start."""
    columns = []
    for signal, count, delay in zip(inputs.T, taps, delays or [0] * len(taps), strict=True):
        for lag in range(delay, delay + count):
            columns.append(np.concatenate([np.full(lag, np.nan), signal[: len(signal) - lag]]))
    return np.column_stack(columns)


def least_squares(inputs, output, taps, delays=None):
    """The coefficients and the offset from lstsq, on the whole rows."""
    matrix = np.column_stack([design(inputs, taps, delays), np.ones(len(output))])
    whole = np.isfinite(matrix).all(axis=1) & np.isfinite(output)
    solution = np.linalg.lstsq(matrix[whole], output[whole], rcond=None)[0]
    return solution[:-1], solution[-1]


def holdout_fit_of_least_squares(name, taps):
    table = np.loadtxt(DATA / name, delimiter=",", skiprows=1)
    inputs, output, split = table[:, 1:-1], table[:, -1], int(0.7 * len(table))
    taps = [taps] * inputs.shape[1]
    coefficients, offset = least_squares(inputs[:split], output[:split], taps)
    error = (output - design(inputs, taps) @ coefficients - offset)[split:]
    return 100 * (
        1 - np.linalg.norm(error) / np.linalg.norm(output[split:] - output[split:].mean())
    )


def transcription(local, output, sigma=0.1, gammas=None, starts=None, covariances=None):
    """The paper's equations to the letter: one sample at a time, with explicit inverses."""
    gammas = gammas or [lambda k: 100.0] * len(local)
    theta = starts or [np.zeros(each.shape[1]) for each in local]
    covariance = covariances or [100 * np.eye(each.shape[1]) for each in local]
    modules, errors = range(len(local)), []
    for k, y in enumerate(output):
        phi = [each[k] for each in local]
        error = y - sum(phi[i] @ theta[i] for i in modules)
        alpha = 1 / (sigma**2 + sum(phi[i] @ covariance[i] @ phi[i] for i in modules))
        theta = [theta[i] + alpha * covariance[i] @ phi[i] * error for i in modules]
        covariance = [
            np.linalg.inv(
                np.linalg.inv(covariance[i]) + np.outer(phi[i], phi[i]) / gammas[i](k) ** 2
            )
            for i in modules
        ]
        errors.append(error)
    return np.concatenate(theta), np.array(errors), covariance


def coefficients(model):
    return np.concatenate([each.coefficients for each in model.inputs.values()])


def json_coefficients(document):
    return np.concatenate([each["coefficients"] for each in document["inputs"].values()])


def relative(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


class Stream:
    """An endless fleet in memory, whose estimate can be read between any two samples."""

    def __init__(self, taps, **rules):
        modules = [Module(f"u{i}", count) for i, count in enumerate(taps)]
        self.fleet = InProcessFleet(
            modules, Rules(rate=1.0, recording=10**9, watched=True, **rules)
        )

    def feed(self, inputs, output):
        self.fleet.feed(list(inputs.T), output)
        return np.concatenate([each.coefficients for each in self.fleet.estimates()])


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
