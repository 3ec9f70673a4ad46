"""Each way of installing misoid, in a new environment and from outside the checkout.

These download packages and take minutes, so `make test` leaves them to `make test-installs`.
"""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from test.helpers import ROOT
from test.helpers.manual import blocks
from test.helpers.reference import json_coefficients

SIGNALS = "--inputs a,b --output y --taps 3"
# What ROS's python3-colcon-common-extensions adds to the parts that the [ros] extra brings.
COLCON = "colcon-bash colcon-output colcon-package-selection colcon-test-result"


class Shell:
    """Runs scripts in a new virtual environment, which inherits nothing of ROS or of ours."""

    def __init__(self, folder):
        self.folder, self.venv = folder, folder / "venv"
        inherited = ("ROS", "_ROS", "AMENT", "CMAKE", "COLCON", "LD_LIBRARY", "PYTHON", "MAKE")
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith(inherited)}
        path = [each for each in os.get_exec_path() if not each.startswith(sys.prefix)]
        self._environment |= {
            "PATH": os.pathsep.join([str(self.venv / "bin"), *path]),
            "XDG_CACHE_HOME": str(folder / "cache"),
            "ROS_HOME": str(folder / "ros"),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "PIP_NO_COMPILE": "0",  # pip reads this as its option's value: do not compile.
        }
        self(f"{sys.executable} -m venv venv; touch venv/COLCON_IGNORE")

    def __call__(self, script, status=0):
        result = subprocess.run(
            ["timeout", "--kill-after=10", "900", "bash", "-ec", script],
            cwd=self.folder,
            env=self._environment,
            capture_output=True,
            text=True,
        )
        assert result.returncode == status, result.stdout[-4000:] + result.stderr[-4000:]
        assert "Traceback" not in result.stderr
        return result

    def clone(self, target):
        """Make a repository of the checkout's files as they are now."""
        ignored = [line.strip("/") for line in (ROOT / ".gitignore").read_text().split()]
        ignore = shutil.ignore_patterns(".git", *ignored)
        shutil.copytree(ROOT, self.folder / target, ignore=ignore)
        author = "-c user.name=test -c user.email=test@misoid.example"
        self(f"cd {target}; git init -q; git add .; git {author} commit -qm test")

    def requirement(self, kind, extra=""):
        self.clone("misoid")
        if kind == "git":
            # Older versions of pip refuse a URL that has no host.
            return f"'misoid_nodes{extra} @ git+file://localhost{self.folder}/misoid'"
        self("pip wheel -q --no-deps ./misoid; rm -rf misoid")
        return f"'{next(self.folder.glob('*.whl'))}{extra}'"


@pytest.fixture
def shell(tmp_path, table):
    yield Shell(tmp_path)
    shutil.rmtree(tmp_path / "venv")


def assert_identified(text, plant):
    np.testing.assert_allclose(json_coefficients(json.loads(text)), plant.parameters, atol=0.01)


def assert_ros2_finds_the_package(prefix):
    for name in ("estimator", "fusion"):
        assert os.access(prefix / "lib/misoid_nodes" / name, os.X_OK)
    assert (prefix / "share/ament_index/resource_index/packages/misoid_nodes").is_file()
    for file in [*ROOT.glob("launch/*.py"), *ROOT.glob("config/*"), ROOT / "package.xml"]:
        installed = prefix / "share/misoid_nodes" / file.relative_to(ROOT)
        assert installed.read_text() == file.read_text()


def assert_workspace_builds(option, shell, plant):
    shell.clone("src/misoid")
    (steps,) = [each for each in blocks(ROOT / "README.md", "sh") if "colcon build" in each]
    ros = f"rosdep() {{ :; }}; export AMENT_PREFIX_PATH={shell.venv} CMAKE_PREFIX_PATH={shell.venv}"
    shell(f"{ros}\n{steps.replace('colcon build', f'colcon build {option}')}")
    assert_ros2_finds_the_package(shell.folder / "install/misoid_nodes")

    sourced = f"{ros}; . install/setup.sh"
    result = shell(f"{sourced}; misoid fit clean.csv {SIGNALS} --ros --json")
    assert_identified(result.stdout, plant)
    assert not (shell.folder / "cache/misoid").exists()
    refused = shell(f"{sourced}; install/misoid_nodes/lib/misoid_nodes/fusion", status=2)
    assert "rate: missing" in refused.stderr
    chosen = "test_commands or plain_parameters"
    shell(f"{sourced}; colcon test --packages-select misoid_nodes --pytest-args -k '{chosen}'")
    summary = shell("colcon test-result").stdout
    assert " 0 errors, 0 failures, 0 skipped" in summary and "Summary: 0 tests" not in summary


def test_the_readmes_steps_build_a_workspace(shell, plant):
    # The wheels stand in for a sourced ROS 2, and pip for rosdep.
    shell(f"pip install -q {shell.requirement('wheel', '[ros,test]')} {COLCON}")
    shell("pip uninstall -qy misoid_nodes")
    for option in ("", "--symlink-install"):
        shell("rm -rf src build install log")
        assert_workspace_builds(option, shell, plant)


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_without_ros_recordings_work_and_the_rest_says_what_to_install(kind, shell, plant):
    shell(f"pip install -q {shell.requirement(kind)}")
    fitted = shell(f"misoid fit clean.csv {SIGNALS} --json --save m.json --report r.html")
    assert_identified(fitted.stdout, plant)
    assert "600" in shell("misoid inspect clean.csv").stdout
    assert json.loads(shell("misoid validate m.json clean.csv --json").stdout)["fit"] > 95
    shell("misoid paper --samples 50; test -s paper_figures/lyapunov.png")
    assert "runs in memory" in shell("misoid demo; test -s misoid_demo.png").stderr
    fleet = shell.venv / "share/misoid_nodes/config/fleet.yaml"
    for words in (f"up {fleet}", "status", f"fit clean.csv {SIGNALS} --ros"):
        assert "[ros]" in shell(f"misoid {words}", status=2).stderr


def test_with_the_ros_extra_two_first_commands_share_one_build(shell, plant):
    """From git, pip builds the same wheel as from a clone."""
    shell(f"pip install -q {shell.requirement('git', '[ros]')}")
    fit = f"misoid fit clean.csv {SIGNALS} --ros --json"
    together = shell(f"{fit} >1.json & {fit} >2.json; wait $!")
    assert together.stderr.count("building the ROS messages") == 1
    for name in ("1.json", "2.json"):
        assert_identified((shell.folder / name).read_text(), plant)
    assert "building" not in shell("misoid demo --samples 300").stderr
    assert len(list(shell.folder.glob("cache/misoid/*/.finished"))) == 1
    assert_ros2_finds_the_package(shell.venv)
