"""Writing bags of any messages, from their fields' paths."""

from functools import cache

import numpy as np
from rosbags import rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START = 1_770_000_000 * 10**9
POINTS = ("reference", "feedback", "error", "output")
TYPES = {
    "control_msgs/msg/JointTrajectoryControllerState": "std_msgs/Header header\n"
    "string[] joint_names\n"
    + "".join(f"trajectory_msgs/JointTrajectoryPoint {name}\n" for name in POINTS),
    "pal_statistics_msgs/msg/StatisticsNames": "std_msgs/Header header\n"
    "string[] names\nuint32 names_version",
    "pal_statistics_msgs/msg/StatisticsValues": "std_msgs/Header header\n"
    "float64[] values\nuint32 names_version",
    "lab/msg/Steering": "builtin_interfaces/Time stamp\nuint32 count\nfloat64 angle",
}


@cache
def store():
    types = get_typestore(Stores.ROS2_JAZZY)
    for name, text in TYPES.items():
        types.register(get_types_from_msg(text, name))
    return types


def build(kind, given, stamp):
    """A message from nested dicts. What they leave out is zero, or the `stamp`."""
    if kind == "builtin_interfaces/msg/Time":
        return store().types[kind](*divmod(stamp, 10**9))
    members = store().fielddefs[kind][1]
    assert set(given) <= {name for name, _ in members}, given
    return store().types[kind](*(_member(*form, given.get(name), stamp) for name, form in members))


def _member(node, detail, given, stamp):
    if node == Nodetype.BASE:
        return given if given is not None else "" if detail[0] == "string" else 0
    if node == Nodetype.NAME:
        return build(detail, given or {}, stamp)
    (inner, about), length = detail
    entries = [None] * length * (node == Nodetype.ARRAY) if given is None else given
    values = [_member(inner, about, each, stamp) for each in entries]
    return np.array(values, about[0]) if inner == Nodetype.BASE and about[0] != "string" else values


def serialised(kind, given, stamp):
    return bytes(store().serialize_cdr(build(kind, given, stamp), kind))


class BagWriter:
    """Takes messages as nested dicts, in any order."""

    def __init__(self, start=START):
        self._start, self._messages = start, []

    def add(self, topic, kind, seconds, fields, stamp=None):
        kind, at = kind.replace("/", "/msg/"), self._start + round(1e9 * seconds)
        data = serialised(kind, fields, at if stamp is None else round(1e9 * stamp))
        self._messages.append((at, topic, kind, data))

    def add_each(self, topic, kind, times, fields):
        """`fields` gives the message for each number."""
        for number, seconds in enumerate(times):
            self.add(topic, kind, seconds, fields(number))

    def save(self, path):
        with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
            kinds = {topic: kind for _, topic, kind, _ in self._messages}
            known = {t: writer.add_connection(t, k, typestore=store()) for t, k in kinds.items()}
            for at, topic, _, data in sorted(self._messages, key=lambda each: each[0]):
                writer.write(known[topic], at, data)
        return path
