"""What a node tells its users: its part of the model, its diagnostics, and its log."""

import math
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from ..config.fleet import link_name
from ..config.nodes import NodeSettings
from ..identification.window import OUTPUT_OUTLIERS
from ..model.checks import LEARNING
from ..model.model import InputModel, Model
from ..model.verdict import describe
from ..monitoring.alarm import Change
from ..monitoring.comparison import ROWS
from ..monitoring.neighbours import FAILED
from ..protocol.core import Core
from ..protocol.messages import Now
from ..release import RELEASE
from ..report.terminal import named_gain
from ..signals.doubts import failed_sensor
from .context import Context, Graph, Neighbourhood
from .reports import (
    ERROR,
    OK,
    WARN,
    FleetReport,
    InputReport,
    Problem,
    Report,
    Status,
    alarm_text,
    count_problems,
    model_problems,
    said_once,
)
from .sensor import Sensor

_MOST_PROBLEMS = 4
_IDLE = "waiting for the rest of the fleet; the fusion node says why"
_QUIET_START = 5.0  # Seconds in which waiting for the rest of the fleet is not worth a line.
_LASTING = 3  # Reports for which a verdict must stand.
_FIGURE = re.compile(r"(?<!\w)[\d.]+")  # A problem is the same while only these change.


class Reporter:
    """Works out a worker's models, and words its diagnostics. ``saved`` is its starting model."""

    def __init__(
        self,
        graph: Graph,
        settings: NodeSettings,
        core: Core,
        saved: Model | None,
        around: Neighbourhood,
    ) -> None:
        self._settings, self._core, self._saved, self._around = settings, core, saved, around
        self._namespace = settings.namespace or graph.namespace
        self.context = Context(graph, settings)
        self._generation = core.generation
        self._resumed = core.combiner.samples if core.combiner else 0
        self._counts: Counter[str] = Counter()
        self._last: tuple[float, int] | None = None
        self._rate = 0.0
        self.carried = 0
        """The bytes of the protocol that the node has sent and taken."""
        self._carried: deque[tuple[float, int]] = deque(maxlen=6)

    def report(self, now: Now, sensors: Sequence[Sensor], problems: list[Problem]) -> Report:
        """Return all that there is to say, given the ``problems`` that only the node can see."""
        if self._core.generation != self._generation:
            self._generation, self._resumed = self._core.generation, 0
            for sensor in sensors:
                sensor.forget()
        self.context.update(sensors, now)
        inputs, fleet = list(self._inputs(now)), self._fleet(now, sensors)
        if fleet and fleet.alarm:
            text = f"{fleet.alarm}; call acknowledge or reset to clear this"
            problems = [*problems, Problem(WARN, text)]
        status, problems = self._diagnose(now, sensors, problems, {e.name: e.model for e in inputs})
        fleet = fleet if self._core.leads else None
        return Report(self._settings.problem, inputs, fleet, status, problems)

    def _inputs(self, now: Now) -> Iterator[InputReport]:
        core, settings = self._core, self._settings
        if core.learner is None:
            return
        newest = core.learner.newest(2 * max(round(settings.rules.rate), ROWS))
        for index, estimate in enumerate(core.learner.estimates()):
            name = estimate.module.name
            model = describe(estimate, settings.rules)
            saved = self._saved and self._saved.inputs[name]
            if saved and not estimate.diagnostics and math.isclose(saved.gain, model.gain):
                model = saved
            model = self.context.applied(index, model, newest[index])
            if settings.inputs[index].linked:
                model = self._around.applied(name, settings.problem, model)
            yield InputReport(
                stamp=now.stamp,
                name=name,
                node=settings.name,
                index=index,
                carried=len(settings.inputs),
                baseline=estimate.baseline,
                samples=core.learner.samples,
                revision=core.revision,
                finished=core.finished,
                model=replace(model, source=settings.inputs[index].signal.settings),
            )

    def _fleet(self, now: Now, sensors: Sequence[Sensor]) -> FleetReport | None:
        """Return the output's part of the model, if the core forms ε."""
        core, settings = self._core, self._settings
        if core.combiner is None or settings.output is None:
            return None
        combiner, account, change = core.combiner, core.account(), core.combiner.alarm.change
        sensor = self._around.sensor(settings.problem, change, core.rules.rate)
        doubt = sensors[-1].doubt if sensors else ""
        if change and sensor == FAILED:
            change, doubt = Change(change.time, change.level), failed_sensor(settings.problem)
        alarm = alarm_text(change, settings.problem, sensor) if change else ""
        coordinator = core.coordinator if core.rules.method == "auto" else None
        integrators, horizon = combiner.integration
        interval = sensors[-1].feed.interval if sensors else 0
        return FleetReport(
            method=core.rules.method,
            sample_time=1 / core.rules.rate,
            node=settings.name,
            nodes=list(settings.nodes),
            samples=account.learned,
            offered=account.offered,
            unrefined=coordinator.unrefined if coordinator else 0,
            reasons=list(account.dropped),
            counts=list(account.dropped.values()),
            level=combiner.level,
            noise=float(combiner.noise if coordinator else combiner.monitor.usual),
            sensor_noise=float(coordinator.sensor_noise) if coordinator else math.nan,
            integrators=integrators,
            horizon=horizon / core.rules.rate if integrators else math.nan,
            fit=combiner.fit,
            outliers=account.dropped.get(OUTPUT_OUTLIERS, 0) if coordinator else -1,
            incomplete=int(core.counts["incomplete"]),
            dropped=int(core.counts["dropped"]),
            paused=core.paused,
            topic=sensors[-1].topic if sensors else "",
            doubt=doubt,
            clock_offset=sensors[-1].feed.reading.offset if sensors else math.nan,
            source=settings.output.settings,
            warnings=list(coordinator.warnings) if coordinator else [],
            alarm=alarm,
            alarm_sensor=sensor,
            alarm_time=change.time if change else math.nan,
            alarm_input=change.input if change else "",
            alarm_rivals=list(change.rivals) if change else [],
            alarm_ratio=change.ratio if change else math.nan,
            alarm_ready=combiner.alarm.ready,
            recent_error=combiner.monitor.recent,
            failure=core.failure,
            output_rate=1e9 / interval if interval else math.nan,
            revision=core.revision,
            finished=core.finished,
            name=settings.problem,
            outputs=list(settings.outputs),
            carrier=settings.carrier,
            silence=sensors[-1].silence(now.stamp) / 1e9 if sensors else math.inf,
            fresh=combiner.samples - self._resumed,
        )

    def _diagnose(
        self,
        now: Now,
        sensors: Sequence[Sensor],
        problems: list[Problem],
        models: dict[str, InputModel],
    ) -> tuple[Status, list[Problem]]:
        core, name = self._core, self._settings.name
        counts = sum((sensor.feed.counts for sensor in sensors), Counter(core.counts))
        samples = core.combiner.samples if core.combiner else 0
        if core.learner is not None:
            samples, counts["breakdowns"] = core.learner.samples, core.learner.breakdowns
        rate = self._measure_rate(samples, now.steady)
        state = "paused" if core.paused else "learning" if rate else "waiting"
        problems = [*problems, *count_problems(counts - self._counts)]
        problems += model_problems(models)
        self._counts = counts
        problems = sorted(dict.fromkeys(problems), key=lambda each: -each.level)[:_MOST_PROBLEMS]
        idle = _IDLE if state == "waiting" else ""
        position = core.position
        lag = 0.0 if position is None else (now.stamp - (position + 1) * core.rules.period) / 1e9
        verdicts = Counter(model.verdict or "" for model in models.values())
        values = {
            "state": state,
            "rate": f"{rate:.4g}",
            "lag": f"{max(lag, 0.0):.3f}",
            "traffic": f"{self._measure_traffic(now.steady):.0f}",
            "drops": counts["dropped"],
            "verdict": ", ".join(
                v if len(models) == 1 else f"{n} {v}" for v, n in verdicts.items() if v
            ),
            "samples": samples,
            "release": RELEASE,
            "silent": " ".join(dict.fromkeys(e.topic for e in sensors if e.silence(now.stamp))),
            **{key: count for key, count in sorted(counts.items()) if key != "dropped"},
        }
        level = max((problem.level for problem in problems), default=WARN if idle else OK)
        said = tuple(problem.text for problem in problems) or tuple(filter(None, [idle]))
        texts = {key: str(value) for key, value in values.items()}
        message = " | ".join(said) or state
        return Status(self._namespace, name, level, message, texts, said), problems

    def _measure_traffic(self, now: float) -> float:
        """Return the bytes per second over the last few reports."""
        self._carried.append((now, self.carried))
        then, before = self._carried[0]
        return (self.carried - before) / max(now - then, 1.0)

    def _measure_rate(self, samples: int, now: float) -> float:
        """Return the samples learned per second, over a time that a slow grid needs for a few."""
        then, before = self._last = self._last or (now, samples)
        if now - then > max(3 / self._settings.rules.rate, 0.5):
            self._rate, self._last = max(samples - before, 0) / (now - then), (now, samples)
        return self._rate


class Logger(Protocol):
    """A node's logger."""

    def info(self, text: str, /) -> object: ...

    def warning(self, text: str, /) -> object: ...


class Journal:
    """Is told the same things every second, and logs what is new."""

    def __init__(self, log: Logger) -> None:
        self._log = log
        self._began: float | None = None
        self._learning = False
        self._problems: set[str] = set()
        self._recent: dict[str, deque[str | None]] = {}
        self._verdicts: dict[str, str | None] = {}

    def note(self, reports: Sequence[Report], now: float) -> None:
        """Take the reports of all the node's workers."""
        self._began = self._began or now
        least = ERROR if now - self._began < _QUIET_START else WARN
        self._note_problems(reports, least)
        for report in reports:
            for input in report.inputs:
                self._note_verdict(link_name(input.name, report.output), input.model)
        states = [report.status.values["state"] for report in reports if report.fleet]
        if not self._learning and "learning" in states:
            self._learning = True
            self._log.info("learning has begun; `misoid view` shows it")

    def _note_problems(self, reports: Sequence[Report], least: int) -> None:
        texts = [(e.output, [p.text for p in e.problems if p.level >= least]) for e in reports]
        kinds = {_FIGURE.sub("", text): said for text, said in said_once(texts).items()}
        for kind in kinds.keys() - self._problems:
            self._log.warning(kinds[kind])
        self._problems = set(kinds)

    def _note_verdict(self, name: str, model: InputModel) -> None:
        recent = self._recent.setdefault(name, deque(maxlen=_LASTING))
        recent.append(model.verdict)
        lasts = recent.count(model.verdict) == _LASTING
        if lasts and model.verdict not in (None, self._verdicts.get(name, LEARNING)):
            self._verdicts[name] = model.verdict
            self._log.info(f"{name}: {model.verdict}, {named_gain(model)}")
