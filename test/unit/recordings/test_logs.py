"""One plant at 50 Hz, in the forms that loggers and laboratories write."""

import json
import re
import struct
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from misoid_nodes import fit

COUNT = 900
RANDOM = np.random.default_rng(3)
VOLTS = np.repeat(RANDOM.standard_normal(COUNT // 3), 3)
RPM = np.convolve(VOLTS, [0, 1.5, 1, 0.5])[:COUNT] + 0.01 * RANDOM.standard_normal(COUNT)
TIME = np.arange(COUNT) / 50
TABLE = pd.DataFrame({"time": TIME, "volts": VOLTS, "rpm": RPM})
SIGNALS = ("--inputs", "volts", "--output", "rpm", "--taps", 6)


def assert_plant(model, period=0.02):
    (each,) = model["inputs"].values()
    assert (each["gain"], each["verdict"]) == (pytest.approx(3, rel=0.01), "good")
    assert model["sample_time"] == pytest.approx(period, rel=1e-3)
    assert model["samples"] > 0.65 * COUNT


CLOCKS = {
    "microseconds since boot": {"timestamp": np.round(8e7 + TIME * 1e6).astype(int)},
    "a counter that wraps": {"t_ms": np.round(60_000 + TIME * 1e3).astype(int) % 2**16},
    "restarts": {"time": TIME % 6},
    "two columns": {"secs": 1_700_000_000 + TIME.astype(int), "nsecs": np.round(TIME % 1 * 1e9)},
    "durations": {"elapsed": pd.to_timedelta(TIME, "s")},
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_each_way_of_writing_time(clock, misoid, tmp_path):
    pd.DataFrame({**CLOCKS[clock], "volts": VOLTS, "rpm": RPM}).to_csv(
        tmp_path / "log.csv", index=False
    )
    assert_plant(misoid.json("fit", tmp_path / "log.csv", *SIGNALS))


def write_lvm(path):
    blocks = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\n"
    blocks += "Channels\t2\t\t\nDelta_X\t0.02\t0.02\t\n***End_of_Header***\t\t\t\n"
    path.write_text(
        blocks + TABLE.rename(columns={"time": "X_Value"}).to_csv(sep="\t", index=False)
    )


def write_scope(path):
    rows = "".join(f"{k},{VOLTS[k]},{RPM[k]},\n" for k in range(COUNT))
    path.write_text("X,volts,rpm,Start,Increment,\nSequence,Volt,Volt,-1.0,2.0e-02\n" + rows)


def write_ulog(path):
    def entry(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    data = b"ULog\x01\x125\x01" + bytes(8)
    data += entry(b"F", b"motor:uint64_t timestamp;float volts;float rpm;")
    data += entry(b"A", struct.pack("<BH", 0, 0) + b"motor")
    for row in zip(np.round(5e6 + TIME * 1e6).astype(int), VOLTS, RPM, strict=True):
        data += entry(b"D", struct.pack("<HQff", 0, *row))
    path.write_bytes(data)


WRITERS = {
    "log.csv": lambda path: TABLE.to_csv(path, index=False),
    "log.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "log.parquet": TABLE.to_parquet,
    "log.mat": lambda path: savemat(path, {name: TABLE[name].to_numpy() for name in TABLE}),
    "log.lvm": write_lvm,
    "scope.csv": write_scope,
    "log.ulg": write_ulog,
}


def words(path):
    in_ulog = ("--inputs", "/motor:volts", "--output", "/motor:rpm")
    return ("fit", path, *SIGNALS, *(in_ulog if path.suffix == ".ulg" else ()))


@pytest.mark.parametrize("name", WRITERS)
def test_each_format(name, misoid, tmp_path):
    WRITERS[name](tmp_path / name)
    assert_plant(misoid.json(*words(tmp_path / name)))


def looks_whole(name, content):
    """Whether a file ends as a shorter recording could: with a message, or a number's digits."""
    if name.endswith(".ulg"):
        return (len(content) - content.index(b"\x12\x00D")) % 21 == 0
    return re.search(rb"(\n|\.\d{13,},?)\Z", content)


@pytest.mark.parametrize("name", WRITERS)
def test_a_log_cut_at_any_byte_gives_the_plant_or_a_clear_error(name, misoid, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    whole = path.read_bytes()
    for size in np.random.default_rng(1).integers(0, len(whole), 12):
        path.write_bytes(whole[:size])
        if misoid(*words(path), "--json"):
            assert misoid.err.count("\n") == 1
            continue
        model = json.loads(misoid.out)
        (each,) = model["inputs"].values()
        assert each["verdict"] != "good" or each["gain"] == pytest.approx(3, rel=0.02)
        assert model["warnings"] or looks_whole(name, whole[:size]), size


def test_a_missing_library_is_named_with_its_command(misoid, tmp_path, monkeypatch):
    WRITERS["log.xlsx"](tmp_path / "log.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install openpyxl" in misoid.refusal(*words(tmp_path / "log.xlsx"))


def test_files_on_one_clock_are_joined(misoid, tmp_path):
    TABLE[["time", "volts"]].to_csv(tmp_path / "in.csv", index=False)
    TABLE[["time", "rpm"]][10:].to_csv(tmp_path / "out.csv", index=False)
    assert_plant(misoid.json("fit", tmp_path / "in.csv", tmp_path / "out.csv", *SIGNALS))


def test_a_wrapped_angle_is_doubted_and_its_rate_gives_the_plant(misoid, tmp_path):
    degrees = np.cumsum(RPM + 20) * 6 / 50 % 360
    TABLE.assign(rpm=degrees).to_csv(tmp_path / "log.csv", index=False)
    assert misoid(*words(tmp_path / "log.csv")) == 0
    assert "period: 360" in misoid.err and "suspect data" in misoid.out
    derived = ("--transform", "rpm=unwrap,derivative", "--period", "rpm=360")
    assert_plant(misoid.json(*words(tmp_path / "log.csv"), *derived, "--scale", f"rpm={1 / 6}"))


def test_masked_samples_are_gaps_and_pandas_tables_work():
    hidden = np.arange(COUNT) % 97 < 3
    masked = np.ma.array(np.where(hidden, 5.0, RPM), mask=hidden)
    for inputs, output in (({"volts": VOLTS}, masked), (TABLE[["volts"]], TABLE["rpm"])):
        assert fit(inputs, output, 6, rate=50).inputs["volts"].gain == pytest.approx(3, rel=0.01)


SETTLING = 60 - 40 * np.exp(-TIME / 6)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("T", SETTLING),
        ("T", np.round(SETTLING, 1)),
        *((name, SETTLING + RANDOM.normal(0, 0.3, COUNT)) for name in ("T", "t", "Temps")),
        ("duration", RANDOM.uniform(0.01, 0.03, COUNT)),
        ("duration_ms", RANDOM.uniform(10, 30, COUNT)),
    ],
)
def test_a_temperature_or_a_duration_is_not_taken_for_the_time(name, values, misoid, tmp_path):
    path = tmp_path / "log.csv"
    pd.DataFrame({name: values, "volts": VOLTS, "rpm": RPM}).to_csv(path, index=False)
    assert_plant(misoid.json("fit", path, *SIGNALS, "--rate", 50))
    assert misoid.json("fit", path, *SIGNALS)["sample_time"] is None
    assert name in [each["signal"] for each in misoid.json("inspect", path)]


@pytest.mark.parametrize("name", ["T", "t", "duration"])
@pytest.mark.parametrize("jitter", [0, 0.001])
def test_a_clock_of_such_a_name_still_is(name, jitter, misoid, tmp_path):
    times = TIME + np.random.default_rng(0).uniform(0, jitter, COUNT)
    TABLE.assign(time=times).rename(columns={"time": name}).to_csv(
        tmp_path / "log.csv", index=False
    )
    assert_plant(misoid.json("fit", tmp_path / "log.csv", *SIGNALS))


@pytest.mark.parametrize("same_length", [False, True])
def test_each_waveform_of_a_tdms_file_has_its_own_times(same_length, misoid, tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    start = np.datetime64("2026-01-01T00:00:00")
    volts = VOLTS[::3] if not same_length else np.append(VOLTS[::3], np.zeros(COUNT - 50 - 300))
    waveforms = {"volts": (volts, 0.06, 0), "rpm": (RPM[50:], 0.02, 1)}
    with TdmsWriter(str(tmp_path / "log.tdms")) as file:
        for name, (values, increment, late) in waveforms.items():
            timing = {"wf_increment": increment, "wf_start_time": start + np.timedelta64(late, "s")}
            file.write_segment([ChannelObject("bench", name, values, timing)])
    model = misoid.json("fit", tmp_path / "log.tdms", *SIGNALS)
    assert model["inputs"]["volts"]["coefficients"] == pytest.approx(
        [0, 1.5, 1, 0.5, 0, 0], abs=0.01
    )
    assert model["sample_time"] == pytest.approx(0.02)
    assert [each["signal"] for each in misoid.json("inspect", tmp_path / "log.tdms")] == list(
        waveforms
    )
