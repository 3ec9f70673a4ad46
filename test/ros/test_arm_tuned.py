"""The manual's page on position loops, on the simulated arm."""

import json
import shlex

from misoid_nodes.simulation.robots import HeldArm
from test.helpers import ROOT, axes
from test.helpers.manual import blocks
from test.helpers.marks import wiring
from test.helpers.processes import MISOID

pytestmark = wiring
PAGE = ROOT / "docs/positions.md"
PERIOD = 50_000_000  # Of excite's commands.


def test_the_shoulder_goes_from_sluggish_to_tuned(bench):
    from trajectory_msgs.msg import JointTrajectory

    from misoid_nodes.cli.simulate import set_gains
    from misoid_nodes.ros.observer import Observer
    from misoid_nodes.ros.simulator import ArmTopics

    def command_is_due():
        if len(sent()) > len(stamps):
            stamps.extend([bench.clock.stamp] * (len(sent()) - len(stamps)))
        return not stamps or stamps[-1] // PERIOD < bench.clock.stamp // PERIOD

    def within(text):
        return text.replace("/joint_states", f"{space}/joint_states").replace(
            "/joint_trajectory_controller/", f"{space}/joint_trajectory_controller/"
        )

    space, lines = bench.namespace, blocks(PAGE, "text")[0].splitlines()
    excite, tune = (shlex.split(within(line).partition(">")[0])[1:] for line in lines[2:])
    (bench.folder / "arm.yaml").write_text(within(blocks(PAGE, "yaml")[0]))
    bench.simulate(arm := HeldArm(), ArmTopics(bench.node, arm))
    bench.observer = Observer(bench.node, f"{space}/misoid")
    bench.start(*MISOID, "up", "arm.yaml", "--use-sim-time", "--namespace", space)
    bench.until(lambda: not bench.observer.missing())

    sent, stamps = bench.listen(JointTrajectory, excite[1]), []
    bench.clock.is_awaited = command_is_due
    process = bench.start(*MISOID, *excite, "--yes", "--use-sim-time", "--namespace", space)
    assert bench.ended(process, hurry=True) == 0, bench.log
    bench.clock.is_awaited = lambda: False
    bench.until(lambda: bench.samples > 2000 and not bench.observer.stars[""].lags)
    bench.pause()

    printed, figures = (
        bench.run(*MISOID, *tune, "--namespace", space, *e) for e in ((), ["--json"])
    )
    assert printed.returncode == 0, printed.stderr
    (path := bench.folder / "gains.yaml").write_text(printed.stdout)
    set_gains((tuned := HeldArm()).faults, path)
    print(
        printed.stdout,
        axes.assert_steps_as_predicted(tuned, 0.0, json.loads(figures.stdout)["step"]),
    )
