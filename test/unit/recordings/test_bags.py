"""Bags, read with no ROS."""

import json

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from test.helpers import ROOT
from test.helpers.bag_writer import BagWriter
from test.helpers.measured_data import DATA, needs_data
from test.helpers.reference import json_coefficients

START, PERIOD = 1_770_000_000 * 10**9, 50_000_000
SIGNALS = ("--inputs", "/command:drive.volts", "--output", "/joints:velocity[left]", "--taps", 2)


def write_bag(path, kind="mcap", skew=0, compression=None, span=(0, 200), zero=False, stray=None):
    """A command of a custom type, and joints in changing order: left = 2 u(t) + 0.5 u(t - 1)."""
    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("float32 volts\nstring mode", "lab/msg/Drive"))
    store.register(get_types_from_msg("lab/Drive drive\nfloat64[] burst", "lab/msg/Command"))
    types = store.types
    if kind == "ros1":
        writer, encode = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer, encode = rosbag2.Writer(path, version=9, storage_plugin=plugin), store.serialize_cdr
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    volts = np.random.default_rng(0).standard_normal(400).astype(np.float32).tolist()
    with writer:
        command = writer.add_connection("/command", "lab/msg/Command", typestore=store)
        joints = writer.add_connection("/joints", "sensor_msgs/msg/JointState", typestore=store)
        for k in range(*span):
            now = START + k * PERIOD
            drive = types["lab/msg/Drive"](volts[k], "auto")
            message = types["lab/msg/Command"](drive, volts[k] + np.array([1.0, -1.0]))
            writer.write(command, now, encode(message, command.msgtype))
            stamp = 0 if zero else 5 if k == stray else now + skew
            time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
            header = types["std_msgs/msg/Header"](*[k] * (kind == "ros1"), time, "")
            order = slice(None, None, 1 if k % 3 else -1)
            velocity = np.array([2 * volts[k] + 0.5 * volts[k - 1], 7.0][order])
            message = types[joints.msgtype](
                header, ["left", "right"][order], np.empty(0), velocity, np.empty(0)
            )
            writer.write(joints, now, encode(message, joints.msgtype))
    return path


def assert_identified(model, samples=139):
    np.testing.assert_allclose(json_coefficients(model), [2, 0.5], atol=1e-9)
    assert (model["sample_time"], model["samples"]) == (0.05, samples)


@pytest.mark.parametrize(
    ("kind", "compression", "part"),
    [
        ("mcap", None, "."),
        ("mcap", None, "bag.mcap"),
        ("mcap", None, "metadata.yaml"),
        ("mcap", "STORAGE", "."),
        ("mcap", "FILE", "."),
        ("mcap", "FILE", "bag.mcap.zstd"),
        ("sqlite3", None, "."),
        ("sqlite3", None, "bag.db3"),
        ("sqlite3", "MESSAGE", "."),
        ("sqlite3", "FILE", "."),
    ],
)
def test_each_kind_of_bag_gives_the_plant(kind, compression, part, misoid, tmp_path):
    bag = write_bag(tmp_path / "bag", kind, compression=compression)
    assert_identified(misoid.json("fit", bag / part, *SIGNALS))


def test_ros1_bags_and_their_splits_give_the_plant(misoid, tmp_path):
    assert_identified(misoid.json("fit", write_bag(tmp_path / "a.bag", "ros1"), *SIGNALS))
    write_bag(tmp_path / "b.bag", "ros1", span=(200, 400))
    assert_identified(misoid.json("fit", tmp_path, *SIGNALS), samples=279)


def test_a_split_bag_that_lost_its_metadata_is_read_whole(misoid, tmp_path):
    for number, span in enumerate([(0, 80), (80, 200)]):
        part = write_bag(tmp_path / f"part{number}", span=span)
        next(part.glob("*.mcap")).rename(tmp_path / f"bag_{number}.mcap")
    assert_identified(misoid.json("fit", tmp_path, *SIGNALS))


@pytest.mark.parametrize(
    ("fault", "warning"),
    [
        ({"skew": -3 * 10**9}, "/joints: header stamps are 3.00 s behind"),
        ({"zero": True}, "are zero"),
    ],
)
def test_bad_stamps_give_way_to_receive_time_with_a_warning(fault, warning, misoid, tmp_path):
    assert_identified(misoid.json("fit", write_bag(tmp_path / "bag", **fault), *SIGNALS))
    assert warning in misoid.err


@pytest.mark.parametrize(("clock", "expected"), [("auto", [0, 2]), ("receive", [2, 0.5])])
def test_near_stamps_are_believed_unless_told_otherwise(clock, expected, misoid, tmp_path):
    bag = write_bag(tmp_path / "bag", skew=PERIOD)
    model = misoid.json("fit", bag, *SIGNALS, "--taps", 3, "--clock", clock)
    np.testing.assert_allclose(json_coefficients(model)[:2], expected, atol=1e-9)


def test_one_stamp_from_1970_is_left_out(misoid, tmp_path):
    assert_identified(misoid.json("fit", write_bag(tmp_path / "bag", stray=180), *SIGNALS))
    assert "1 messages with stray stamps" in misoid.err


def test_an_array_of_samples_is_spread_over_time(misoid, tmp_path):
    fleet = tmp_path / "fleet.yaml"
    fleet.write_text(
        "rate: 20\noutput: /joints:velocity[left]\n"
        "inputs: {u: {topic: /command, field: 'burst[:]', sample_rate: 40, taps: 3}}"
    )
    model = misoid.json("fit", write_bag(tmp_path / "bag", skew=-PERIOD // 2), "--config", fleet)
    np.testing.assert_allclose(json_coefficients(model), [2, 0.5, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ("/comand:drive.volts", "no topic '/comand'; did you mean '/command'"),
        ("/command:drive.volt", "did you mean 'drive.volts'"),
        ("/command:drive.mode", "'drive.mode' is not a number"),
        ("/command:drive", "is not a number; choose from 'drive.volts'"),
        ("/command:burst", "is not a number; choose from 'burst[0]', 'burst[1]'"),
        ("/joints:velocity[2]", "is not in the message"),
        ("/joints:velocity[lfet]", "did you mean 'velocity[left]'"),
        ("volts", "a signal is /topic:field"),
    ],
)
def test_a_wrong_signal_is_answered_with_the_right_ones(signal, message, misoid, tmp_path):
    assert message in misoid.refusal(
        "fit", write_bag(tmp_path / "bag"), *SIGNALS, "--inputs", signal
    )


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1"])
def test_a_damaged_bag_gives_its_whole_part_and_is_left_alone(kind, misoid, tmp_path):
    bag = write_bag(tmp_path / ("a.bag" if kind == "ros1" else "bag"), kind)
    file = bag if kind == "ros1" else next(bag.glob("bag.*"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    before = {each: each.read_bytes() for each in tmp_path.rglob("*") if each.is_file()}
    model = misoid.json("fit", bag, *SIGNALS)
    np.testing.assert_allclose(json_coefficients(model), [2, 0.5], atol=1e-6)
    assert any("damaged" in each for each in model["warnings"])
    assert {each: each.read_bytes() for each in tmp_path.rglob("*") if each.is_file()} == before


@pytest.mark.parametrize(
    ("kind", "compression"),
    [("mcap", None), ("mcap", "STORAGE"), ("mcap", "FILE"), ("sqlite3", None), ("ros1", None)],
)
def test_a_bag_cut_at_any_byte_gives_the_plant_or_a_clear_error(
    kind, compression, misoid, tmp_path
):
    bag = write_bag(tmp_path / ("a.bag" if kind == "ros1" else "bag"), kind, 0, compression)
    file = bag if kind == "ros1" else next(bag.glob("bag.*"))
    whole = file.read_bytes()
    for size in np.random.default_rng(0).integers(0, len(whole), 25):
        file.write_bytes(whole[:size])
        if misoid("fit", bag, *SIGNALS, "--json"):
            assert misoid.err.count("\n") == 1
            continue
        model = json.loads(misoid.out)
        np.testing.assert_allclose(json_coefficients(model), [2, 0.5], atol=1e-4)
        assert model["samples"] == 139 or any("damaged" in each for each in model["warnings"])


def test_inspect_lists_signals_and_drafts_a_fleet_that_fits(misoid, tmp_path):
    bag, fleet = write_bag(tmp_path / "bag", skew=10**9), tmp_path / "fleet.yaml"
    found = {e["signal"]: e for e in misoid.json("inspect", bag, "--save", fleet, *SIGNALS[:4])}
    left = found["/joints:velocity[left]"]
    assert (left["rate"], left["gaps"], left["skew"]) == (20, 0, 1)
    assert "/command:drive.mode" not in found
    assert_identified(misoid.json("fit", bag, "--config", fleet, "--taps", 2))
    assert "exists" in misoid.refusal("inspect", bag, "--save", fleet)


@needs_data
@pytest.mark.parametrize("kind", ["mcap", "sqlite3"])
def test_the_turtlebot_bags_fit_and_warn_of_the_skew(kind, misoid):
    model = misoid.json(
        "fit", DATA / "turtlebot3" / kind, "--config", ROOT / "config/turtlebot3.yaml"
    )
    assert model["fit"]["holdout"] >= 88
    assert "/joint_states: header stamps are 0.77 s ahead" in misoid.err


@needs_data
def test_the_turtlebots_wheel_position_gives_the_gain_of_its_velocity(misoid):
    def gain(field, *options):
        inputs = "/cmd_vel:twist.linear.x,/cmd_vel:twist.angular.z"
        words = ("--inputs", inputs, "--output", f"/joint_states:{field}[wheel_right_joint]")
        model = misoid.json("fit", DATA / "turtlebot3/mcap", *words, "--rate", 20, *options)
        link = next(iter(model["inputs"].values()))
        return link["gain"], 1.96 * link["gain_stderr"]

    options = ("--transform", "output=derivative", "--scale", "output=0.033")
    derived, interval = gain("position", *options)
    assert abs(derived - gain("velocity")[0]) < interval < 0.25 * derived  # It only rises.


@needs_data
def test_the_husky_bag_fits(misoid):
    odom = "/husky_velocity_controller/odom:twist.twist"
    signals = (
        "--inputs",
        f"{odom}.linear.x,{odom}.angular.z",
        "--output",
        "/imu/data:angular_velocity.y",
    )
    model = misoid.json("fit", DATA / "husky/husky.bag", *signals, "--taps", 5)
    assert model["fit"]["holdout"] >= 62
    assert "sampling at 10 Hz" in misoid.err


def test_a_json_channel_is_named_and_is_no_damage(misoid, tmp_path):
    store = get_typestore(Stores.ROS2_JAZZY)
    with rosbag2.Writer(
        tmp_path / "b", version=9, storage_plugin=rosbag2.StoragePlugin.MCAP
    ) as bag:
        notes = bag.add_connection(
            "/notes", "Note", msgdef="{}", rihs01="none", serialization_format="json"
        )
        speed = bag.add_connection("/speed", "std_msgs/msg/Float64", typestore=store)
        for k in range(20):
            bag.write(notes, START + k * PERIOD, b'{"text": "hello"}')
            message = store.types[speed.msgtype](float(k))
            bag.write(speed, START + k * PERIOD, store.serialize_cdr(message, speed.msgtype))
    file = tmp_path / "run.mcap"
    # The library cannot write a definition in another language, so a name of one length stands in.
    written = (tmp_path / "b/b.mcap").read_bytes()
    file.write_bytes(written.replace(b"Note\7\0\0\0ros2msg", b"Note\7\0\0\0jsonsch"))
    assert misoid("inspect", file) == 0
    assert "/notes: its messages are JSON" in misoid.out and "/speed:data" in misoid.out
    assert "damaged" not in misoid.err
    file.write_bytes(file.read_bytes()[:-30])
    assert misoid("inspect", file) == 0 and "damaged" in misoid.err


def test_one_skew_of_many_topics_is_told_once_and_not_of_static_frames(misoid, tmp_path):
    bag = BagWriter()
    for k in range(40):
        for topic in ("/a", "/b"):
            fields = {"temperature": float(k)}
            bag.add(topic, "sensor_msgs/Temperature", k / 20, fields, START / 1e9 + k / 20 + 2)
    for k in range(2):
        bag.add("/tf_static", "tf2_msgs/TFMessage", k, {"transforms": [{}]}, START / 1e9 - 200)
    assert misoid("inspect", bag.save(tmp_path / "bag")) == 0
    assert misoid.err.count("\n") == 1 and "/a, /b: header stamps are 2.00 s ahead" in misoid.err


@pytest.mark.parametrize(
    ("topic", "kind", "field", "rate"),
    [
        ("/throttle", "std_msgs/Float64", "data", 20),
        ("/lever", "lab/Steering", "angle", 20),
        ("/heater_cmd", "sensor_msgs/Temperature", "temperature", 20),
        ("/ambient", "sensor_msgs/Temperature", "temperature", 2),
    ],
)
def test_a_slow_sensor_limits_the_rate_and_a_command_does_not(
    topic, kind, field, rate, misoid, tmp_path, rng
):
    bag, slow = BagWriter(), rng.normal(size=60)
    bag.add_each(topic, kind, np.arange(60) / 2, lambda k: {field: slow[k]})
    bag.add_each(
        "/y", "std_msgs/Float64", np.arange(600) / 20, lambda k: {"data": slow[(k - 2) // 10]}
    )
    signals = "--inputs", f"{topic}:{field}", "--output", "/y", "--taps", 3
    assert misoid.json("fit", bag.save(tmp_path / "bag"), *signals)["sample_time"] == 1 / rate


def test_an_output_that_arrives_after_its_stamps_keeps_that_lateness(misoid, tmp_path):
    bag = write_bag(tmp_path / "bag", skew=-PERIOD // 2)
    words = ("--inputs", "/command:drive.volts", "--output", "/joints:velocity[left]")
    (link,) = misoid.json("fit", bag, *words)["inputs"].values()
    assert link["lateness"] == pytest.approx(PERIOD / 2e9, abs=1e-3)
