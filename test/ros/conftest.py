"""Real nodes over real DDS, on this machine only. Without ROS these tests fail."""

import os
import secrets
import shutil

import pytest

from misoid_nodes.ros.setup.environment import configure_fast_dds, require_ros, stay_on_localhost
from test.helpers.bench import Bench

SHORT = ("test_awkward_signals.py", "test_excite.py", "test_excite_robots.py")


def pytest_collection_modifyitems(items):
    """Leave the short tests for last, so that those which run side by side end together."""
    items.sort(key=lambda item: item.path.name in SHORT)


@pytest.fixture(scope="session", autouse=True)
def ros():
    stay_on_localhost()
    configure_fast_dds()  # For the tests' own robots too.
    # Tests that run side by side must not share a domain.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    os.environ["ROS_DOMAIN_ID"] = str(20 + 8 * secrets.randbelow(9) + worker % 8)
    require_ros()


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))


@pytest.fixture
def namespace():
    return f"/t{secrets.token_hex(4)}"


@pytest.fixture
def bench(namespace, tmp_path):
    """A node of the test's own, and the processes that the test starts."""
    from misoid_nodes.ros.node.spin import ros_node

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
        "no-sandbox",
        "disable-dev-shm-usage",
        "disable-background-networking",
    ):
        options.add_argument(f"--{word}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
