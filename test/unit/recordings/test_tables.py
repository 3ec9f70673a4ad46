"""Tables as people save them."""

import gzip
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from misoid_nodes import InputError
from misoid_nodes.config.sources import Signal, parse_source
from misoid_nodes.recordings.series import Hints
from test.helpers.loading import load_recording

VALUES = np.round(np.random.default_rng(0).standard_normal((40, 2)) * (1, 1000), 4)
MIDNIGHT = datetime(2026, 1, 31, 23, 59, 58)


def make(time=lambda k: f"{k / 10}", head="time,u,y°", number=str, sep=","):
    rows = [sep.join([time(k), *map(number, row.tolist())]) for k, row in enumerate(VALUES)]
    return "\n".join([head.replace(",", sep), *rows]) + "\n"


def dated(form, start=MIDNIGHT):
    return lambda k: (start + timedelta(seconds=k / 10)).strftime(form)


def german(value):
    return f"{value:,.4f}".translate(str.maketrans(",.", ".,"))


CLEAN = make()
HEAD, *ROWS = CLEAN.splitlines(keepends=True)
FORMS = {
    "semicolons": make(sep=";"),
    "tabs": make(sep="\t"),
    "spaces": make(sep="   "),
    "padded cells": make(sep=" , "),
    "decimal commas": make(sep=";").replace(".", ","),
    "decimal commas, tabs": make(sep="\t").replace(".", ","),
    "decimal commas, spaces": make(sep=" ").replace(".", ","),
    "decimal commas, quoted": make(number=lambda v: f'"{v}"'.replace(".", ",")),
    "grouped thousands": make(number=lambda v: f'"{v:,.4f}"'),
    "grouped the german way": make(number=german, sep=";"),
    "exponents and true minus": make(number=lambda v: f"{v:+.10E}".replace("-", "\u2212")),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": make(sep="\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "cut off in mid-line": CLEAN + "4.0,0.1",
    "separator hint": "sep=;\n" + make(sep=";"),
    "title": "Run 3, bench 2, warm\nrate,10\n\n" + CLEAN,
    "comments": "# made by a logger, v2, ok\n"
    + HEAD
    + "".join(ROWS[:9])
    + "# pause\n"
    + "".join(ROWS[9:]),
    "header as a comment": "# " + make(sep=" "),
    "unit row": make(lambda k: f"{100 * k}", "time,u,y°\nms,V,m/s"),
    "units in the names": make(lambda k: f"{100 * k}", "Time (ms),u [V],y° (m/s)"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "repeated header": HEAD + "".join(ROWS[:20]) + HEAD + "".join(ROWS[20:]),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the data": HEAD + "".join(ROWS).replace("\n", ",\n"),
    "other case and padding": make(head=" TIME , U , Y° "),
    "index and text columns": ",note,"
    + HEAD
    + "".join(f'{k},"a, b",{r}' for k, r in enumerate(ROWS)),
    "newest first": HEAD + "".join(reversed(ROWS)),
    "seconds since 1970": make(lambda k: f"{1770060836 + k / 10:.1f}"),
    "milliseconds since 1970": make(lambda k: f"{1770060836000 + 100 * k}", "timestamp,u,y°"),
    "nanoseconds since 1970": make(lambda k: f"{1770060836057285608 + 10**8 * k}", "%time,u,y°"),
    "nanoseconds from 0": make(lambda k: f"{10**8 * k}", "t,u,y°"),
    "a spreadsheet's days": make(lambda k: f"{46083.5 + k / 864000:.10f}"),
    "seconds of the day": make(lambda k: f"{46083.5 + k / 10:.1f}"),
    "jittering time": make(lambda k: f"{k / 10 + 0.004 * np.sin(k * k)}"),
    "iso dates": make(dated("%Y-%m-%dT%H:%M:%S.%f+01:00")),
    "iso dates, spaces": make(dated("%Y-%m-%d %H:%M:%S.%f"), sep=" "),
    "day first": make(dated("%d.%m.%Y %H:%M:%S,%f"), sep=";"),
    "month first": make(dated("%m/%d/%Y %I:%M:%S.%f %p"), "when,u,y°"),
    "ambiguous, but one day": make(dated("%m/%d/%Y %H:%M:%S.%f", datetime(2026, 1, 2))),
    "date and time apart": make(dated("%Y-%m-%d,%H:%M:%S.%f"), "Date,Time,u,y°"),
    "time of day": make(dated("%H:%M:%S.%f")),
}


@pytest.fixture
def load(tmp_path):
    def load(content, names=("u", "y°"), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        *inputs, output = [Signal(name, **parse_source(name)) for name in names]
        recording = load_recording([path], inputs, output, Hints(**options))
        return np.column_stack([*recording.inputs, recording.output]), recording.rate

    return load


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_tables_signals(form, load):
    values, rate = load(FORMS[form])
    np.testing.assert_array_equal(values, VALUES)
    assert rate == 10


def test_with_no_time_rows_are_samples(load):
    content = "u,y°\n" + "".join(row.split(",", 1)[1] for row in ROWS)
    assert (load(content)[0] == VALUES).all()
    assert (load(content)[1], load(content, rate=5.0)[1]) == (None, 5.0)


def test_with_no_header_columns_are_numbered(load):
    values, rate = load("".join(ROWS), ("column2", "column3"), time="column1")
    assert (values == VALUES).all() and rate == 10


def test_rounded_times_give_the_round_rate(load):
    values, rate = load(make(lambda k: f"{k / 30:.3f}"))
    assert (values == VALUES).all() and rate == 30


@pytest.mark.parametrize("blank", ["", "NaN", "NA", "#N/A", "inf"])
def test_empty_cells_and_missing_rows_are_gaps(blank, load):
    expected = VALUES.copy()
    expected[5, 0] = expected[20:22] = np.nan
    rows = [*ROWS[:5], f"0.5,{blank},{VALUES[5, 1]}\n", *ROWS[6:20], *ROWS[22:]]
    np.testing.assert_array_equal(load(HEAD + "".join(rows))[0], expected)


def test_a_lower_rate_averages(load):
    np.testing.assert_allclose(load(CLEAN, rate=2.5)[0], VALUES.reshape(10, 4, 2).mean(axis=1))


def test_uneven_times_are_sampled(load, rng):
    times = np.cumsum(rng.uniform(0.001, 0.02, 2000))
    content = "t,u,y°\n" + "".join(f"{t},{t},{2 * t}\n" for t in times)
    values, _ = load(content, rate=5.0)
    np.testing.assert_allclose(
        np.diff(values, axis=0), np.tile([0.2, 0.4], (len(values) - 1, 1)), atol=0.01
    )


def test_plotjugglers_sparse_export_is_held_and_found_by_topic(load):
    lines = ["__time,/cmd_vel/twist/linear/x,/joint_states/left/velocity"]
    for k, (u, y) in enumerate(VALUES):
        lines += [f"{1770060836 + k / 8},{u},", f"{1770060836 + (k + 0.25) / 8},,{y}"]
    values, rate = load(
        "\n".join(lines), ("/cmd_vel:twist.linear.x", "/joint_states:velocity[left]")
    )
    assert rate == 8
    np.testing.assert_array_equal(values[:, 1], VALUES[:, 1])
    np.testing.assert_allclose(values[:-1, 0], 0.75 * VALUES[:-1, 0] + 0.25 * VALUES[1:, 0])


REFUSED = {
    "no column 'y°'; did you mean 'yy°'": make(head="time,u,yy°"),
    "2 columns are named 'u'": make(head="time,u,u,y°", number=lambda v: f"{v}").replace(
        "\n0", "\n0,0"
    ),
    "line 7, column 'u': 'error' is not a number": CLEAN.replace(f",{VALUES[5, 0]},", ",error,"),
    "may mark decimals or thousands": make(lambda k: f"{k}", number=lambda v: "1,234", sep=";"),
    "line 42 has 4 cells": CLEAN + "4.0,1,5,2\n",
    "day or the month first": make(dated("%m/%d/%Y %H:%M:%S.%f", datetime(2026, 1, 2, 23, 59, 58))),
    "too coarse": make(lambda k: f"{k // 10}"),
    "stray stamp": make(lambda k: f"{1770060836 + k / 10 if k != 7 else 0}"),
    "never overlap": "t,u,y°\n" + "".join(f"{k},{k},\n{k + 1000},,{k}\n" for k in range(40)),
    "too few samples": HEAD + ROWS[0],
    "no rows of numbers": "",
    "is not text": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_ambiguous_or_broken_table_is_refused_with_its_cause(message, load):
    with pytest.raises(InputError, match=message):
        load(REFUSED[message])
