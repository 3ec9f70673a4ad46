"""A checked signal: where it comes from, and what is done to its values."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from ..signals.sampling import PERIODIC, Derivation
from . import schema
from .schema import read_settings, record

DERIVING = (*schema.VALUES, *schema.PRODUCT)
"""The settings that say what is done to a signal's values."""


@dataclass(frozen=True)
class Signal:
    """Where a signal comes from. ``schema.SIGNAL`` describes the fields."""

    name: str
    topic: str = ""
    field: str = "data"
    column: str = ""
    type: str = ""
    sample_rate: float = 0.0
    reliability: str = "auto"
    clock: str = "auto"
    timeout: float | str = "auto"
    host: str = ""
    after_timeout: float | str = ""
    transform: str = ""
    period: float = math.tau
    scale: float = 1.0
    times: str = ""
    integrators: int | str = "auto"

    @property
    def hold(self) -> float | None:
        """``timeout`` in seconds, or None for ``auto``."""
        if isinstance(self.timeout, str):
            return math.inf if self.timeout == "never" else None
        return self.timeout

    @property
    def settings(self) -> dict[str, Any]:
        """What a saved model needs to find the signal in another recording."""
        keys = ("topic", "field", "column", "sample_rate", "clock", "timeout", *DERIVING)
        return {k: getattr(self, k) for k in keys if getattr(self, k) != getattr(Signal, k)}

    @property
    def source(self) -> str:
        """The signal as the command line names it."""
        return f"{self.topic}:{self.field}" if self.topic else self.column

    @property
    def meaning(self) -> str:
        """The source, and all that is done to its values."""
        done = [f"{key}={value}" for key, value in self.settings.items() if key in DERIVING]
        return " ".join([self.source, *done])

    @property
    def released(self) -> float | None:
        """``after_timeout``, or None if the signal then has a gap."""
        return None if isinstance(self.after_timeout, str) else self.after_timeout

    @property
    def factor(self) -> Signal | None:
        """The signal that ``times`` names."""
        return _named(self.times, {"clock": self.clock}, "times.") if self.times else None

    @property
    def is_angle(self) -> bool:
        """Whether its first transform takes it for one, so that its wraps do no harm."""
        return self.transform.partition(",")[0] in PERIODIC

    def derivation(self) -> Derivation:
        """Return what is to be done to its values, ready for the first."""
        return Derivation(self.transform, self.scale, self.period)


def parse_source(text: str) -> dict[str, str]:
    """Return the settings that ``column``, ``/topic`` or ``/topic:field`` stands for."""
    topic, _, field = text.strip().partition(":")
    try:
        if topic.startswith("/"):
            return {
                "topic": schema.TOPIC_NAME.read(topic),
                "field": schema.FIELD.read(field or "data"),
            }
    except ValueError:
        pass
    return {"column": text.strip()}


def make_signal(name: str, values: Mapping[str, Any], where: str) -> Signal:
    """Build a signal from checked settings; ``where`` prefixes their keys in errors."""
    signal = record(Signal, {**values, "name": name})
    if not (signal.topic or signal.column):
        raise InputError(
            f"{where}topic: missing; give the signal's topic, or its column in a table"
        )
    if signal.field.endswith("[:]") != bool(signal.sample_rate):
        raise InputError(
            f"{where}sample_rate: a field that ends in [:] needs the rate of its samples, "
            "and no other field takes one"
        )
    if signal.released is not None and signal.timeout == "never":
        raise InputError(
            f"{where}after_timeout: never applies, since timeout is never; give seconds"
        )
    return signal


def make_reference(text: str, owner: Signal, where: str, within: str = "") -> Signal:
    """Build a reference. It is held until it changes, since setpoints are often sent only then."""
    defaults = {"clock": owner.clock if owner.clock == "receive" else "auto", "timeout": "never"}
    return _named(text, defaults, f"{where}reference.", within)


def with_factor(signal: Signal, text: str, where: str, within: str = "") -> Signal:
    """Return a signal that is multiplied by the one that ``text`` names, if it names any."""
    if not text:
        return signal
    factor = _named(text, {"clock": signal.clock}, f"{where}times.", within)
    plain = replace(signal, times=factor.source)
    keys = ("topic", "field", "column", "type", "sample_rate", "reliability", "clock", "timeout")
    whole = factor.settings | {key: getattr(factor, key) for key in keys}
    return plain if plain.factor == factor else replace(signal, times=json.dumps(whole))


def _named(text: str, defaults: Mapping[str, Any], where: str, within: str = "") -> Signal:
    """Build a signal that another one's setting names, as a source or in JSON."""
    try:
        entry = json.loads(text) if text.startswith("{") else text
    except ValueError:
        entry = text
    defaults = {"timeout": "auto", **defaults}
    if isinstance(entry, dict) and entry.get("after_timeout", "") != "":
        defaults["timeout"] = "auto"
    values = read_signal(schema.SIGNAL, entry, where, defaults, within)
    return make_signal(values["column"] or values["topic"], values, where)


def read_signal(
    keys: schema.Schema, entry: Any, where: str, top: Mapping[str, Any], within: str = ""
) -> dict[str, Any]:
    if isinstance(entry, str):
        entry = parse_source(entry)
    if not isinstance(entry, Mapping):
        raise InputError(f"{where[:-1]}: expected its source, such as `{{topic: /y, field: data}}`")
    values = read_settings(keys, entry, where, top)
    # Resolved in the fleet's own namespace, a relative name would never be the one meant.
    if values["topic"] and not values["topic"].startswith("/"):
        values["topic"] = f"{within}/{values['topic']}"
    return values
