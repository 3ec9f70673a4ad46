"""The signals of `misoid excite`, saved and not published."""

import numpy as np
import pytest

WORDS = ("excite", "/cmd_vel", "--fields", "linear.x,angular.z", "--duration", 300)


@pytest.mark.parametrize("kind", ["binary", "steps", "multisine", "chirp"])
def test_each_signal_fills_its_amplitude_and_the_fields_are_independent(kind, misoid, tmp_path):
    path = tmp_path / "signal.csv"
    assert misoid(*WORDS, "--amplitude", "0.2,1", "--signal", kind, "--save", path) == 0
    time, *fields = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert (len(time), time[1]) == (6000, 0.05)
    assert np.abs(fields).max(axis=1) == pytest.approx([0.2, 1], rel=0.02)
    assert abs(np.corrcoef(fields)[0, 1]) < 0.15


def test_bounds_and_the_rate_limit_are_obeyed(misoid, tmp_path):
    limits = ("--rest", 1, "--min", 0.5, "--max", "2,1.2", "--slew", 2)
    assert misoid(*WORDS, "--amplitude", 3, *limits, "--save", tmp_path / "s.csv") == 0
    values = np.loadtxt(tmp_path / "s.csv", delimiter=",", skiprows=1)[:, 1:]
    assert (list(values.min(axis=0)), list(values.max(axis=0))) == ([0.5, 0.5], [2, 1.2])
    assert np.abs(np.diff(values, axis=0, prepend=1)).max() == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--amplitude", "nan"), "--amplitude: got nan"),
        (("--amplitude", "1,2,3"), "3 values for 2 fields"),
        (("--amplitude", 1, "--min", 0.5), "--rest must lie between"),
        (("--amplitude", 1, "--watch", "/tilt"), "expected /topic:field=LO:HI"),
        (("--amplitude", 1, "--add-to", "cmd_vel"), "another topic"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_starts(words, message, misoid):
    assert message in misoid.refusal(*WORDS, *words)


def test_the_amplitude_is_required(misoid):
    with pytest.raises(SystemExit):
        misoid(*WORDS)
