"""The reports, opened from their files in a real browser."""

import numpy as np

from test.helpers import control_loops
from test.helpers.command import save_table
from test.helpers.pages import MARKUP, coloured_pixels, text_of
from test.helpers.processes import wait_for


def assert_all_is_drawn(browser):
    """Printing opens every chart, even those that are far from the screen."""
    browser.execute_script(
        "document.querySelectorAll('details').forEach((each) => { each.open = true; });"
        "dispatchEvent(new Event('beforeprint'))"
    )
    count = len(browser.find_elements("css selector", "figure[data-chart]"))
    wait_for(lambda: sum(each > 20 for each in coloured_pixels(browser)) == count, 30)
    assert count >= 2 and not browser.get_log("browser")


def test_a_models_charts_are_drawn_and_names_stay_text(misoid, browser, plant, rng, tmp_path):
    names, report = (MARKUP, "b", "</title><b>y"), tmp_path / "report.html"
    table = save_table(tmp_path / "t.csv", *plant.simulate(600, rng), names)
    signals = ("--inputs", f"{MARKUP},b", "--output", names[2], "--taps", 3)
    assert misoid("fit", table, *signals, "--report", report) == 0
    browser.get(report.as_uri())
    assert_all_is_drawn(browser)
    assert MARKUP in text_of(browser) and "changes the output by 1.7" in text_of(browser)
    assert names[2] in browser.title and not browser.find_elements("tag name", "img")


def test_a_click_on_a_networks_link_opens_it(misoid, browser, plant, rng, tmp_path):
    inputs, output = plant.simulate(600, rng)
    other = inputs[:, 1] + rng.normal(0, 0.05, len(output))
    table = save_table(tmp_path / "t.csv", np.column_stack([inputs, other]), output, "abzy")
    report = tmp_path / "report.html"
    assert misoid("fit", table, "--inputs", "a,b", "--output", "y,z", "--report", report) == 0
    browser.get(report.as_uri())
    link = browser.find_element("css selector", "details[data-name=z] details.link[data-name=b]")
    browser.execute_script("document.querySelectorAll('details').forEach(e => { e.open = false; })")
    browser.find_element("css selector", "svg [data-source=b][data-output=z] text").click()
    assert link.get_property("open") and link.is_displayed()
    assert_all_is_drawn(browser)


def test_a_tunings_charts_are_drawn(misoid, browser, tmp_path):
    control_loops.open_loop(1, control_loops.plant(1)).save(tmp_path / "model.json")
    assert misoid("tune", tmp_path / "model.json", "--report", tmp_path / "gains.html") == 0
    browser.get((tmp_path / "gains.html").as_uri())
    assert_all_is_drawn(browser)
