"""Every setting, once: for fleet files, for ROS parameters and for the reference page."""

import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from ..errors import InputError, suggestion
from ..identification.settings import MOST_BLOCK, MOST_WINDOW, Module, Rules
from ..signals.sampling import TRANSFORMS

MOST_REFERENCES = 16
_Record = TypeVar("_Record")

MOST_INPUTS = 10_000
REQUIRED: Any = object()
INHERITED: Any = object()
"""The default is the setting of the same name one level up: the fleet's, or a link's source's."""


@dataclass(frozen=True)
class Kind:
    """``read`` returns the value, or raises ValueError; ``expected`` tells the user what fits."""

    read: Callable[[Any], Any]
    expected: str
    numeric: bool = False


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise ValueError
    return float(value)


def number(least: float, most: float) -> Kind:
    """Return the kind of a number in a closed range."""

    def read(value: Any) -> float:
        if not least <= _number(value) <= most:
            raise ValueError
        return _number(value)

    return Kind(read, f"a number from {least:g} to {most:g}", numeric=True)


def whole(least: int, most: int) -> Kind:
    """Return the kind of a whole number in a closed range; 1.0 and 1e3 count as whole."""

    def read(value: Any) -> int:
        if not (least <= _number(value) <= most and _number(value).is_integer()):
            raise ValueError
        return int(_number(value))

    return Kind(read, f"a whole number from {least} to {most}", numeric=True)


def choice(*words: str) -> Kind:
    """Return the kind of one of some words, in any case."""

    def read(value: Any) -> str:
        return words[words.index(str(value).strip().lower())]

    return Kind(read, " or ".join(words))


def matching(pattern: str, expected: str) -> Kind:
    """Return the kind of text of a given form."""

    def read(value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(pattern, value.strip(), re.ASCII):
            raise ValueError
        return value.strip()

    return Kind(read, expected)


def _flag(value: Any) -> bool:
    return ["false", "true", "no", "yes", "off", "on", "0", "1"].index(str(value).lower()) % 2 == 1


def _timeout(value: Any) -> float | str:
    word = str(value).strip().lower()
    if word == "auto":
        return word
    if word in ("never", "none", "inf", ".inf", "infinity"):
        return "never"
    if not 0 < _number(value) < math.inf:
        raise ValueError
    return _number(value)


def _taps(value: Any) -> int | str:
    return "auto" if str(value).strip().lower() == "auto" else _COUNT.read(value)


def _integrators(value: Any) -> int | str:
    return "auto" if str(value).strip().lower() == "auto" else whole(0, 2).read(value)


def _signal(value: Any) -> str:
    """A signal in the long form becomes JSON, since a ROS parameter can hold only text."""
    return json.dumps(value) if isinstance(value, dict) else TEXT.read(value)


def _signals(value: Any) -> list[str]:
    texts = list(map(_signal, value if isinstance(value, list | tuple) else [value]))
    if not 0 < len(set(texts)) == len(texts) <= MOST_REFERENCES:
        raise ValueError
    return texts


def _transform(value: Any) -> str:
    words = [
        choice(*TRANSFORMS).read(e) for e in (value.split(",") if isinstance(value, str) else value)
    ]
    if "unwrap" in words[1:] or len(words) > 4:
        raise ValueError
    return ",".join(words)


def _factor(value: Any) -> float:
    if not 1e-50 <= abs(_number(value)) <= 1e50:
        raise ValueError
    return _number(value)


def _names(value: Any) -> list[str]:
    names = [NAME.read(each) for each in (value.split(",") if isinstance(value, str) else value)]
    if len(set(names)) < len(names) or not names:
        raise ValueError
    return names


def _links(value: Any) -> dict[str, dict[str, Any]]:
    """Each source's own settings. In a list, a name may stand alone or with those."""
    entries = value.split(",") if isinstance(value, str) else value
    pairs: list[tuple[Any, Any]] = []
    for entry in [entries] if isinstance(entries, dict) else entries:
        pairs += entry.items() if isinstance(entry, dict) else [(entry, None)]
    found = {NAME.read(name): own or {} for name, own in pairs}
    if len(found) < len(pairs) or not all(isinstance(own, dict) for own in found.values()):
        raise ValueError
    return found


_TOKEN = r"[A-Za-z_]\w{0,99}"
_COUNT = whole(1, 4096)
TAPS = Kind(_taps, f"{_COUNT.expected}, or auto", numeric=True)
FLAG = Kind(_flag, "true or false")
TIMEOUT = Kind(_timeout, "auto, never, or seconds above 0")
TEXT = matching(r".+", "text")
TEXTS = Kind(lambda value: list(map(TEXT.read, value)), "a list of texts")
NAME = matching(r"[A-Za-z]\w{0,99}", "ASCII letters, digits and _, starting with a letter")
SOURCE = Kind(_signal, "a signal such as /odom:twist.twist.linear.x")
SIGNALS = Kind(
    _signals, f"a signal such as /pid/setpoint:data, or a list of up to {MOST_REFERENCES}"
)
TRANSFORM = Kind(_transform, f"a list of up to four of {', '.join(TRANSFORMS)}; unwrap comes first")
FACTOR = Kind(_factor, "a number other than 0", numeric=True)
NAMES = Kind(_names, "a list of different node names, such as [left, right]")
LINKS = Kind(_links, "a list of different names, such as [left, right, yaw: {delay: 2}]")
TOPIC_NAME = matching(rf"/?{_TOKEN}(/{_TOKEN})*", "a topic name such as /cmd_vel")
NAMESPACE = matching(rf"/?{_TOKEN}(/{_TOKEN})*/?", "a namespace such as /misoid")
TYPE = matching(r"[a-z]\w*/(msg/)?[A-Z]\w*", "a message type such as sensor_msgs/msg/Imu")
FIELD = matching(
    r"[A-Za-z]\w*(\[[^\[\]]+\])?(\.[A-Za-z]\w*(\[[^\[\]]+\])?)*",
    "a path such as twist.linear.x, velocity[1] or velocity[left_wheel]",
)


@dataclass(frozen=True)
class Setting:
    """One key. A default of "" means that it is not set."""

    kind: Kind
    default: Any
    description: str

    def read(self, value: Any, where: str) -> Any:
        """Return the checked value; ``where`` names it in the error."""
        if value == "" == self.default:
            return ""
        try:
            return self.kind.read(value)
        except (ValueError, TypeError, OverflowError):
            hint = ""
            if self.kind.numeric and "," in str(value):
                hint = " (with a decimal point, and no commas)"
            if isinstance(value, bool) and self.kind is not FLAG:
                hint = " (ROS reads y, n, on and off as true or false unless they are quoted)"
            shown = value if isinstance(value, str) and value.isprintable() else repr(value)
            raise InputError(
                f"{where}: got {shown:.80}, expected {self.kind.expected}{hint}"
            ) from None


def checked(kind: Kind, value: Any, where: str) -> Any:
    """Return the checked value of an option that is no setting of a fleet."""
    return Setting(kind, REQUIRED, "").read(value, where)


Schema = Mapping[str, Setting]
_SCALE = number(1e-50, 1e50)
_CLOCK = choice("auto", "header", "receive")

RULES: Schema = {
    "rate": Setting(
        number(1e-9, 1e9),
        REQUIRED,
        "Samples per second on the common grid, in Hz. Only a live fleet must have it.",
    ),
    "method": Setting(
        choice("auto", "paper"),
        Rules.method,
        "`auto` reaches least squares with nothing to tune; `paper` is the published recursion.",
    ),
    "topology": Setting(
        choice("fusion", "all_to_all"),
        Rules.topology,
        "`all_to_all` has no fusion node: each estimator forms the error. For `method: paper`.",
    ),
    "memory": Setting(
        number(0, 1e12),
        Rules.memory,
        "Seconds over which old samples fade, to follow a changing plant; 0 forgets nothing. "
        "For `method: auto`. `ros2 param set` on the fusion node changes it.",
    ),
    "window": Setting(
        whole(0, MOST_WINDOW // 4),
        Rules.window,
        "Samples kept for refinement. 0 is all of a recording; live, it is 10 s of samples, "
        "from 4096 to 16384, or 8 per coefficient if that is more; with `memory`, at most about "
        "two memories.",
    ),
    "error_bars": Setting(
        FLAG,
        Rules.error_bars,
        "Work out error bars and verdicts. For `method: auto`.",
    ),
    "bandwidth": Setting(
        number(0, 1e12),
        "",
        "The most bytes per second between the fusion node and each estimator: at least 5000, or "
        "0 for no cap. Rounds get longer and refinement slower to keep it. By default a fleet with "
        "a link between hosts has 60,000, or 400 per sample if that is more, and any other no cap.",
    ),
    "sigma": Setting(
        _SCALE, Rules.sigma, "The paper's sigma: the noise's standard deviation, in units of y."
    ),
    "block": Setting(
        whole(1, MOST_BLOCK),
        Rules.block,
        "The most samples in a round of the recursion. A live fleet uses 1 while it keeps up. "
        "Under `method: auto`, one that needs longer rounds leaves the learning to refinement.",
    ),
    "deadline": Setting(
        number(0.01, 600),
        Rules.deadline,
        "Seconds that a round waits for an estimator before it goes on without.",
    ),
    "on_missing": Setting(
        choice("skip", "continue"),
        Rules.on_missing,
        "When an input is missing, `skip` learns nothing; `continue` learns without that input.",
    ),
    "paused": Setting(
        FLAG,
        Rules.paused,
        "Start with learning paused. `ros2 param set` on the fusion node changes it.",
    ),
}

STORAGE: Schema = {
    "model": Setting(TEXT, "", "A saved model to start from, relative to the fleet file."),
    "checkpoint_dir": Setting(
        TEXT,
        "",
        "Where nodes keep checkpoints, relative to the fleet file. "
        "By default `misoid` in `ROS_HOME`, which is `~/.ros`.",
    ),
    "checkpoint_interval": Setting(
        number(0, 1e9), 10.0, "Seconds between checkpoints; 0 neither writes nor reads any."
    ),
}

SIGNAL_DEFAULTS: Schema = {
    "clock": Setting(
        _CLOCK,
        "auto",
        "Which time a message has. `auto` takes its header stamp, unless that is absent, zero or "
        "over 0.2 s from its receive time.",
    ),
    "timeout": Setting(
        TIMEOUT,
        "auto",
        "Seconds for which a message is held. `auto` is 3 of the topic's usual intervals; "
        "`never` suits commands that hold until the next. The fleet's is for the inputs: an output "
        "has `auto` unless it sets its own, and is never held once its publishers have gone.",
    ),
}

FILTER_DEFAULTS: Schema = {
    "gamma": Setting(
        _SCALE, Module.gamma, "The paper's gamma: the larger, the more slowly the steps shrink."
    ),
    "initial_covariance": Setting(
        _SCALE, Module.initial_covariance, "The paper's Sigma(0), as a multiple of the identity."
    ),
}


def _inherited(schema: Schema) -> Schema:
    return {key: Setting(each.kind, INHERITED, each.description) for key, each in schema.items()}


FLEET: Schema = {
    **RULES,
    "namespace": Setting(NAMESPACE, "/misoid", "Of the fleet's nodes, topics and services."),
    **SIGNAL_DEFAULTS,
    **FILTER_DEFAULTS,
    **STORAGE,
    "format": Setting(whole(1, 1), 1, "The version of the fleet file's format."),
}

TOPIC: Schema = {
    "topic": Setting(TOPIC_NAME, "", "The topic that carries the signal."),
    "field": Setting(
        FIELD,
        "data",
        "The number in the message: `twist.linear.x`, `velocity[1]`, `velocity[joint_name]`, "
        "or `data[:]` for an array of samples.",
    ),
    "type": Setting(TYPE, "", "The message type. By default it is found from the graph."),
    "sample_rate": Setting(
        number(0, 1e9), 0.0, "For a field that ends in `[:]`: the rate of its samples, in Hz."
    ),
    "reliability": Setting(
        choice("auto", "reliable", "best_effort"),
        "auto",
        "Of the subscription. `auto` is reliable when every publisher is.",
    ),
}

VALUES: Schema = {
    "after_timeout": Setting(
        number(-1e50, 1e50),
        "",
        "The value once `timeout` has passed without a message, for a base that stops by itself. "
        "By default the signal then has a gap.",
    ),
    "transform": Setting(
        TRANSFORM,
        "",
        "Done in this order. `unwrap` takes the jumps out of an angle; `derivative` is per second.",
    ),
    "period": Setting(
        _SCALE, math.tau, "For `unwrap`, `sin` and `cos`: one turn, in the signal's own units."
    ),
    "scale": Setting(FACTOR, 1.0, "A factor, applied last."),
}

SIGNAL: Schema = {
    **TOPIC,
    **VALUES,
    "column": Setting(TEXT, "", "The signal's column, when the recording is a table."),
    **_inherited(SIGNAL_DEFAULTS),
    "host": Setting(
        TEXT,
        "",
        "The machine that runs this signal's node. By default an output's is `main`, and an "
        "input's is that of the first output that it drives.",
    ),
}

FILTER: Schema = {
    "taps": Setting(
        TAPS,
        "",
        "Coefficients in the input's filter. `auto` finds the dead time, and the length and "
        "smoothness of the response. By default `auto`, or 10 under `method: paper`.",
    ),
    "delay": Setting(
        whole(0, 100_000), 0, "Samples before the first tap: tap j multiplies u(t - delay - j)."
    ),
}

CURVE = Setting(
    choice("none", "auto"),
    "",
    "`auto` learns a dead band, a limit or another static curve before the filter, if the data "
    "clearly shows one. By default `auto` with `taps: auto`, and `none` with a number of taps.",
)

INTEGRATORS = Setting(
    Kind(_integrators, "auto, 0, 1 or 2"),
    "auto",
    "How many integrators lie between the inputs and this output, as before a position. The "
    "filters are then those of that derivative. `auto` finds it, if some input has `taps: auto`.",
)

PRODUCT: Schema = {
    "times": Setting(
        SOURCE, "", "Another signal, by which the input is multiplied, sample by sample."
    ),
}

LOOP: Schema = {
    "reference": Setting(
        SIGNALS,
        "",
        "For an input that comes from a controller: the outside signals that drive it, such as "
        "the setpoint. They remove the bias of feedback.",
    ),
}

NODE = Setting(NAME, "", "Signals with the same `node` share one. By default each has its own.")

INPUT: Schema = {
    **SIGNAL,
    **PRODUCT,
    **LOOP,
    **FILTER,
    "curve": CURVE,
    **_inherited(FILTER_DEFAULTS),
    "node": NODE,
}

ONLY_OUTPUT: Schema = {**SIGNAL, "integrators": INTEGRATORS}

OUTPUT: Schema = {
    **ONLY_OUTPUT,
    "from": Setting(
        LINKS,
        "",
        "The inputs and the other outputs that drive it. By default all the inputs.",
    ),
    "node": NODE,
}

LINK: Schema = _inherited({**FILTER, "curve": CURVE, **LOOP, **FILTER_DEFAULTS})
"""What an entry of ``from`` may set, for that one link."""


def read_settings(
    schema: Schema, given: Mapping[str, Any], prefix: str = "", parent: Mapping[str, Any] = {}
) -> dict[str, Any]:
    """Check ``given`` against a schema, and return it with every default filled in."""
    refuse_unknown(given, schema, prefix)
    values = {}
    for key, setting in schema.items():
        if given.get(key) is not None:
            values[key] = setting.read(given[key], prefix + key)
        elif setting.default is REQUIRED:
            raise InputError(f"{prefix}{key}: missing, expected {setting.kind.expected}")
        else:
            values[key] = parent[key] if setting.default is INHERITED else setting.default
    return values


def refuse_unknown(given: Mapping[str, Any], known: Mapping[str, Any], prefix: str = "") -> None:
    """Raise for the first key that is not known, naming the nearest that is."""
    for key in given:
        if key not in known:
            raise InputError(f"{prefix}{key}: unknown setting; {suggestion(key, known)}")


def record(kind: type[_Record], values: Mapping[str, Any], **more: Any) -> _Record:
    """Build a dataclass from those of the values that it has a field for."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{key: value for key, value in values.items() if key in names}, **more)
