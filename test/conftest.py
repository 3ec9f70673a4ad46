import fcntl
import os
import secrets
import shutil
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np  # noqa: E402
import pytest  # noqa: E402

pytest.register_assert_rewrite("test.helpers")

from misoid_nodes.estimation import Plant  # noqa: E402
from misoid_nodes.ros import environment  # noqa: E402
from test.helpers.command import Command, save_table  # noqa: E402


def pytest_collection_modifyitems(items):
    """Spread the tests that wait for other processes among those that only compute."""
    waiting = [each for each in items if each.get_closest_marker("wiring")]
    others = [each for each in items if each not in waiting]
    stride = len(others) // 2 // max(len(waiting), 1)
    for number, item in enumerate(waiting):
        others.insert(number * (stride + 1), item)
    items[:] = others


@pytest.fixture
def misoid(capsys):
    return Command(capsys)


@pytest.fixture
def signal_handlers():
    """Puts back those that a test changes."""
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP")
    handlers = {
        number: signal.getsignal(number) for number in map(signal.Signals.__getitem__, names)
    }
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def plant():
    """Two inputs, with static gains 1.75 and -1.5."""
    return Plant([np.array([1.0, 0.5, 0.25]), np.array([0.0, -1.0, -0.5])], sigma=0.05)


@pytest.fixture
def table(tmp_path, plant, rng):
    """A clean table of the plant, with columns time, a, b and y, and an offset of 3."""
    inputs, output = plant.simulate(600, rng)
    return save_table(tmp_path / "clean.csv", inputs, output + 3)


@pytest.fixture(scope="session")
def ros():
    """Real nodes over real DDS, on this machine only. Without ROS, a test that needs it fails."""
    environment.stay_on_localhost()
    environment.configure_fast_dds()
    environment.require_ros()
    for domain in range(20, 100):  # /clock is in no namespace, so no two sessions share a domain.
        path = Path(tempfile.gettempdir(), f"misoid-tests-{os.getuid()}-{domain}.lock")
        with path.open("w") as lock, suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.environ["ROS_DOMAIN_ID"] = str(domain)
            yield
            return


@pytest.fixture
def namespace():
    return f"/t{secrets.token_hex(4)}"


@pytest.fixture
def bench(ros, namespace, tmp_path, monkeypatch):
    from misoid_nodes.ros.spin import ros_node
    from test.helpers.bench import Bench

    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    with ros_node("test", namespace=namespace) as node:
        bench = Bench(node, tmp_path)
        try:
            yield bench
        finally:
            bench.close()


@pytest.fixture
def browser():
    from selenium import webdriver

    driver = shutil.which("chromedriver")
    assert driver, "install chromium and chromium-driver"
    options = webdriver.ChromeOptions()
    for word in (
        "headless",
        "window-size=1200,1800",
        *["no-sandbox"] * (os.geteuid() == 0),
        "disable-dev-shm-usage",
        "disable-background-networking",
    ):
        options.add_argument(f"--{word}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
