"""Logs as benches, firmware and historians write them."""

import re
import struct

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

from misoid_nodes.config.sources import Signal, parse_source
from misoid_nodes.recordings.series import Hints
from test.helpers.loading import load_recording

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


@pytest.mark.parametrize("gap", [",", " ", "\t"])
def test_a_firmwares_words_among_the_rows_are_counted_and_left_out(write, gap):
    rows = lines(gap.join(["{t}", "{u}", "{y}"]))
    said = ["Motor enabled", "gain 0.5, limit 3 of 4 set", gap.join(["1.2", "INFO", "homed"])]
    header = [gap.join(["time", "command", "speed"])]
    recording = load(write(header, rows[:20], said, rows[20:], ["Test finished."]))
    assert_whole(recording)
    assert recording.warnings == ["4 lines of words are left out, from line 22: 'Motor enabled'"]


def test_what_ros2_topic_echo_prints_is_named(write, misoid):
    path = write(lines("header:\n  frame_id: ''\ncommand: {u}\nspeed: {y}\n---"))
    assert "ros2 bag record" in misoid.refusal("inspect", path)


@pytest.mark.parametrize(
    "form",
    [
        "time_ms:{ms},command:{u},speed:{y}",
        "time_ms:{ms}\tcommand:{u}\tspeed:{y}",
        "12:00:01.250 -> millis: {ms} command: {u} speed: {y} rpm",
        "t={t}; command={u}; speed={y}",
    ],
)
def test_a_plotters_lines_name_their_columns(write, form):
    recording = load(write(["Ready. Kp=2 Ki=0.1", "speed:0.3"], lines(form)))
    assert_whole(recording)
    assert recording.warnings[0].startswith("2 lines of words are left out")


DATASET = b"Simulink.SimulationData.Dataset"
HANDLE = np.array([0xDD000000, 2, 1, 1, 1, 1], np.uint32)


def save_object(path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    shape = element(5, struct.pack("<ii", 6, 1))
    handle = element(14, flags(13) + shape + element(1, b"") + element(6, HANDLE.tobytes()))
    names = b"".join(element(1, text) for text in (b"data", b"MCOS", DATASET))
    head = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    path.write_bytes(head + element(14, flags(17) + names + handle))


def save_object_in_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["data"] = HANDLE[None]
        file["data"].attrs.update(MATLAB_class=np.bytes_(DATASET), MATLAB_object_decode=3)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [save_object, save_object_in_hdf5])
def test_a_matlab_object_is_named_with_the_way_to_save_it(save, tmp_path, misoid):
    save(tmp_path / "log.mat")
    message = misoid.refusal("inspect", tmp_path / "log.mat")
    assert "'data' is a Simulink.SimulationData.Dataset" in message
    assert "save the numbers as arrays" in message


def test_a_scope_with_a_port_for_each_signal_is_read(tmp_path):
    ports = np.array([(COMMAND,), (SPEED,)], [("values", object)])
    savemat(tmp_path / "log.mat", {"out": {"time": TIME, "signals": ports}})
    assert_whole(load(tmp_path / "log.mat", [f"out.signals[{n}].values" for n in (0, 1)]))


def two_joints(lag, names=("left", "right")):
    left = lines(f"{{t}},{names[0]},{{u}},{{y}}")
    right = lines(
        f"{{t}},{names[1]},{{u}},{{y}}", zip(TIME + lag, -COMMAND, SPEED / 2, strict=True)
    )
    return left, right


@pytest.mark.parametrize("lag", [0, 0.001, 0.025])
@pytest.mark.parametrize("names", [("left", "right"), ("1", "2")])
def test_rows_for_each_joint_are_chosen_by_its_label_and_never_mixed(write, misoid, lag, names):
    path = write(["time,joint,command,speed"], *zip(*two_joints(lag, names), strict=True))
    chosen = [f"command[{names[0]}]", f"speed[{names[0]}]"]
    assert_whole(load(path, chosen))
    message = misoid.refusal("fit", path, "--inputs", "command", "--output", "speed")
    assert "'joint'" in message and chosen[0] in message
    assert [each["signal"] for each in misoid.json("inspect", path)][:2] == chosen


def test_joints_in_blocks_are_runs_with_a_word_of_their_label(write):
    path = write(["time,joint,command,speed"], *two_joints(0))
    assert "command[left]" in load(path).warnings[0]
    assert_whole(load(path, ["command[left]", "speed[left]"]))


@pytest.mark.parametrize(
    "labels",
    [np.where(COMMAND > 0, "forward", "back"), np.arange(200) % 4, ["sync", *["ok"] * 4] * 40],
    ids=["mode", "counter", "marker"],
)
def test_other_labels_do_not_part_the_rows(write, labels):
    rows = map("{},{}".format, lines("{t},{u},{y}"), labels)
    assert_whole(load(write(["time,command,speed,state"], rows)))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("order", ["entity_id", "last_changed"])
def test_a_historians_rows_give_a_signal_for_each_name(tmp_path, misoid, order, suffix):
    dates = [f"2025-06-15T12:00:{t:06.3f}Z" for t in TIME]
    readings = [
        *(("command", str(u), at) for u, at in zip(COMMAND[::4], dates[::4], strict=True)),
        *(("speed", str(y), at) for y, at in zip(SPEED, dates, strict=True)),
        *(("climate.hall", "heat", at) for at in dates[::50]),
    ]
    frame = pd.DataFrame(readings, columns=["entity_id", "state", "last_changed"])
    path = tmp_path / f"history.{suffix}"
    getattr(frame.sort_values(order, kind="stable"), f"to_{suffix}")(path, index=False)
    assert [each["signal"] for each in misoid.json("inspect", path)] == ["command", "speed"]
    assert_whole(load(path, rate=20))


@pytest.mark.parametrize("name", ["run{}.csv", "run{}/log.csv"])
def test_a_file_for_each_run_is_as_one_file_with_the_runs(write, misoid, name):
    header = ["time,command,speed"]
    parts = [slice(0, 80), slice(80, 140), slice(140, 200)]
    runs = [lines("{t},{u},{y}", zip(TIME, COMMAND[p], SPEED[p], strict=False)) for p in parts]
    files = [write(header, run, name=name.format(number)) for number, run in enumerate(runs)]
    several, one = load(files), load(write(header, *runs))
    np.testing.assert_array_equal(several.inputs, one.inputs)
    np.testing.assert_array_equal(several.output, one.output)
    assert several.rate == 20 and "3 runs" in several.warnings[0]
    assert [each["signal"] for each in misoid.json("inspect", *files)] == ["command", "speed"]


def test_columns_of_one_name_go_by_their_files(write, misoid):
    files = [
        write(["%time,field.data"], lines("17500000{ms:05}000000," + value), name=f"{name}.csv")
        for name, value in (("command", "{u}"), ("speed", "{y}"))
    ]
    names = ["command:field.data", "speed:field.data"]
    assert [each["signal"] for each in misoid.json("inspect", *files)] == names
    assert_whole(load(files, names))
    assert names[0] in misoid.refusal("fit", *files, "--inputs=field.data", "--output=field.data")


@pytest.mark.parametrize(("name", "lag"), [("id", 0.001), ("motor", 0.025)])
def test_numbered_motors_that_move_alike_are_not_mixed(write, misoid, name, lag):
    second = lines("{t},2,{u},{y}", zip(TIME + lag, COMMAND, 0.9 * SPEED, strict=True))
    path = write([f"time,{name},command,speed"], *zip(lines("{t},1,{u},{y}"), second, strict=True))
    assert "command[1]" in misoid.refusal("fit", path, "--inputs=command", "--output=speed")


def test_the_only_numbers_of_a_label_go_by_it(write):
    rows = zip(lines("{t},command,{u}"), lines("{t},speed,{y}"), strict=True)
    assert_whole(load(write(["time,sensor,v"], *rows)))


def test_a_serial_monitors_log_with_numbers_among_its_words(write):
    rows = ["time,command,speed", *lines("{t},{u},{y}")]
    rows[50:50] = ["PID gains: 1, 2, 3", "2.41,0.5,0.83Stall!"]
    recording = load(write(f"12:00:00.000 -> {row}" for row in rows))
    assert_whole(recording)
    assert recording.warnings[0].startswith("2 lines of words")


def test_a_plotters_names_may_have_spaces(write):
    path = write(lines("time ms:{ms}, left speed:{u}, right speed:{y}"))
    assert_whole(load(path, ("left speed", "right speed")))


def test_a_column_named_value_beside_other_signals_is_one_of_them(write):
    rows = map("{},{}".format, lines("{t},{u},{y}"), np.where(COMMAND > 0, "forward", "back"))
    assert_whole(load(write(["time,command,value,mode"], rows), ("command", "value")))


def test_a_label_is_one_in_any_case(write):
    left, right = two_joints(0)
    left[::3] = [row.replace("left", " Left") for row in left[::3]]
    path = write(["time,joint,command,speed"], *zip(left, right, strict=True))
    assert_whole(load(path, ["command[left]", "speed[left]"]))


def test_negatives_in_brackets_are_refused_and_not_left_out_as_words(write, misoid):
    rows = (re.sub(r"-([\d.]+)", r"(\1)", row) for row in lines("{t},{u},{y}"))
    path = write(["time,command,speed"], rows)
    assert "is not a number" in misoid.refusal("fit", path, "--inputs=command", "--output=speed")
