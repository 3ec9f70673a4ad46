"""A plain value is the same after its way through a ROS message."""

from array import array
from dataclasses import fields, is_dataclass, replace

import numpy as np

from misoid_nodes import fit
from misoid_nodes.live.reports import FleetReport, InputReport, Status
from test.helpers import nonlinear_plants
from test.helpers.memory_fleet import MemoryFleet
from test.helpers.publishers import two_commands, two_commands_fleet


def over_the_wire(message):
    from rclpy.serialization import deserialize_message, serialize_message

    return deserialize_message(serialize_message(message), type(message))


def test_each_message_has_the_fields_of_its_plain_value():
    from misoid_msgs import msg

    from misoid_nodes.protocol.messages import (
        Answer,
        Error,
        Prediction,
        Reply,
        Request,
        Round,
        Step,
    )

    for plain in (Answer, Error, Prediction, Reply, Request, Round, Step):
        names = getattr(msg, plain.__name__).get_fields_and_field_types().keys()
        assert names - {"header", "value"} == {each.name for each in fields(plain)}
    names = msg.FleetModel.get_fields_and_field_types().keys()
    assert names - {"header"} == {each.name for each in fields(FleetReport)}


def plainly(value):
    """Nested lists and dicts, which NumPy can compare."""
    if is_dataclass(value):
        return {each.name: plainly(getattr(value, each.name)) for each in fields(value)}
    return [plainly(each) for each in value] if isinstance(value, list | tuple | array) else value


def test_the_fleets_report_and_a_status_come_back_whole():
    from misoid_nodes.ros import convert

    report = MemoryFleet(two_commands_fleet(), two_commands()).run(5).overview.fleet
    back = convert.fleet_from_ros(over_the_wire(convert.fleet_to_ros(report, 7)))
    np.testing.assert_equal(plainly(back), plainly(report))
    status = Status("/robot/misoid", "left", 1, "waiting", {"rate": "20"}, ("a | b", "c"))
    message = over_the_wire(convert.status_to_ros(status))
    assert message.name == "misoid: /robot/misoid/left"
    assert convert.status_from_ros(message) == status
    message.name = "battery"
    assert convert.status_from_ros(message) is None


def test_an_inputs_report_comes_back_whole_with_its_curve():
    from misoid_nodes.ros import convert

    record = nonlinear_plants.record(0, "dead band")
    model = next(e for e in fit(*record[:2], rate=20).inputs.values() if e.curve)
    model = replace(model, source={"topic": "/u"})
    report = InputReport(12 * 10**9 + 5, "u", "node", 1, 2, 0.5, 300, 4, False, model)
    back = convert.input_from_ros(over_the_wire(convert.input_to_ros(report, 0.05)), 0.05)
    np.testing.assert_equal(plainly(back), plainly(report))
