"""The signals of `misoid excite`, saved and not published."""

import numpy as np
import pytest

from misoid_nodes import fit
from misoid_nodes.model.checks import requested_excitation
from misoid_nodes.signals.excitation import Excitation, ExcitationRequest
from test.helpers import slow_plants

WORDS = ("excite", "/cmd_vel", "--fields", "linear.x,angular.z", "--duration", 300)


@pytest.mark.parametrize("kind", ["mixed", "binary", "steps", "multisine", "chirp"])
def test_each_signal_fills_its_amplitude_and_the_fields_are_independent(kind, misoid, tmp_path):
    path = tmp_path / "signal.csv"
    assert misoid(*WORDS, "--amplitude", "0.2,1", "--signal", kind, "--save", path) == 0
    time, *fields = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert (len(time), time[1]) == (6000, 0.05)
    assert np.abs(fields).max(axis=1) == pytest.approx([0.2, 1], rel=0.02)
    # A few long steps leave more to chance.
    assert abs(np.corrcoef(fields)[0, 1]) < (0.25 if kind == "mixed" else 0.15)


def steps_of(values, rate=20):
    """The level and the seconds of each whole step."""
    starts = np.flatnonzero(np.diff(values)) + 1
    return values[starts[:-1]], np.diff(starts) / rate


def test_by_default_it_has_many_levels_and_both_short_and_long_steps(misoid, tmp_path):
    assert misoid(*WORDS, "--amplitude", 1, "--save", tmp_path / "s.csv") == 0
    for values in np.loadtxt(tmp_path / "s.csv", delimiter=",", skiprows=1).T[1:]:
        levels, seconds = steps_of(values)
        assert np.histogram(levels, 10, (-1, 1))[0].min() >= 5
        assert seconds[np.abs(levels) < 0.2].min() > 0.8
        assert (seconds < 0.5).sum() > 20 and 10 < seconds.max() <= 300 / 8


def wished(request):
    excitation = Excitation("mixed", np.ones(1), 20, 12000, 0.2, 0)
    excitation.follow([request])
    return steps_of(np.array([excitation.at(tick)[0] for tick in range(12000)]))


def test_the_steps_follow_a_wish_within_their_bounds():
    levels, seconds = wished(ExcitationRequest())
    assert len(wished(ExcitationRequest(short=True))[1]) > 1.5 * len(seconds)
    assert np.abs(wished(ExcitationRequest(large=True))[0]).mean() > 1.2 * np.abs(levels).mean()
    assert np.abs(wished(ExcitationRequest(large=True))[0]).max() == 1
    long = wished(ExcitationRequest(long=True, seconds=90))[1]
    assert long[long > 89.9].sum() > 0.5 * 600 and seconds.max() < 89
    assert wished(ExcitationRequest(long=True, seconds=1e6))[1].max() == pytest.approx(
        600 / 4, abs=0.1
    )


def test_a_verdict_that_asks_for_long_steps_gets_steps_that_mend_it():
    response, rng = 0.7 * slow_plants.lag(2) + 0.3 * slow_plants.lag(60), np.random.default_rng(0)

    def model(values):
        output = np.convolve(values, response)[: len(values)] + rng.normal(0, 0.2, len(values))
        return fit(values, output, rate=20, holdout=0).inputs["u1"]

    first = model(rng.uniform(-1, 1, 300).repeat(4))
    request = requested_excitation([first])
    assert request.long and f"steps of {request.seconds:g} s" in first.advice
    excitation = Excitation("mixed", np.ones(1), 20, 2400, 0.2, 0)
    excitation.follow([request])
    second = model(np.array([excitation.at(tick)[0] for tick in range(2400)]))
    assert second.verdict == "good" and requested_excitation([second]) == ExcitationRequest()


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
        (("--amplitude", 1, "--max", 1, "--stop", 2), "--stop must lie between"),
        (("--amplitude", 1, "--joints", "a,b"), "leave out --fields"),
        (("--amplitude", 1, "--watch", "/tilt"), "expected /topic:field=LO:HI"),
        (("--amplitude", 1, "--add-to", "cmd_vel"), "another topic"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_starts(words, message, misoid):
    assert message in misoid.refusal(*WORDS, *words)


def test_the_amplitude_is_required(misoid):
    with pytest.raises(SystemExit):
        misoid(*WORDS)
