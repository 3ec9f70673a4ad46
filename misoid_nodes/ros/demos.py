"""The demos: the paper's example as a plant, and a tour of the simulated base.

Each stage is the command that a user would type, as a process of its own.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from misoid_msgs import msg
from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from ..errors import InputError
from ..live.overview import Star
from ..simulation.example import BATCH, Example, Milestone
from .convert import doubles, set_stamp
from .observer import Observer, Watcher
from .processes import Processes, Stop, Verb
from .spin import Spinner

_INPUT, _OUTPUT, _JOINT, _STRENGTH = "left", "left_speed", "wheel_left_joint", 0.5
_PATIENCE = 300  # Seconds for a stage, which a very slow machine may need.
_STEADY = 10.0  # Seconds for which the alarm has been ready when the motor weakens.


def simulate(node: Node, example: Example, stop: Stop) -> Iterator[Milestone | None]:
    """Publish in real time. After each batch yield None or, once a second, the estimate."""
    fleet = example.fleet
    signals = [*(input.signal for input in fleet.problem.inputs), fleet.problem.output]
    publishers = [node.create_publisher(msg.Samples, signal.topic, 50) for signal in signals]
    error_publisher = node.create_publisher(Float64, "parameter_error", 10)
    observer, spinner, period = Observer(node), Spinner(node, 0), fleet.rules.period
    position, shown = time.time_ns() // period, time.monotonic()
    while not stop:
        spinner.wait([], ((position + BATCH) * period - time.time_ns()) / 1e9)
        spinner.serve()
        behind = time.time_ns() // period - position
        if behind < BATCH:
            continue
        position += behind - BATCH if behind > 20 * BATCH else 0  # After a stall, leave a gap.
        inputs, output = example.advance(BATCH)
        for publisher, values in zip(publishers, [*inputs.T, output], strict=True):
            message = msg.Samples(values=doubles(values))
            set_stamp(message, position * period)
            publisher.publish(message)
        position += BATCH
        snapshot = None
        if time.monotonic() - shown > 1.0:
            shown = time.monotonic()
            observer.update()
            if not observer.missing():
                samples = min(each.samples for each in observer.inputs.values())
                estimates = {n: link.coefficients for n, link in observer.model().inputs.items()}
                snapshot = example.compare(samples, estimates)
                error_publisher.publish(Float64(data=snapshot.error))
        yield snapshot


def run_plant(node: Node, stop: Stop) -> None:
    """Simulate until told to stop, and log the parameter error."""
    for snapshot in simulate(node, Example(namespace=node.get_namespace()), stop):
        if snapshot is not None:
            node.get_logger().info(str(snapshot))


class Tour:
    """Leads a fleet and a base that are starting in a ``namespace``, and tells what happens."""

    def __init__(
        self,
        node: Node,
        namespace: str,
        watcher: Watcher,
        running: Processes,
        stop: Stop,
        tell: Callable[[str], None],
    ) -> None:
        self._namespace, self._watcher, self._running = namespace, watcher, running
        self._stop, self._tell = stop, tell
        self._faults = node.create_client(SetParameters, f"{namespace}/base/set_parameters")
        self._acknowledge = node.create_client(Trigger, f"{namespace}/misoid/acknowledge")
        self._has_dead_band, self._false_alarm = False, ""
        self._ready_since = 0.0

    def run(self) -> None:
        """Go through the stages.

        Raises:
            KeyboardInterrupt: It was told to stop.
        """
        self._wait("the fleet and the base to start", self._is_up)
        self._tell("1 of 3: moving the parked base until its wheels are known, in a minute or two")
        self._finish(self._excite(f"--until-good --namespace {self._namespace}"))
        self._tell("2 of 3: gains for the left wheel, which the page shows too")
        self._finish(self._verb(f"tune --input {_INPUT} --namespace {self._namespace}"))
        self._tell("3 of 3: driving on. Once the alarm is ready, the left motor will weaken")
        with Processes([self._excite("--seed 1")]):
            self._ready_since = time.monotonic()
            self._wait("the alarm to be ready", self._is_steady)
            self._weaken()
            weakened, star = time.monotonic(), self._star
            self._wait("the alarm to name the motor", lambda: star.fleet.alarm_input == _INPUT)
            self._tell(f"alarm after {time.monotonic() - weakened:.0f} s: {star.fleet.alarm}")

    def linger(self, seconds: float) -> None:
        """Keep the page up to date for so long."""
        end = time.monotonic() + seconds
        while not self._stop and time.monotonic() < end:
            self._watcher.update()
            time.sleep(0.1)

    @property
    def _star(self) -> Star:
        assert self._watcher.observer is not None
        return self._watcher.observer.stars[_OUTPUT]

    def _verb(self, line: str) -> Verb:
        self._tell(f"$ misoid {line}")
        return Verb(line)

    def _excite(self, options: str) -> Verb:
        topic = f"{self._namespace}/forward_velocity_controller/commands"
        signal = "--fields 'data[0],data[1]' --amplitude 4 --duration 240"
        return self._verb(f"excite {topic} {signal} --yes {options}")

    def _finish(self, verb: Verb) -> None:
        with Processes([verb]) as process:
            self._wait(verb.label, process.finished)

    def _wait(self, what: str, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not self._stop:
            self._running.check()
            self._watcher.update()
            self._note_dead_band()
            if condition():
                return
            if time.monotonic() > deadline:
                raise InputError(
                    f"waited in vain for {what}; check that the loopback interface is up, that the "
                    "machine is not overloaded, and that no other demo runs"
                )
            time.sleep(0.1)
        raise KeyboardInterrupt

    def _is_up(self) -> bool:
        observer = self._watcher.observer
        whole = observer is not None and observer.is_network and not observer.missing()
        return whole and self._faults.service_is_ready()

    def _note_dead_band(self) -> None:
        if self._has_dead_band or not self._is_up():
            return
        link = self._star.model().inputs[_INPUT]
        if link.curve and (link.curve.slopes[1:-1] == 0).any():
            self._has_dead_band = True
            text = replace(link, known_range=None).curve_text
            self._tell(f"a first look at the left wheel's dead band: it {text}")

    def _is_steady(self) -> bool:
        fleet = self._star.fleet
        if fleet.alarm and fleet.alarm != self._false_alarm:
            self._false_alarm = fleet.alarm
            self._tell(
                f"a false alarm has come before the fault, and is acknowledged: {fleet.alarm}"
            )
            self._acknowledge.call_async(Trigger.Request())
        if fleet.alarm or not fleet.alarm_ready:
            self._ready_since = time.monotonic()
        return time.monotonic() - self._ready_since > _STEADY

    def _weaken(self) -> None:
        self._tell(f"the left motor now has {_STRENGTH:.0%} of its strength")
        strength = Parameter(f"strength.{_JOINT}", value=_STRENGTH).to_parameter_msg()
        self._faults.call_async(SetParameters.Request(parameters=[strength]))
