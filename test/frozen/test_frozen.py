"""The results of `cases` are what they were.

Rounding changes the bootstrap's draws, and so moves an error bar by up to a fifth, and with it a
verdict that is near its threshold. Those two are exact only on the arithmetic that froze them.
"""

import json

import pytest

from test.frozen.cases import CASES, RESULTS, arithmetic


@pytest.mark.parametrize("name", CASES)
def test_the_result_is_unchanged(name):
    results = json.loads(RESULTS.read_text())
    found, frozen, alike = CASES[name](), results[name], results["arithmetic"] == arithmetic()
    assert found.keys() == frozen.keys()
    for key, expected in frozen.items():
        if isinstance(expected, str) or expected is None:
            assert found[key] == expected or (key.endswith("verdict") and not alike), key
        else:
            tolerance = 1e-6 if alike else 0.4 if key.endswith("stderr") else 1e-4
            assert found[key] == pytest.approx(expected, rel=tolerance, abs=tolerance / 1000), key
