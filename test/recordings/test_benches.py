"""Logs as benches, firmware and historians write them."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

from misoid_nodes.config.fleet import Signal, parse_source
from misoid_nodes.recordings.load import load_recording
from misoid_nodes.recordings.series import Hints

TIME = np.arange(200) * 0.05
COMMAND = np.random.default_rng(0).normal(size=50).round(2).repeat(4)
SPEED = lfilter([0, 1], [1, -0.5], COMMAND).round(4)
ROWS = list(zip(TIME.round(2), COMMAND, SPEED, strict=True))


def lines(form, rows=ROWS):
    return [form.format(t=t, u=u, y=y, ms=round(1000 * t) + 1204) for t, u, y in rows]


@pytest.fixture
def write(tmp_path):
    def write(*parts, name="log.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("".join(f"{line}\n" for part in parts for line in part))
        return tmp_path / name

    return write


def load(paths, names=("command", "speed"), **hints):
    *inputs, output = [Signal(name, **parse_source(name)) for name in names]
    paths = paths if isinstance(paths, list) else [paths]
    return load_recording(paths, inputs, output, Hints(**hints))


def assert_whole(recording):
    np.testing.assert_array_equal(recording.inputs[0], COMMAND)
    np.testing.assert_array_equal(recording.output, SPEED)
    assert recording.rate == 20


@pytest.mark.parametrize(
    ("header", "form", "time", "names"),
    [
        ([], "{t},{u},{y}", "'column1'", ("column2", "column3")),
        ([], "{u} {y} {ms}", "'column3'", ("column1", "column2")),
        (["t_now,command,speed"], "{t},{u},{y}", "'t_now'", ("command", "speed")),
        (["tick,command,speed"], "{ms},{u},{y}", "'tick'", ("command", "speed")),
    ],
)
def test_a_time_that_is_not_named_so_is_found_and_told(write, header, form, time, names):
    recording = load(write(header, lines(form)), names)
    assert_whole(recording)
    assert time in recording.warnings[0]


def test_a_stamp_in_two_unnamed_halves_is_one_time(write):
    stamps = 1750000000 * 10**9 + 350_000_000 + np.arange(200) * 50_000_000
    rows = zip(stamps, COMMAND, SPEED, strict=True)
    path = write(f"{t // 10**9},{t % 10**9},base_link,{u},{y}" for t, u, y in rows)
    assert_whole(load(path, ("column4", "column5")))


def test_a_structure_with_time_has_its_rate(tmp_path):
    scope = {"time": TIME, "signals": {"values": np.column_stack([COMMAND, SPEED])}}
    savemat(tmp_path / "log.mat", {"out": scope})
    assert_whole(load(tmp_path / "log.mat", [f"out.signals.values[{n}]" for n in (0, 1)]))


@pytest.mark.parametrize("rising", [np.arange(200), np.cumsum(10 + SPEED)], ids=["row", "position"])
def test_what_else_rises_gives_no_rate(write, rising):
    rows = zip(rising, COMMAND, SPEED, strict=True)
    assert load(write(["n,command,speed"], lines("{t},{u},{y}", rows))).rate is None
