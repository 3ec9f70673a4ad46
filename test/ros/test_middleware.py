"""What misoid's nodes ask of Fast DDS."""

import os
import re

import pytest

from misoid_nodes.ros.setup.environment import configure_fast_dds
from test.helpers.bench import nodes_of, threads_of

PROFILES = ["FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"]
TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"


def test_nodes_take_no_shared_memory_and_no_types_and_still_hear_a_robot_that_does(
    bench, monkeypatch
):
    for variable in (*PROFILES, TRANSPORTS):  # The tests' own, which they would inherit.
        monkeypatch.delenv(variable, raising=False)
    bench.robot()
    fleet = bench.up()
    bench.until(lambda: bench.samples > 0)
    for pid in nodes_of(fleet).values():
        threads = threads_of(pid)
        assert threads and not [name for name in threads if re.match(r"dds\.(tls|shm\.\d)", name)]
    assert "deprecated" not in bench.log


@pytest.mark.parametrize("variable", [*PROFILES, TRANSPORTS])
def test_what_the_user_has_chosen_is_kept(variable, monkeypatch):
    monkeypatch.setattr(os, "environ", {variable: "robot.xml"})
    configure_fast_dds()
    assert os.environ == {variable: "robot.xml"}


def test_a_profile_in_the_working_directory_is_kept(tmp_path, monkeypatch):
    (tmp_path / "DEFAULT_FASTDDS_PROFILES.xml").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {})
    configure_fast_dds()
    assert not os.environ
