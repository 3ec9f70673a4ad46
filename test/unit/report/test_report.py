"""The report as a file. `test/browser` opens it in a browser."""

import json
from html.parser import HTMLParser

import numpy as np
import pytest

import misoid_nodes
from misoid_nodes.estimation import Plant
from test.helpers.command import save_table
from test.helpers.marks import thorough

SIGNALS = ("--inputs", "a,b", "--output", "y", "--taps", 3)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.charts = json.loads(path.read_text().split('id="charts">')[1].split("</script>")[0])
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_report_is_one_page_in_which_names_stay_text(method, misoid, plant, rng, tmp_path):
    names = ("<script>alert(1)</script>", "$\\frac{ & <img src=x>", "</title><b>y")
    data, report = (
        save_table(tmp_path / "t.csv", *plant.simulate(300, rng), names),
        tmp_path / "r.html",
    )
    signals = ("--inputs", ",".join(names[:2]), "--output", names[2], "--taps", 3)
    assert misoid("fit", data, *signals, "--method", method, "--report", report) == 0
    page = Page(report)
    assert page.tags.count("script") == 2 and "img" not in page.tags
    assert page.tags.count("figure") == 14
    assert all(name in page.text for name in names)
    assert all(link.startswith(("data:", "#")) for link in page.links)
    sections = ["Verdicts", "The record", "Responses", "Residual checks", "What was dropped"]
    assert sorted(sections, key=page.text.index) == sections


def test_a_report_on_constant_signals_can_be_drawn(misoid, tmp_path):
    data = save_table(tmp_path / "t.csv", np.ones((100, 2)), np.ones(100))
    assert misoid("fit", data, *SIGNALS, "--taps", 1, "--report", tmp_path / "r.html") == 0
    assert "not excited" in Page(tmp_path / "r.html").text


def test_the_report_leads_with_the_answer_and_says_where_it_came_from(misoid, table, tmp_path):
    assert misoid("fit", table, *SIGNALS, "--report", tmp_path / "r.html") == 0
    page = Page(tmp_path / "r.html")
    assert "changes the output by 1.7" in page.text.split("Verdicts")[0]
    for text in (str(table), "taps: 3", "holdout: 0.3", f"misoid {misoid_nodes.__version__}"):
        assert text in page.text
    assert all(each["x"]["label"] and each["y"]["label"] for each in page.charts)
    assert page.charts[0]["shades"] == [[42, 60, "hold-out"]]


def test_a_bode_plot_is_greyed_where_the_input_had_no_power(misoid, rng, tmp_path):
    spectrum = np.fft.rfft(rng.standard_normal(4000))
    spectrum[400:] = 0
    inputs = np.fft.irfft(spectrum)
    data = save_table(
        tmp_path / "t.csv", inputs, 2 * inputs + 0.01 * rng.standard_normal(4000), "uy"
    )
    assert (
        misoid("fit", data, "--inputs", "u", "--output", "y", "--report", tmp_path / "r.html") == 0
    )
    (gain,) = (each for each in Page(tmp_path / "r.html").charts if each["title"] == "Gain")
    assert gain["shades"] == [[pytest.approx(1.26, abs=0.1), 5, "no power"]]
    assert "band" in gain["series"][0]


@thorough
def test_a_report_on_100_inputs_is_under_8_mb(misoid, rng, tmp_path):
    names = [f"u{number}" for number in range(100)]
    inputs, output = Plant(list(rng.standard_normal((100, 3))), 0.1).simulate(13_000, rng)
    table, report = (
        save_table(tmp_path / "t.csv", inputs, output, [*names, "y"]),
        tmp_path / "r.html",
    )
    words = ("--inputs", ",".join(names), "--output", "y", "--taps", 3, "--report", report)
    assert misoid("fit", table, *words) == 0
    assert report.stat().st_size < 8e6
