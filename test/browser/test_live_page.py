"""The live page, in a real browser, of a real fleet."""

import os
import signal

import yaml

from misoid_nodes.simulation.robots import Base, Driver
from test.helpers import ROOT
from test.helpers.manual import blocks
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.pages import MARKUP, drawings, text_of
from test.helpers.processes import kill, nodes_of
from test.helpers.publishers import WHEELS, simulated_base, two_commands


def test_the_page_follows_a_fleet_through_a_death_and_a_restart(bench, browser):
    def shows(text):
        bench.until(lambda: text in text_of(browser))

    def curves_move():
        before = bench.until(lambda: len(found := drawings(browser)) == 6 and found)
        # A step response that has converged may stand still.
        bench.until(lambda: sum(map(str.__ne__, before, drawings(browser))) >= 4)

    browser.get(bench.view())
    shows("No fleet answers")
    bench.play(two_commands())
    fleet = bench.up()
    bench.learns(lambda: all(f"{name} good" in text_of(browser) for name in ("left", "right")))
    curves_move()

    os.kill(fleet.pid, signal.SIGSTOP)  # So that it does not respawn the node.
    kill(nodes_of(fleet)["right"])
    shows("not heard from: right")
    os.kill(fleet.pid, signal.SIGCONT)
    bench.stop(fleet)
    shows("not heard from: fusion")
    fleet = bench.up()
    bench.until(lambda: "not heard from" not in text_of(browser))
    curves_move()
    bench.stop(fleet)

    bench.up(output={"topic": f"{bench.namespace}/imu", "field": f"orientation[{MARKUP}]"})
    shows(f"field 'orientation[{MARKUP}]'")
    assert (browser.title, browser.find_elements("tag name", "img")) == ("misoid", [])


def show_learned(bench, browser, document, robot, seconds):
    """Learn in memory, and start real nodes from that model."""
    MemoryFleet(document, robot).run(seconds).overview.result().save(bench.folder / "model.json")
    bench.play()
    bench.up(**{"output": None} | document, model="model.json", paused=True)
    browser.get(bench.view())


def test_a_wheels_curve_is_told_and_drawn(bench, browser):
    plan = [("taps", 10), ("cruising", 10), ("creeping", 15), ("reversing", 30)]
    output = "/joint_states:velocity[wheel_right_joint]"
    document = {"rate": 20, "output": output, "inputs": {"right": f"{WHEELS}:data[1]"}}
    show_learned(bench, browser, document, simulated_base(Base(), Driver(0, plan), False), 65)
    bench.until(lambda: "does nothing between -0." in text_of(browser))
    bench.until(lambda: "Curve" in text_of(browser))


def test_a_network_is_paired_and_a_click_opens_a_link(bench, browser):
    document = yaml.safe_load(blocks(ROOT / "docs/robots.md", "yaml")[0])
    show_learned(bench, browser, document, simulated_base(Base(), Driver(0, mix=["cruising"])), 90)
    bench.until(lambda: "Pair forward with speed, turn with yaw" in text_of(browser))
    assert "Output speed" in text_of(browser)
    # By script, since the page may redraw between finding the link and clicking on it.
    browser.execute_script(
        "document.querySelector('svg [data-source=turn][data-output=yaw] text')"
        ".dispatchEvent(new MouseEvent('click', {bubbles: true}))"
    )
    bench.until(lambda: "Output yaw" in text_of(browser))
    opened = (
        "return [...document.querySelectorAll('#inputs > details[open]')].map(e => e.innerText)"
    )
    bench.until(lambda: [text.split()[0] for text in browser.execute_script(opened)] == ["turn"])
