"""The measured recordings beside the checkout."""

import json

import numpy as np
import pytest

from . import ROOT

DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the recordings in ../shared are absent")

# File, inputs, output, taps.
RECORDINGS = [
    ("steering_mirror/mirror.csv", "u1,u2,u3", "y1", 256),
    ("turtlebot3/wheel.csv", "cmd_linear_x,cmd_angular_z", "wheel_right_velocity", 10),
    ("turtlebot3/gyro.csv", "wheel_left_velocity,wheel_right_velocity", "gyro_z", 5),
    ("tclab/heaters.csv", "Q1,Q2", "T1", 40),
]


def measured_plants(loop=None):
    """The name, the inputs and the output of each record of the benchmark."""
    for record in json.loads((DATA / "plants/index.json").read_text()):
        if loop in (None, record["loop"]):
            table = np.genfromtxt(DATA / record["file"], delimiter=",", names=True)
            yield record["name"], {n: table[n] for n in record["inputs"]}, table[record["output"]]
