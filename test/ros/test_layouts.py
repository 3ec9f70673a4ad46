"""Numbers read from serialised messages are those of the messages."""

import pytest

from misoid_nodes.signals.fields import Field, header_stamp, numeric_paths


def examples():
    from diagnostic_msgs.msg import DiagnosticStatus
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Path
    from sensor_msgs.msg import BatteryState, Imu, JointState, Joy, NavSatFix
    from std_msgs.msg import Bool, Header

    for frame in ("", "a", "base_link"):
        header = Header(frame_id=frame)
        header.stamp.sec, header.stamp.nanosec = 17, 5
        yield from (kind(header=header) for kind in (Imu, NavSatFix))
        yield BatteryState(header=header, cell_voltage=[1.0, 2.0], location=frame)
        yield Joy(header=header, axes=[0.0], buttons=[0, 0, 0])
        yield JointState(header=header, name=["l", frame + "r"], velocity=[0.0, 0.0])
        yield Path(poses=[PoseStamped(header=header), PoseStamped(header=header)])
    yield from (Bool(), DiagnosticStatus(name="n"))


def test_every_number_and_stamp_is_found():
    from rclpy.serialization import serialize_message

    from misoid_nodes.ros.reader import CdrLayout

    for message in examples():
        paths = [p for p in numeric_paths(message) if not p.endswith(("roll", "pitch", "yaw"))]
        fields = [Field(path) for path in paths]
        layout = CdrLayout(type(message), serialize_message(message), fields)
        for number, field in enumerate(fields):
            field.write(message, number + 1)
        expected = [(field.find(message)[0], header_stamp(message, field)) for field in fields]
        assert layout.read([serialize_message(message)] * 2) == [
            ([value] * 2, None if stamp is None else [stamp] * 2) for value, stamp in expected
        ]


def test_other_names_of_the_same_size_are_not_misread():
    from rclpy.serialization import serialize_message
    from sensor_msgs.msg import Imu, JointState

    from misoid_nodes.ros.reader import CdrLayout

    one, other = (
        serialize_message(JointState(name=list(names), velocity=[1.0, 2.0]))
        for names in ("ab", "ba")
    )
    layout = CdrLayout(JointState, one, [Field("velocity[b]")])
    assert (layout.read([one]), layout.read([one, other])) == ([([2.0], [0])], None)
    with pytest.raises(LookupError):
        CdrLayout(Imu, serialize_message(Imu()), [Field("orientation.yaw")])
