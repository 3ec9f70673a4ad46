"""The live page, in a real browser, of a real fleet."""

import json
import os
import re
import signal
import time
import urllib.request
from urllib.error import HTTPError

import pytest

from test.helpers.bench import kill, nodes_of, wait_for

MARKUP = "<img src=x onerror=document.title=1>"


def test_the_page_follows_a_fleet_through_a_death_and_a_restart(bench, browser):
    def shows(text):
        return text in browser.execute_script("return document.body.innerText")

    def curves_move():
        script = "return [...document.querySelectorAll('canvas')].map((c) => c.toDataURL())"
        before = browser.execute_script(script)
        assert len(before) == 6
        # A step response that has converged may stand still.
        wait_for(lambda: sum(map(str.__ne__, before, browser.execute_script(script))) >= 4)

    browser.get(bench.view())
    wait_for(lambda: shows("No fleet answers"))
    bench.robot()
    fleet = bench.up()
    wait_for(lambda: shows("left good") and shows("right good"), 90)
    curves_move()
    wait_for(lambda: "learning has begun" in bench.log)
    wait_for(lambda: re.search(r"left: good, gain [12]\.\d", bench.log))

    os.kill(fleet.pid, signal.SIGSTOP)  # So that it does not respawn the node.
    kill(nodes_of(fleet)["right"])
    wait_for(lambda: shows("not heard from: right"), 5)
    os.kill(fleet.pid, signal.SIGCONT)
    bench.stop(fleet)
    wait_for(lambda: shows("not heard from: fusion"))
    fleet = bench.up()
    wait_for(lambda: not shows("not heard from"))
    curves_move()
    bench.stop(fleet)

    bench.up(output={"topic": f"{bench.namespace}/imu", "field": f"orientation[{MARKUP}]"})
    wait_for(lambda: shows(f"field 'orientation[{MARKUP}]'"))
    assert (browser.title, browser.find_elements("tag name", "img")) == ("misoid", [])


def test_the_server_only_reads_and_only_under_its_own_name(bench):
    url = bench.view()
    assert json.load(urllib.request.urlopen(url + "state", timeout=5))["inputs"] == []
    refused = {
        404: urllib.request.Request(url + "assets/page.css"),
        501: urllib.request.Request(url + "state", b"reset"),
        403: urllib.request.Request(url, headers={"Host": "other.example"}),
    }
    for status, request in refused.items():
        with pytest.raises(HTTPError, match=str(status)):
            urllib.request.urlopen(request, timeout=5)


def test_output_is_the_measurement_beside_the_whole_prediction(bench):
    from misoid_msgs.msg import Error, Output

    bench.robot()
    bench.up()
    bench.until(lambda: bench.gains_found() and bench.samples > 150)
    errors, outputs = bench.listen(Error, "error"), bench.listen(Output, "output")
    began = time.time()

    def fresh_pairs():
        by_stamp = {str(each.header.stamp): each.value for each in errors()}
        fresh = [each for each in outputs() if began - 2 < each.header.stamp.sec < time.time()]
        pairs = [
            (e, by_stamp[str(e.header.stamp)]) for e in fresh if str(e.header.stamp) in by_stamp
        ]
        return len(pairs) >= 40 and pairs

    pairs = bench.until(fresh_pairs)
    assert [each.measured - each.predicted for each, _ in pairs] == pytest.approx(
        [error for _, error in pairs], nan_ok=True
    )


def test_memory_and_paused_change_while_the_fleet_runs(bench):
    from misoid_msgs.msg import Error
    from std_srvs.srv import Trigger

    rounds = bench.listen(Error, "error")
    bench.robot()
    bench.up()
    bench.until(bench.gains_found)
    assert bench.set_parameter("fusion", "memory", 10).successful
    bench.until(lambda: rounds() and rounds()[-1].next.window == 400)
    assert "too few" in bench.set_parameter("fusion", "memory", 0.1).reason
    assert (
        not bench.set_parameter("fusion", "rate", 5.0).successful
        and not bench.set_parameter("left", "paused", True).successful
    )
    assert bench.set_parameter("fusion", "paused", True).successful
    bench.until(lambda: bench.observer.health()["left"].values["state"] == "paused")
    assert bench.call(Trigger, "acknowledge").success
