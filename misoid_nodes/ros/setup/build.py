"""Building ``misoid_msgs`` with colcon. Run as a module, it installs them under a prefix."""

from __future__ import annotations

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import metadata
from pathlib import Path

from ...errors import InputError

SITE_PACKAGES = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def on_wheels() -> bool:
    """Return whether rclpy comes from the ROS 2 wheels, and not from a ROS installation."""
    return _version("ros-rclpy") is not None


def rclpy_major() -> int:
    """Return 3 on Humble, 7 on Jazzy and 9 on Kilted; 0 if that is not known."""
    return int((_version("ros-rclpy") or _version("rclpy") or "0").partition(".")[0])


def source() -> Path:
    """Return the message package's source: in the clone, or where the wheel put its copy."""
    for folder in Path(__file__).resolve().parents:
        for candidate in (folder / "misoid_msgs", folder / "share/misoid_nodes/misoid_msgs"):
            if (candidate / "CMakeLists.txt").is_file():
                return candidate
    raise InputError("the source of misoid_msgs is missing; install misoid again")


def cached() -> Path:
    """Return the prefix of a build for this environment and these messages, made on first use."""
    digest = hashlib.sha256(
        repr((sys.prefix, sys.version, _version("ros-rclpy"), _version("numpy"))).encode()
    )
    for file in [source() / "CMakeLists.txt", *sorted(source().glob("msg/*.msg"))]:
        digest.update(file.name.encode() + file.read_bytes())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "misoid"
    prefix = cache / f"msgs-{digest.hexdigest()[:16]}"
    finished = prefix / ".finished"
    if finished.exists():
        return prefix
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with prefix.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # A second command waits here for the first.
            if not finished.exists():
                shutil.rmtree(prefix, ignore_errors=True)
                build(prefix)
                finished.touch()
    except OSError as error:
        raise InputError(
            f"cannot build the messages in {cache}: {error.strerror}; "
            "set XDG_CACHE_HOME to a folder that you can write"
        ) from None
    return prefix


def _check_tools(path: str) -> None:
    missing = [tool for tool in ("c++", "make", "cmake") if not shutil.which(tool, path=path)]
    if not Path(sysconfig.get_paths()["include"], "Python.h").exists():
        missing.append("the Python headers")
    if missing:
        raise InputError(
            f"building the ROS messages needs {' and '.join(missing)}: "
            "sudo apt install build-essential cmake python3-dev"
        )


def build(prefix: Path) -> None:
    """Build the messages, and install them under ``prefix``."""
    environment = dict(os.environ)
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if on_wheels():
        environment["AMENT_PREFIX_PATH"] = environment["CMAKE_PREFIX_PATH"] = sys.prefix
    _check_tools(environment["PATH"])
    print(
        f"misoid: building the ROS messages into {prefix} (once, about a minute)", file=sys.stderr
    )
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "colcon", "build", "--merge-install"]
        command += ["--base-paths", str(source()), "--install-base", f"{scratch}/install"]
        command += ["--cmake-args", "-DBUILD_TESTING=OFF", "-DCMAKE_C_FLAGS=-O1"]
        command += [
            f"-DPython3_EXECUTABLE={sys.executable}",
            f"-DPYTHON_EXECUTABLE={sys.executable}",
        ]
        command += [f"-DPYTHON_INSTALL_DIR={SITE_PACKAGES}"]
        result = subprocess.run(
            command, cwd=scratch, env=environment, capture_output=True, text=True, check=False
        )
        if result.returncode:
            output = "\n".join((result.stdout + result.stderr).splitlines()[-25:])
            raise InputError(f"colcon could not build misoid_msgs; its last lines:\n{output}")
        # colcon marks its install folder as its own, so a virtual environment gets a copy.
        for part in ("lib", "share"):
            shutil.copytree(f"{scratch}/install/{part}", prefix / part, dirs_exist_ok=True)


if __name__ == "__main__":
    try:
        build(Path(sys.argv[1]).resolve())
    except InputError as error:
        sys.exit(f"misoid: {error}")
