"""`--until-good`: a fleet's verdicts steer an excitation, and end it."""

import re

import numpy as np
import pytest
import yaml

from misoid_nodes import fit
from misoid_nodes.live.exciter import Guide
from misoid_nodes.signals.excitation import Excitation
from misoid_nodes.simulation.robots import Base
from test.helpers import ROOT, slow_plants
from test.helpers.marks import thorough
from test.helpers.memory_excite import MemoryExcite
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.pid_controller import assert_follows_steps
from test.helpers.publishers import WHEELS, array, number, simulated_base

FIELDS = ["data[0]", "data[1]"]


def excite_until_good(fleet, obey, *words):
    """Return the seconds that it took."""
    excite = MemoryExcite("--fields", ",".join(FIELDS), *words, count=2).plan()
    guide = Guide(fleet.run(2).overview, excite.options.excitation, WHEELS, FIELDS)
    began, offset = excite.clock.seconds, excite.clock.seconds - fleet.seconds

    def catch_up():
        while fleet.seconds + offset < excite.clock.seconds - 1e-4:
            fleet.tick()

    def send(values):
        fleet.publish(array(WHEELS, values))
        obey(values)

    excite.clock.passing, excite.obey = catch_up, send
    assert excite.run(satisfied=guide.satisfied) == "" and guide.all_good
    assert list(excite.values[:, -1]) == [0, 0]
    return excite.clock.seconds - began


def test_it_takes_a_parked_robot_to_a_good_model():
    def rover(rng, speed=0.0):
        while True:
            yield [number("/speed", speed + rng.normal(0, 0.002))]
            speed += 0.35 * (commands @ [0.9, 0.1] - speed)

    commands = np.zeros(2)
    inputs = {"forward": f"{WHEELS}:data[0]", "turn": f"{WHEELS}:data[1]"}
    document = {"rate": 20, "output": "/speed", "inputs": inputs}
    fleet = MemoryFleet(document, rover(np.random.default_rng(0)))
    words = ("--amplitude", "0.2,1", "--hold", 0.05, "--duration", 100)
    assert excite_until_good(fleet, lambda values: np.copyto(commands, values), *words) < 100
    assert fleet.gains() == pytest.approx({"forward": 0.9, "turn": 0.1}, rel=0.05)


@thorough
@pytest.mark.parametrize("seed", range(4))
def test_the_readmes_base_goes_from_parked_to_tuned_and_then_follows_a_step(seed, misoid, tmp_path):
    base, document = Base(seed), yaml.safe_load((ROOT / "config/base.yaml").read_text())
    fleet = MemoryFleet(document, simulated_base(base))
    words = ("--amplitude", 4, "--duration", 240, "--seed", seed)
    seconds = excite_until_good(fleet, base.command, *words)
    fleet.overview.result().save(tmp_path / "live.json")
    assert misoid("tune", tmp_path / "live.json", "--input", "right", "--rate", 50) == 0
    overshoots = assert_follows_steps(misoid.out)
    print(f"tuned after {seconds:.0f} s; the steps overshoot by {overshoots}")
    assert seconds < 240


def test_the_field_whose_verdict_asks_for_long_steps_gets_them(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "model.json"
    values = rng.uniform(-1, 1, 300).repeat(4)
    response = 0.7 * slow_plants.lag(2) + 0.3 * slow_plants.lag(60)
    output = np.convolve(values, response)[: len(values)] + rng.normal(0, 0.2, len(values))
    model = fit({"slow": values}, output, rate=20, holdout=0)
    model.save(path)
    asked = float(re.search(r"steps of (\S+) s", model.inputs["slow"].advice)[1])
    document = {"rate": 20, "output": "/y", "inputs": {"slow": f"{WHEELS}:data[1]"}}
    fleet = MemoryFleet(document | {"model": str(path), "paused": True}).run(2)
    excitation = Excitation("mixed", np.ones(2), 20, 20 * 60, 0.05, 0)
    assert not Guide(fleet.overview, excitation, WHEELS, FIELDS).satisfied()
    signals = np.array([excitation.at(tick) for tick in range(excitation.ticks)])
    other, slow = (np.diff(np.flatnonzero(np.diff(each))).max() / 20 for each in signals.T)
    assert other <= 60 / 8 < min(asked, 60 / 4) == pytest.approx(slow, abs=0.1)
