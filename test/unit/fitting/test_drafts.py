"""`misoid inspect --save` chooses from evidence, and its unedited file gives the plant."""

import numpy as np
import pytest
from scipy.signal import lfilter

from misoid_nodes.config.document import load_fleet
from misoid_nodes.config.names import Role, role_of
from misoid_nodes.simulation.robots import Arm, Base, Driver
from test.helpers import robot_bags
from test.helpers.bag_writer import BagWriter
from test.helpers.marks import more, thorough
from test.helpers.measured_data import DATA, needs_data

TIMES = np.arange(600) / 20


def steps(rng, count=600, hold=6):
    return rng.normal(size=count // hold + 1).repeat(hold)[:count]


def plant(command, rng, pole=0.5):
    """A gain of 2, a little late."""
    output = lfilter([0, 0, 2 * (1 - pole)], [1, -pole], command)
    return output + 0.02 * rng.normal(size=len(command))


class Drafted:
    def __init__(self, misoid, data, fleet, *options):
        assert misoid("inspect", data, "--save", fleet, *options) == 0, misoid.err
        self.said, self.text = misoid.err, fleet.read_text()
        self.problems = load_fleet(fleet, live=False).problems
        problem = self.problems[0]
        self.output, self.inputs = problem.output, problem.inputs
        self.sources = [*(each.signal.source for each in self.inputs), self.output.source]
        self.model = misoid.json("fit", data, "--config", fleet)
        models = self.model.get("outputs", {"": self.model})
        self.models = {each.output.source: models[each.name] for each in self.problems}
        self.model = self.models[self.output.source]
        self.gains = [each["gain"] for each in self.model["inputs"].values()]

    def assert_plant(self, *sources):
        assert self.sources == list(sources) and len(self.problems) == 1
        assert self.gains == [pytest.approx(2, rel=0.05)]
        assert "--inputs and --output" not in self.said


@pytest.fixture
def drafted(misoid, tmp_path):
    """Takes a bag's writer or its path, or a table's columns."""

    def drafted(data, *options):
        if isinstance(data, BagWriter):
            data = data.save(tmp_path / "bag")
        elif isinstance(data, dict):
            rows, header, data = (
                np.transpose([*data.values()]),
                ",".join(data),
                tmp_path / "log.csv",
            )
            np.savetxt(data, rows, "%.9g", ",", header=header, comments="")
        return Drafted(misoid, data, tmp_path / "fleet.yaml", *options)

    return drafted


@pytest.mark.parametrize(
    ("name", "kind", "role"),
    [
        ("/cmd_vel:linear.x", "", Role.COMMAND),
        ("/drive:drive.speed", "ackermann_msgs/msg/AckermannDriveStamped", Role.COMMAND),
        ("/pid/controller_state:dof_states[id].output", "", Role.COMMAND),
        ("/pid/controller_state:dof_states[id].feedback", "", Role.MEASUREMENT),
        ("/pid/controller_state:dof_states[id].error", "", Role.NONE),
        ("/arm/controller_state:reference.positions[a]", "", Role.REFERENCE),
        ("/data/values:values[command_interface.a/effort]", "", Role.COMMAND),
        ("/data/values:values[command_interface.a/effort.is_limited]", "", Role.NONE),
        ("/steering_cmd:stamp.nanosec", "", Role.NONE),
        ("/goal:pose.position.x", "visualization_msgs/msg/Marker", Role.NONE),
        ("/tf_static:transforms[a].transform.rotation.yaw", "tf2_msgs/msg/TFMessage", Role.NONE),
        ("leftPwm", "", Role.COMMAND),
        ("velocity", "", Role.MEASUREMENT),
        ("column2", "", Role.UNKNOWN),
    ],
)
def test_names_and_types_say_what_a_signal_is(name, kind, role):
    assert role_of(name, kind) is role


def test_columns_are_chosen_by_what_drives_what_and_not_by_place(drafted, rng):
    command = steps(rng)
    speed = plant(command, rng)
    columns = {"time": TIMES, "speed": speed, "fan_cmd": steps(rng), "speed_cmd": command}
    columns |= {"echo": np.roll(command, 1), "angle": speed.cumsum(), "battery_v": 12 - TIMES / 90}
    draft = drafted(columns)
    draft.assert_plant("speed_cmd", "speed")
    assert "add next to nothing: fan_cmd" in draft.text and "#   angle" in draft.text


@pytest.mark.parametrize("order", [1, -1])
def test_without_names_the_trial_tells_cause_from_effect(order, drafted, rng):
    command = steps(rng)
    signals = [("c1", command), ("c2", np.arange(600)), ("c3", plant(command, rng))][::order]
    drafted({"time": TIMES, **dict(signals)}).assert_plant("c1", "c3")


def test_a_position_is_drafted_as_itself_unwrapped(drafted, rng):
    command = 1 + steps(rng)
    heading = np.angle(np.exp(1j * plant(command, rng).cumsum() / 20))
    draft = drafted({"time": TIMES, "turn_cmd": command, "heading": heading})
    draft.assert_plant("turn_cmd", "heading")
    assert (draft.output.transform, draft.model["integrators"]) == ("unwrap", 1)


def test_a_slow_plant_is_drafted_at_a_rate_that_suits_it(drafted, rng):
    command = steps(rng, 15_000, 750)
    speed = plant(command, rng, np.exp(-1 / 750))
    draft = drafted({"tick": 4 * np.arange(15_000) + 1, "pwm": command, "speed": speed})
    draft.assert_plant("pwm", "speed")
    assert draft.model["sample_time"] == 0.05 and "slow for the data's 250" in draft.text


def test_a_table_without_time_is_given_no_rate(drafted, rng):
    command = steps(rng)
    draft = drafted({"command": command, "speed": plant(command, rng)})
    assert "\nrate:" not in draft.text and "no time column" in draft.said
    assert draft.model["sample_time"] is None


@pytest.mark.parametrize("names", [("effort_cmd", "speed"), ("Output", "Input")])
def test_a_controllers_command_gets_its_setpoint_as_reference(names, drafted, rng):
    setpoint, load = steps(rng, 2000, 20), lfilter([0.05], [1, -0.9], rng.normal(size=2000))
    command, speed, state = np.zeros(2000), np.zeros(2000), 0.0
    for k in range(1, 2000):
        state = 0.8 * state + 0.4 * command[k - 1]
        speed[k] = state + load[k]
        command[k] = 1.5 * (setpoint[k] - speed[k])
    columns = {"time": np.arange(2000) / 20, "Setpoint": setpoint}
    draft = drafted(columns | dict(zip(names, (command, speed), strict=True)))
    draft.assert_plant(*names)
    assert [each.source for each in draft.inputs[0].references] == ["Setpoint"]


def test_weak_evidence_is_told_with_a_question(drafted, rng):
    draft = drafted({"time": TIMES, "command": steps(rng), "speed": rng.normal(size=600)})
    assert all("evidence is weak" in text for text in (draft.said, draft.text))


def test_the_users_signals_are_kept(drafted, rng):
    command = steps(rng)
    speed = plant(command, rng)
    columns = {"time": TIMES, "command": command, "speed": speed, "current": speed / 2}
    assert drafted(columns, "--output", "current").sources == ["command", "current"]


def test_each_driven_output_is_drafted_but_no_integral_of_one(drafted, rng):
    left, right = steps(rng), steps(rng)
    speed, turn = plant((left + right) / 2, rng), plant(right - left, rng)
    columns = {"time": TIMES, "left_cmd": left, "right_cmd": right, "speed": speed}
    columns |= {"heading": turn.cumsum(), "distance": speed.cumsum(), "voltage": steps(rng, hold=1)}
    draft = drafted(columns)
    gains = {n: [e["gain"] for e in own["inputs"].values()] for n, own in draft.models.items()}
    assert gains == {
        "speed": pytest.approx([1, 1], rel=0.05),
        "heading": pytest.approx([-40, 40], rel=0.05),
    }


def test_several_outputs_can_be_named(drafted, rng):
    command = steps(rng)
    columns = {"time": TIMES, "command": command, **{n: plant(command, rng) for n in "abc"}}
    assert list(drafted(columns, "--output", "c,a").models) == ["c", "a"]


def test_among_many_commands_each_output_gets_its_own(drafted, rng):
    commands = {f"cmd_{name}": steps(rng) for name in "abcde"}
    speeds = {f"speed_{name[-1]}": plant(each, rng) for name, each in commands.items()}
    draft = drafted({"time": TIMES, **commands, **speeds})
    found = {name: list(each["inputs"]) for name, each in draft.models.items()}
    assert found == {f"speed_{name}": [f"cmd_{name}"] for name in "abcde"}


def test_a_far_slower_output_is_left_to_a_fleet_of_its_own(drafted, rng):
    command = steps(rng, 15_000, 750) + steps(rng, 15_000)
    columns = {"time": np.arange(15_000) / 250, "pwm": command, "speed": plant(command, rng)}
    draft = drafted(columns | {"temperature": 5 * plant(command, rng, np.exp(-1 / 750))})
    assert list(draft.models) == ["speed"] and "also drive temperature" in draft.said


def test_stamps_and_counters_in_a_message_are_never_drafted(drafted, rng):
    bag, command = BagWriter(), steps(rng)
    for topic, values in (("/steering_cmd", command), ("/steering", plant(command, rng))):
        bag.add_each(topic, "lab/Steering", TIMES, lambda k, v=values: {"count": k, "angle": v[k]})
    drafted(bag).assert_plant("/steering_cmd:angle", "/steering:angle")


def test_a_command_that_is_released_gets_its_timeout(drafted, rng):
    bag, command, sent = BagWriter(), 2 + steps(rng), np.arange(600) % 60 < 36
    acting = np.where(sent, command, np.where(np.arange(600) % 60 < 41, np.nan, 0))
    acting[np.isnan(acting)] = command[35::60].repeat(5)
    speed = plant(acting, rng)
    bag.add_each("/cmd", "std_msgs/Float64", TIMES[sent], lambda k: {"data": command[sent][k]})
    bag.add_each("/speed", "std_msgs/Float64", TIMES, lambda k: {"data": speed[k]})
    draft = drafted(bag)
    draft.assert_plant("/cmd:data", "/speed:data")
    assert (draft.inputs[0].signal.timeout, draft.inputs[0].signal.after_timeout) == (0.3, 0)


def test_commands_alone_are_no_plant(misoid, tmp_path, rng):
    bag, command = BagWriter(), steps(rng)
    twist = lambda k: {"linear": {"x": command[k]}, "angular": {"z": -command[k]}}  # noqa: E731
    bag.add_each("/cmd_vel", "geometry_msgs/Twist", TIMES, twist)
    said = misoid.refusal("inspect", bag.save(tmp_path / "bag"), "--save", tmp_path / "fleet.yaml")
    assert "only commands vary" in said


# What each output's gains are, from the first command and from the second.
ROBOTS = {
    "base": {
        "/odom:twist.twist.linear.x": (1, 0),
        "/odom:twist.twist.angular.z": (0, 1),
        "/joint_states:velocity[wheel_right_joint]": (30.3, 2.42),
        "/joint_states:velocity[wheel_left_joint]": (30.3, -2.42),
    },
    "arm": {
        "/joint_states:position[shoulder_joint]": (0.91, 0),
        "/joint_states:position[elbow_joint]": (0, 0.96),
    },
}


@pytest.mark.parametrize(
    ("name", "seed"), [more("base", 0), ("arm", 0), *(more(n, s) for n in ROBOTS for s in (1, 2))]
)
def test_all_that_a_simulated_robot_publishes_gives_its_model(name, seed, drafted):
    robot = Base() if name == "base" else Arm()
    draft = drafted(robot_bags.record(robot, Driver(seed, mix=["cruising"]), 40))
    assert set(draft.models) >= set(ROBOTS[name])
    repeats = ("/tf", "velocity" if name == "arm" else "position")
    assert not [source for source in draft.models if any(word in source for word in repeats)]
    for source, truth in ROBOTS[name].items():
        for link, gain in zip(draft.models[source]["inputs"].values(), truth, strict=True):
            unsure = 0 if gain else 2 * link["gain_stderr"]
            assert link["gain"] == pytest.approx(gain, abs=max(0.08 * max(truth), unsure))
        assert draft.models[source]["fit"]["holdout"] > 75


@needs_data
@thorough
def test_a_real_turtlebot_is_drafted_from_its_commands_to_its_wheels(drafted):
    draft = drafted(DATA / "turtlebot3/mcap")
    assert draft.sources[:2] == ["/cmd_vel:twist.linear.x", "/cmd_vel:twist.angular.z"]
    for side in ("left", "right"):
        assert draft.models[f"/joint_states:velocity[wheel_{side}_joint]"]["fit"]["holdout"] > 85


@needs_data
@thorough
def test_outputs_whose_resonance_the_trial_cannot_follow_are_all_drafted(drafted):
    assert list(drafted(DATA / "networks/mirror.csv").models) == ["y1", "y2", "y3"]


@needs_data
def test_a_real_husky_has_no_commands_and_the_draft_says_so(drafted):
    draft = drafted(DATA / "husky/husky.bag")
    assert "No command is recorded" in draft.said and all("angular" in e for e in draft.sources)


def test_times_of_a_doubtful_unit_give_no_rate(drafted, rng):
    command = steps(rng)
    draft = drafted({"tick": 10 * np.arange(600), "pwm": command, "rpm": plant(command, rng)})
    assert "\nrate:" not in draft.text and "--time-unit" in draft.text
    assert draft.model["inputs"]["pwm"]["verdict"] == "suspect data"


@pytest.mark.parametrize("commanded", [True, False])
def test_a_trajectory_that_is_passed_on_is_no_feedback(commanded, drafted, rng):
    wanted = lfilter([0.01], np.poly([0.9, 0.9]), steps(rng, hold=30))
    bag, reached = BagWriter(), lfilter([0, 0, 1], [1, -0.5], wanted) + 1e-4 * rng.normal(size=600)

    def state(k):
        return {
            "joint_names": ["a"],
            "reference": {"positions": [wanted[k]], "velocities": [wanted[k] - wanted[k - 1]]},
            "output": {"positions": [wanted[k]] * commanded},
            "feedback": {"positions": [reached[k]]},
        }

    bag.add_each(
        "/arm_controller/state", "control_msgs/JointTrajectoryControllerState", TIMES, state
    )
    draft = drafted(bag)
    assert draft.gains == [pytest.approx(2, rel=0.05)] and not draft.inputs[0].references


def test_keys_that_each_act_for_a_second_get_that_timeout(drafted, misoid, tmp_path, rng):
    bag, acting = BagWriter(), np.zeros(600)
    for row in np.sort(rng.choice(600, 35, replace=False)):
        acting[row : row + 20] = key = rng.choice([-2.0, 1.0, 2.0])
        bag.add("/cmd", "std_msgs/Float64", TIMES[row], {"data": key})
    speed = plant(acting, rng)
    bag.add_each("/speed", "std_msgs/Float64", TIMES, lambda k: {"data": speed[k]})
    draft = drafted(bag)
    draft.assert_plant("/cmd:data", "/speed:data")
    assert draft.inputs[0].signal.timeout == 1
    misoid("fit", tmp_path / "bag", "--inputs=/cmd", "--output=/speed")
    assert "--timeout 1 --after-timeout 0" in misoid.err


def test_an_encoders_count_is_unwrapped_at_its_size(drafted, rng):
    command = 60 + 40 * steps(rng)
    draft = drafted(
        {"time": TIMES, "pwm": command, "count": plant(command, rng).cumsum() // 1 % 4096}
    )
    assert (draft.output.transform, draft.output.period) == ("unwrap", 4096)
    assert draft.gains == [pytest.approx(2 * 20, rel=0.05)]
