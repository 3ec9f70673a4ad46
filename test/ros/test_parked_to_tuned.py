"""The README's commands, from a parked base to a controller's gains."""

import re
from itertools import repeat

import pytest
from scipy.signal import lfilter

from misoid_nodes import fit
from misoid_nodes.simulation.robots import Base
from test.helpers import ROOT
from test.helpers.marks import thorough, wiring
from test.helpers.processes import MISOID
from test.helpers.publishers import WHEELS, number

pytestmark = wiring
PERIOD = 50_000_000  # Of excite's commands.


def test_a_parked_base_is_excited_watched_and_tuned(bench):
    """`test/unit/live/excite` takes the same steps in memory, and tries the gains on the base."""
    import rclpy
    from std_msgs.msg import Float64MultiArray
    from std_srvs.srv import Trigger

    from misoid_nodes.ros.observer import Observer
    from misoid_nodes.ros.simulator import JointTopics
    from misoid_nodes.ros.spin import parameter_overrides

    def command_is_due():
        if len(sent()) > len(stamps):
            stamps.extend([bench.clock.stamp] * (len(sent()) - len(stamps)))
        return not stamps or stamps[-1] // PERIOD < bench.clock.stamp // PERIOD

    def has_ended():
        if bench.observer.alarms():  # A command that a tick has overtaken looks like a change.
            bench.call(Trigger, "misoid/acknowledge")
        return process.poll() is not None

    def right_wheel():
        return bench.observer.stars["right_speed"].inputs["right"].model

    base, space = Base(), ("--namespace", bench.namespace)
    bench.simulate(base, JointTopics(bench.node, base, "velocity"))
    bench.other_node("controller_manager", update_rate=50)
    bench.observer = Observer(bench.node, f"{bench.namespace}/misoid")
    bench.start(*MISOID, "up", ROOT / "config/base.yaml", "--use-sim-time", *space)
    bench.until(lambda: bench.observer.is_network and not bench.observer.missing())

    sent, stamps = bench.listen(Float64MultiArray, WHEELS[1:]), []
    bench.clock.is_awaited = command_is_due
    options = ("--fields", "data[0],data[1]", "--amplitude", 4, "--duration", 600, "--until-good")
    excite = (*MISOID, "excite", bench.namespace + WHEELS, *options, "--yes", "--use-sim-time")
    # Refinement goes on after the excitation, and may yet ask for more.
    while right_wheel().verdict != "good":
        bench.call(Trigger, "misoid/resume")
        process = bench.start(*excite, *space)
        bench.until(has_ended, hurry=True)
        assert process.returncode == 0, bench.log
        bench.pause()
    bench.until(lambda: list(sent()[-1].data) == [0, 0])
    assert "reaches it" not in bench.log

    address = bench.view()
    tuned = bench.run(*MISOID, "tune", "--input", "right", "--rate", 50, *space)
    assert tuned.returncode == 0, tuned.stderr
    (bench.folder / "pid.yaml").write_text(tuned.stdout)
    arguments = ["--ros-args", "--params-file", str(bench.folder / "pid.yaml")]
    controller = rclpy.create_node("pid_controller", namespace=bench.namespace, cli_args=arguments)
    loaded = parameter_overrides(controller)
    controller.destroy_node()
    assert (loaded["update_rate"], loaded["dof_names"]) == (50, ["wheel_right_joint"])
    assert loaded["gains.wheel_right_joint.p"] > 0 and loaded["gains.wheel_right_joint.i"] > 0

    def on_the_page():
        state = bench.page_state(address, "output=right_speed&drawn=right")
        return [each for each in state["inputs"] if each["name"] == "right"][0]

    bench.until(lambda: "PI gains" in on_the_page()["controller"])
    shown = re.search(r"(?:gain|slope) (\S+)", on_the_page()["figures"])[1]
    assert float(shown) == pytest.approx(right_wheel().slope, rel=1e-3)


@thorough
def test_live_gains_need_a_robot_and_a_rate_that_its_manager_has(bench, rng):
    from misoid_nodes.ros.observer import Observer

    def tune(*options):
        return bench.run(*MISOID, "tune", "--namespace", space, *options)

    space, command = bench.namespace, rng.uniform(-1, 1, 150).repeat(10)
    speed = lfilter([0, 0.2], [1, -0.8], command) + rng.normal(0, 0.01, len(command))
    fit({"u": command}, speed, rate=20).save(bench.folder / "model.json")
    fleet = {"output": f"{space}/y", "inputs": {"u": f"{space}/u"}, "model": "model.json"}
    bench.play()
    bench.up(namespace=f"{space}/misoid", paused=True, **fleet)
    observer = bench.observer = Observer(bench.node, f"{space}/misoid")
    bench.until(lambda: observer.consistent)
    assert "only a checkpoint's or a saved one" in tune().stderr

    bench.play(repeat([number("/y", 0.0)]))
    bench.other_node("controller_manager", update_rate=50)
    bench.until(lambda: observer.fleet.silence == 0)
    assert "runs at 50 Hz" in tune("--rate", 100).stderr
    assert "# Warning: The model is mostly a checkpoint's" in tune("--rate", 50).stdout
