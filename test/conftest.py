import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np  # noqa: E402
import pytest  # noqa: E402

from misoid_nodes.estimation import Plant  # noqa: E402
from test.helpers.command import Command, save_table


@pytest.fixture
def misoid(capsys):
    return Command(capsys)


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
