"""A fleet across three hosts, in network namespaces of the test's own."""

import json
import os
import subprocess
import sys

import numpy as np

from test.helpers import ROOT, hosts
from test.helpers.reference import json_coefficients


def test_the_fleet_recovers_from_packet_loss_and_a_partition(tmp_path):
    isolated = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0)]
    command = [*isolated, sys.executable, "-m", hosts.__name__, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=900, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    phases = json.loads(result.stdout)
    assert phases["dropped"] > 200
    assert "waiting for b" in phases["cut"]["nodes"]["fusion"]["message"]

    healed, truth = phases["healed"], np.concatenate(list(hosts.FILTERS.values()))
    error = np.square(json_coefficients(healed) - truth).sum()
    assert error <= 2 * hosts.clean_error(healed["samples"])
