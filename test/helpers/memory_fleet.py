"""All the nodes of a fleet file in this process, on a clock that the test moves.

The nodes' logic is the real one. Only what carries the messages is missing: `test/ros` has that.
"""

from collections import defaultdict
from itertools import count, repeat

from misoid_nodes.config.document import make_fleet
from misoid_nodes.config.nodes import plan_nodes, read_parameters, workers_of
from misoid_nodes.live import topics
from misoid_nodes.live.node import LiveNode
from misoid_nodes.live.overview import Overview
from misoid_nodes.live.storage import write_last
from misoid_nodes.protocol.messages import Error
from misoid_nodes.signals.fields import listed_names, names_topic

from .bag_writer import START, BagWriter, build
from .publishers import TICK

_ROUND, _REPORT = 25, 50  # Ticks between the nodes' exchanges, and between their reports.


class Graph:
    """The ROS graph. `nodes` has the topics that each other node takes and publishes."""

    def __init__(self, namespace, nodes):
        self.namespace, self._nodes = namespace, nodes

    def resolved(self, topic):
        return topic if topic.startswith("/") else f"{self.namespace}/{topic}"

    def subscribers(self, topic):
        return [name for name, (taken, _) in self._nodes.items() if topic in taken]

    def topics_of(self, node):
        return tuple(dict.fromkeys(each, "std_msgs/msg/Float64") for each in self._nodes[node])


class Log(list):
    info = warning = list.append


class MemoryFleet:
    """Runs a fleet file's content on one of the `publishers`. Checkpoints need a `folder`."""

    def __init__(self, document, robot=None, folder=None, others=None):
        self.robot, self._folder, self._others = robot or repeat([]), folder, others or {}
        self.ticks, self.stamp = 0, START - TICK
        self.nodes, self.log = {}, Log()
        self.errors = []
        """Each ε that has been published."""
        self._heard, self._publishers = [], defaultdict(set)
        self._identities = count(1 << 40, 1 << 40)
        self.launch(document)

    def launch(self, document):
        """Stop any nodes that run, as Ctrl-C does, and start those of a fleet file."""
        workers = [worker for node in self.nodes.values() for worker in node.workers]
        assert not list(write_last([(each.checkpoints, each.core) for each in workers], 60))
        storage = {"checkpoint_interval": 0}
        if self._folder:
            storage = {"checkpoint_dir": str(self._folder)}
        fleet = make_fleet(storage | document)
        self.plans = {plan.label: plan for plan in plan_nodes(fleet)}
        self.overview = Overview(fleet.namespace, lambda: self.seconds)
        self.nodes = {}
        for label in self.plans:
            self.start(label)

    def start(self, label, key=None, **parameters):
        """Start a node again; under another `key`, beside the one that runs."""
        plan = self.plans[label]
        values = read_parameters(plan.role, {**plan.parameters, **parameters})
        graph, settings = (
            Graph(plan.namespace, self._others),
            workers_of(plan.role, values, plan.name),
        )
        self.nodes[key or label] = LiveNode(settings, graph, self.log, next(self._identities))
        self._connect()

    def kill(self, label):
        for worker in self.nodes.pop(label).workers:
            worker.checkpoints.wait()
        self._connect()

    def _connect(self):
        self._sensors, self._takers = defaultdict(list), defaultdict(list)
        self._workers = [(node, worker) for node in self.nodes.values() for worker in node.workers]
        for _, worker in self._workers:
            for sensor in worker.sensors:
                self._sensors[sensor.topic].append(sensor)
            for link in worker.core.takes:
                self._takers[worker.settings.problem, topics.of(link)].append(worker)

    def call(self, service, output=None):
        """Call a service, for one output or for all."""
        for node, worker in self._workers:
            if worker.core.leads and output in (None, worker.settings.problem):
                node.serve(worker, service)

    def publish(self, message):
        self._heard.append((self.stamp, message))
        self._publishers[message.topic].add(message.publisher)
        stamp = self.stamp + round(message.skew * 1e9)
        if sensors := self._sensors.get(message.topic):
            built = build(message.kind, message.fields, stamp)
            for sensor in sensors:
                sensor.add(built, self.stamp)
        elif message.topic.endswith("/names"):
            names = listed_names(build(message.kind, message.fields, stamp))
            for topic, sensors in self._sensors.items():
                for sensor in sensors if names_topic(topic) == message.topic else ():
                    sensor.field.names = names

    def drop_publishers(self, topic):
        del self._publishers[topic]
        for sensor in self._sensors[topic]:
            sensor.feed.abandon(self.stamp)

    def save_bag(self, path):
        """Write all that has been published."""
        bag = BagWriter(start=0)
        for at, (topic, kind, fields, skew, _) in self._heard:
            bag.add(topic, kind.replace("/msg", ""), at / 1e9, fields, at / 1e9 + skew)
        return bag.save(path)

    @property
    def seconds(self):
        """On the steady clock."""
        return 1 + self.ticks * TICK / 1e9

    def tick(self):
        self.ticks, self.stamp = self.ticks + 1, self.stamp + TICK
        for message in next(self.robot):
            self.publish(message)
        if self.ticks % _ROUND == 0:
            self._exchange()
        if self.ticks % _REPORT == 0:
            self._report()

    def run(self, seconds):
        for _ in range(round(seconds * 1e9 / TICK)):
            self.tick()
        return self

    def run_until(self, condition, seconds):
        """Go from report to report until the condition holds, which it must within so long."""
        for _ in range(seconds):
            self.run(1)
            if condition():
                return
        raise AssertionError(f"not within {seconds} s: {self.gains()} {self.overview.health()}")

    def _exchange(self):
        for node in self.nodes.values():
            now = node.advance(self.seconds, self.stamp)
            for sensor in node.sensors:
                sensor.close_samples(now.stamp)
        waiting = dict.fromkeys(worker for _, worker in self._workers)
        while waiting:
            senders, waiting = waiting, {}
            for worker in senders:
                names = {link.kind: topics.of(link) for link in worker.core.sends}
                for message in worker.poll(now):
                    self.errors += [message] * isinstance(message, Error)
                    for taker in self._takers[worker.settings.problem, names[type(message)]]:
                        taker.receive(message, now)
                        waiting[taker] = None
        for _, worker in self._workers:
            worker.keep(now)
            worker.checkpoints.wait()  # So that the disk's speed changes nothing.

    def _report(self):
        for node in self.nodes.values():
            reports = [self._report_of(worker, node.now) for worker in node.workers]
            node.journal.note(reports, node.now.steady)
            for report in reports:
                if report.fleet:
                    self.overview.add_fleet(report.output, report.fleet)
                for each in report.inputs:
                    self.overview.add_input(report.output, each)
                self.overview.add_status(report.status)

    def _report_of(self, worker, now):
        problems = []
        for sensor in worker.sensors:
            sensor.inspect(len(self._publishers[sensor.topic]))
            problems += [] if sensor.silence(now.stamp) else sensor.problems()
        if star := self.overview.stars.get(worker.settings.problem):
            worker.reporter.context.fleet = star.fleet
        return worker.reporter.report(now, worker.sensors, problems + worker.problems(now, True))

    def models(self):
        return models_in(self.overview)

    def gains(self):
        return {name: each.gain for name, each in self.models().items()}

    def said(self, node):
        """A node's last diagnostics, in words."""
        return self.overview.health()[node].message

    def logged(self, text):
        return sum(text in line for line in self.log)


def models_in(overview):
    """Each input's last model, by its name; for several outputs, by its name and the output's."""
    return {
        (each.name, output) if output else each.name: each.model
        for output, star in overview.stars.items()
        for each in star.reports()
    }
