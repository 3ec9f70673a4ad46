"""What misoid's nodes ask of Fast DDS."""

import os

import pytest
from bench import nodes_of, threads_of

from misoid_nodes.ros.setup.environment import look_up_no_types

VARIABLE = "FASTDDS_DEFAULT_PROFILES_FILE"


def test_nodes_look_up_no_types_and_still_hear_a_robot_that_does(bench, monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)  # The tests' own, which they would inherit.
    bench.robot()
    fleet = bench.up()
    bench.until(lambda: bench.samples > 0)
    for pid in nodes_of(fleet).values():
        threads = threads_of(pid)
        assert threads and not [name for name in threads if name.startswith("dds.tls")]


@pytest.mark.parametrize("variable", [VARIABLE, "FASTRTPS_DEFAULT_PROFILES_FILE"])
def test_a_profile_that_the_user_has_named_is_kept(variable, monkeypatch):
    monkeypatch.setattr(os, "environ", {variable: "robot.xml"})
    look_up_no_types()
    assert os.environ == {variable: "robot.xml"}


def test_a_profile_in_the_working_directory_is_kept(tmp_path, monkeypatch):
    (tmp_path / "DEFAULT_FASTDDS_PROFILES.xml").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {})
    look_up_no_types()
    assert not os.environ
