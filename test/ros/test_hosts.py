"""A fleet across three hosts, in network namespaces of the test's own."""

import json
import os
import subprocess
import sys

import hosts
import numpy as np
from support import coefficients, json_coefficients

from misoid_nodes import fit
from misoid_nodes.estimation import Plant


def test_the_fleet_recovers_from_packet_loss_and_a_partition(tmp_path):
    isolated = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0)]
    command = [*isolated, sys.executable, hosts.__file__, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=280)
    assert result.returncode == 0, result.stderr
    phases = json.loads(result.stdout)
    assert phases["dropped"] > 200
    assert "waiting for b" in phases["cut"]["nodes"]["fusion"]["message"]

    plant, healed = Plant(list(hosts.FILTERS.values()), hosts.SIGMA), phases["healed"]
    records = [plant.simulate(healed["samples"], np.random.default_rng(seed)) for seed in range(10)]
    models = [fit(*each, hosts.TAPS, holdout=0, error_bars=False) for each in records]
    clean = np.mean([np.square(coefficients(each) - plant.parameters).sum() for each in models])
    error = np.square(json_coefficients(healed) - plant.parameters).sum()
    assert error <= 2 * clean
