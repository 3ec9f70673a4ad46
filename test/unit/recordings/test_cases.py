"""The recordings of ../shared/cases. The other tests here make small ones of the same kinds."""

import hashlib

import pytest

from test.helpers.measured_data import DATA

CASES = DATA.parent / "cases"
pytestmark = pytest.mark.skipif(not CASES.is_dir(), reason="../shared/cases is absent")
TWIST = "/speed:twist.linear.x"
PLANTS = {
    "tf_frames": ("--output", "/tf:transforms[base_link].transform.translation.x"),
    "joints_two_publishers": ("--output", "/joint_states:velocity[wheel]"),
    "sim_time": ("--output", TWIST),
    "bursts_stamped": ("--output", TWIST),
    "mixed_clocks": ("--output", TWIST, "--clock", "receive"),
    "teleop_release": ("--timeout", 0.5, "--after-timeout", 0),
    "wrapping_output": ("--output", "angle", "--transform", "output=unwrap"),
    "dynamic_joint_state": (
        "--output",
        "/dynamic_joint_states:interface_values[right_wheel].values[velocity]",
    ),
    "humble_custom_type": ("--output", "/speed:speed", "--msg", "WheelState.msg"),
    "humble_range": ("--output", "/speed:range"),
    "ros1_active": ("--inputs", "/cmd_vel:data"),
    "rigol_csv": ("--inputs", "CH1", "--output", "CH2"),
    "header_newline": ("--inputs", "command (V)", "--output", "speed (m/s)"),
    "px4_ulog": (
        "--inputs",
        "/vehicle_rates_setpoint:roll",
        "--output",
        "/vehicle_angular_velocity:xyz[0]",
    ),
}
PLAIN = """time_microseconds time_millis time_restarts time_wrap16 time_sec_nanosec db3_wal
idle_holdout service_event blank_storage_id mcap_cut_off labview_lvm time_durations several_files
excel_xlsx matlab_mat"""
PLANTS |= dict.fromkeys(PLAIN.split(), ())


def words(case):
    files = sorted((CASES / case).iterdir())
    if any(each.suffix in (".mcap", ".db3", ".active") for each in files):
        data = files if case == "ros1_active" else [CASES / case]
        return (*data, "--inputs", "/cmd_vel:linear.x", "--output", "/speed:data", "--taps", 10)
    return (*files, "--inputs", "command", "--output", "speed", "--taps", 10)


def digests(case):
    return {each.name: hashlib.md5(each.read_bytes()).digest() for each in (CASES / case).iterdir()}


@pytest.mark.parametrize("case", PLANTS)
def test_the_plant_is_found(case, misoid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "WheelState.msg").write_text(
        "std_msgs/Header header\nfloat64 speed\nfloat64 current"
    )
    before = digests(case)
    model = misoid.json("fit", *words(case), *PLANTS[case])
    (each,) = model["inputs"].values()
    assert (each["gain"], model["sample_time"]) == (
        pytest.approx(2, rel=0.05),
        pytest.approx(0.05, rel=1e-3),
    )
    assert each["dead_time"] == pytest.approx(0.1, abs=0.051)
    assert each["verdict"] == "good" and model["samples"] >= 380
    assert digests(case) == before


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("tf_frames", ("--output", "/tf:transforms[0].transform.translation.x"), "[base_link]"),
        ("joints_two_publishers", ("--output", "/joint_states:velocity[0]"), "velocity[wheel]"),
        ("two_publishers_zeros", (), "two publishers"),
        ("bursts_unstamped", (), "bursts every 0.2"),
        ("mixed_clocks", ("--output", TWIST), "clock: receive"),
        ("teleop_release", (), "timeout: 0.5 and after_timeout: 0"),
        ("wrapping_output", ("--output", "angle"), "transform: [unwrap]"),
        ("humble_custom_type", ("--output", "/speed:speed"), "--msg"),
    ],
)
def test_what_is_ambiguous_gets_a_message_and_is_not_good(case, options, message, misoid):
    misoid("fit", *words(case), *options)
    assert message in misoid.err and "good" not in misoid.out


@pytest.mark.parametrize(
    ("case", "listed"),
    [
        ("tf_frames", "transforms[base_link]"),
        ("joints_two_publishers", "velocity[gripper]"),
        ("dynamic_joint_state", "interface_values[right_wheel].values[velocity]"),
        ("humble_custom_type", "/speed: the bag does not define"),
        ("service_event", "_service_event: "),
        ("humble_range", "/speed:range"),
        ("rigol_csv", "CH2"),
    ],
)
def test_inspect_accounts_for_every_topic(case, listed, misoid):
    assert misoid("inspect", words(case)[0], "--all") == 0
    assert listed in misoid.out
