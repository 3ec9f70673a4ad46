"""`misoid demo base`, which `make demo` runs."""

from test.helpers.pages import text_of
from test.helpers.processes import MISOID, processes


def start(bench):
    words = ("env", "BROWSER=true", *MISOID, "demo", "base", "--namespace", bench.namespace)
    demo = bench.start(*words)
    return demo, bench.address()


def test_the_page_shows_the_outputs_the_dead_band_the_gains_and_the_weak_motor(bench, browser):
    demo, url = start(bench)
    browser.get(url)
    for text in ("right_speed", "does nothing between", "PI gains", "gain of left → left_speed"):
        bench.until(lambda: text in text_of(browser), seconds=400)  # noqa: B023
    assert bench.ended(demo) == 0, bench.log
    assert "feedforward_gain" in bench.log and "alarm after" in bench.log


def test_a_signal_ends_it_with_all_that_it_has_started(bench):
    demo, _ = start(bench)
    bench.until(lambda: "Plan: mixed" in bench.log)
    children = {pid for pid, (parent, _) in processes().items() if parent == demo.pid}
    demo.terminate()
    assert bench.ended(demo) == 130 and "Traceback" not in bench.log
    assert len(children) == 6 and not children & processes().keys()
