"""Fleet files, and the nodes that they ask for."""

import re
from dataclasses import replace

import pytest

from misoid_nodes import InputError
from misoid_nodes.config import schema
from misoid_nodes.config.document import load_fleet
from misoid_nodes.config.nodes import node_settings, plan_nodes, read_parameters
from misoid_nodes.simulation.example import Example
from test.helpers import ROOT

FLEET = """\
rate: 20
sigma: 5e-06
output: {topic: /joint_states, field: "velocity[1]"}
inputs:
  on:  # 20 °C
    topic: /cmd_vel
    field: twist.linear.x
    taps: 10
  y: {topic: /turn, taps: 4, delay: 1}
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "fleet.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_fleet(path)

    return load


def test_values_are_read_by_the_schema_and_not_by_yamls_guesses(load):
    fleet = load(FLEET)
    assert (fleet.rules.rate, fleet.rules.sigma, fleet.rules.method) == (20.0, 5e-6, "auto")
    assert [(e.module.name, e.module.taps, e.module.delay) for e in fleet.problem.inputs] == [
        ("on", 10, 0),
        ("y", 4, 1),
    ]
    assert (fleet.namespace, fleet.problem.inputs[1].signal.field) == ("/misoid", "data")


FORMS = {
    "byte-order mark": FLEET.encode("utf-8-sig"),
    "utf-16": FLEET.encode("utf-16"),
    "windows line ends": FLEET.replace("\n", "\r\n"),
    "old mac line ends": FLEET.replace("\n", "\r"),
    "document markers": f"%YAML 1.2\n---\n{FLEET}...\n---\n",
    "tabs between words": FLEET.replace("rate: 20", "rate:\t20\t# Hz"),
    "other numbers": FLEET.replace("20\n", "2e1\n")
    .replace("taps: 10", "taps: 010")
    .replace("4,", "'4.0',"),
    "empty values": FLEET + "method:\nmemory: null\n",
    "capitals": FLEET + "method: Auto\nerror_bars: Yes\n",
    "relative topic": FLEET.replace("/turn", "turn"),
    "short source": FLEET.replace(
        '{topic: /joint_states, field: "velocity[1]"}', "/joint_states:velocity[1]"
    ),
    "merge key": FLEET.replace("taps: 4,", "<<: {taps: 4, delay: 9},"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_fleet(form, load):
    assert load(FORMS[form]) == load(FLEET)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            FLEET.replace("taps: 4", "taps: 0"),
            "inputs.y.taps: got 0, expected a whole number from 1 to 4096",
        ),
        (FLEET.replace("taps: 4", "taps: 2.5"), "inputs.y.taps: got 2.5"),
        (
            FLEET.replace("taps: 4", "tabs: 4"),
            "inputs.y.tabs: unknown setting; did you mean 'taps'",
        ),
        (FLEET.replace("inputs", "Inputs"), "did you mean 'inputs'"),
        (FLEET.replace("rate: 20", ""), "rate: missing"),
        (FLEET.replace("rate: 20", "rate: 0,5"), "decimal point"),
        (FLEET.replace("rate: 20", "rate: .nan"), "rate: got .nan"),
        (FLEET.replace("rate: 20", "rate: [20]"), "rate: got"),
        (FLEET.replace("  y:", "  on:"), "line 9: on is given twice"),
        (FLEET.replace("  y:", "  left wheel:"), "got left wheel, expected ASCII letters"),
        (FLEET.replace("  y:", "  fusion:"), "is taken"),
        (FLEET.replace("  y:", "\ty:"), "line 9: .* indented with a tab"),
        (FLEET.encode("cp1252"), "save the file as UTF-8"),
        (FLEET.replace('"', ""), "line 3: not valid YAML.*quote"),
        (FLEET.replace("topic: /turn, ", ""), "inputs.y.topic: missing"),
        (FLEET.replace("[1]", "[:]"), "output.sample_rate"),
        (FLEET + "topology: all_to_all", "needs method: paper"),
        (FLEET + "memory: 0.1", "too few for 14 coefficients"),
        (FLEET + "format: 2", "format: got 2"),
        (FLEET + "---\n" + FLEET, "several YAML documents"),
        ("a: &a {<<: *a}", "not valid YAML"),
        ("", "expected a mapping"),
        (b"\x00\x01\x02\x00\x07binary", "is no text"),
    ],
    ids=lambda value: "" if len(value) > 90 else None,
)
def test_a_bad_file_is_refused_with_its_cause(content, message, load):
    with pytest.raises(InputError, match=message):
        load(content)


def test_the_shipped_files_load_and_the_papers_is_the_demos():
    fleets = {path.stem: load_fleet(path) for path in (ROOT / "config").glob("*.yaml")}
    assert set(fleets) == {"base", "building", "fleet", "paper", "turtlebot3"}
    assert fleets["paper"] == Example().fleet


def test_the_commented_file_has_every_setting_at_its_default(load):
    text = (ROOT / "config/fleet.yaml").read_text()
    assert set(re.findall(r"(?m)^[ #]*([a-z_]+):", text)) >= {*schema.FLEET, *schema.INPUT}
    whole = load(re.sub(r"(?m)^( *)# ([a-z_]+: \S+)$", r"\1\2", text))
    assert whole.rules == load(text).rules


@pytest.mark.parametrize(
    "extra", ["", "method: paper\ntopology: all_to_all\ntimeout: never\ngamma: 3"]
)
@pytest.mark.parametrize("grouping", ["", ", node: on"])
def test_each_node_reads_back_its_part_of_the_fleet_and_no_other_input(extra, grouping, load):
    fleet = load(FLEET.replace("delay: 1", "delay: 1" + grouping) + extra)
    carried = []
    for plan in plan_nodes(fleet):
        settings = node_settings(plan.role, read_parameters(plan.role, plan.parameters), plan.name)
        assert (settings.rules, settings.storage) == (fleet.rules, fleet.storage)
        assert settings.output in (None, replace(fleet.problem.output, host=""))
        assert all(each.node == plan.name for each in settings.inputs)
        carried += settings.inputs
    assert carried == [replace(e, signal=replace(e.signal, host="")) for e in fleet.problem.inputs]


@pytest.mark.parametrize(
    ("change", "same"),
    [
        (("velocity[1]", "velocity[0]"), False),
        (("/turn", "/steer"), False),
        (("taps: 4", "taps: 5"), False),
        (("delay: 1", "delay: 1, timeout: never"), False),
        (("rate: 20", "rate: 20\nclock: receive"), False),
        (("  y: {topic: /turn, taps: 4, delay: 1}", ""), False),
        (("rate: 20", "rate: 20\nmemory: 60\ndeadline: 2"), True),
        (("delay: 1", "delay: 1, host: robot"), True),
    ],
)
def test_what_changes_a_models_meaning_changes_every_nodes_identity(change, same, load):
    def identities(text):
        return [
            node_settings(p.role, read_parameters(p.role, p.parameters), p.name).identity
            for p in plan_nodes(load(text))
        ]

    pairs = zip(identities(FLEET), identities(FLEET.replace(*change)), strict=False)
    assert {before == after for before, after in pairs} == {same}


def test_a_host_starts_only_its_share(load):
    fleet = load(FLEET.replace("delay: 1", "host: robot"))
    shares = {
        host: [plan.name for plan in plan_nodes(fleet, host)] for host in ("", "main", "robot")
    }
    assert shares == {"": ["fusion", "on", "y"], "main": ["fusion", "on"], "robot": ["y"]}
    with pytest.raises(InputError, match="did you mean 'robot'"):
        plan_nodes(fleet, "robt")


def test_a_fleet_too_large_for_one_host_is_told_to_group(load):
    def fleet(grouping):
        inputs = "".join(f"  u{i}: {{topic: /u{i}{grouping(i)}}}\n" for i in range(100))
        return load(f"rate: 1\noutput: /y\ninputs:\n{inputs}")

    with pytest.raises(InputError, match="same `node:`"):
        plan_nodes(fleet(lambda i: ""))
    assert len(plan_nodes(fleet(lambda i: f", node: n{i % 10}"))) == 11
