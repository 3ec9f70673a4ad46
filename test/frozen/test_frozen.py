"""The results of `cases` are what they were."""

import json

import pytest

from test.frozen.cases import CASES, RESULTS


@pytest.mark.parametrize("name", CASES)
def test_the_result_is_unchanged(name):
    found, frozen = CASES[name](), json.loads(RESULTS.read_text())[name]
    assert found.keys() == frozen.keys()
    for key, value in found.items():
        exact = value is None or frozen[key] is None or isinstance(value, str)
        assert value == (frozen[key] if exact else pytest.approx(frozen[key], 1e-6, 1e-9)), key
