"""What misoid's nodes ask of Fast DDS."""

import os

import pytest

from misoid_nodes.ros.environment import configure_fast_dds

PROFILES = ["FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"]
TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"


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
