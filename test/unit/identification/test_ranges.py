"""What is remembered of where an input has been."""

import numpy as np
import pytest

from misoid_nodes import Model, fit
from misoid_nodes.identification.curve import BINS, range_of, with_samples, within

BLANK = np.zeros((3, BINS))


def test_the_means_across_a_step_are_no_levels(rng):
    fine = np.repeat(np.arange(200) % 2 * 0.16, rng.integers(30, 200, 200))
    samples = fine[: len(fine) // 10 * 10].reshape(-1, 10).mean(axis=1)
    assert len(set(samples.round(6))) > 8
    np.testing.assert_allclose(range_of(with_samples(BLANK, samples)), [(0, 0), (0.16, 0.16)])


@pytest.mark.parametrize("period", [13.3, 300])
def test_a_sinusoid_has_been_everywhere_between_its_peaks(period):
    known = range_of(with_samples(BLANK, np.sin(2 * np.pi * np.arange(3000) / period)))
    np.testing.assert_allclose(known, [(-1, 1)], atol=0.01)


def test_a_long_rest_hides_no_brief_drive_and_leaves_a_hole(rng):
    histogram = with_samples(
        with_samples(BLANK, np.repeat(rng.uniform(0.5, 1, 40), 5)), np.zeros(100_000)
    )
    np.testing.assert_allclose(range_of(histogram), [(0, 0), (0.5, 1)], atol=0.05)
    assert within(range_of(histogram), np.array([0, 0.2, 0.7, 2])).tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize(("taps", "window"), [(3, 0), (3, 200), ("auto", 300)])
def test_the_model_and_its_file_keep_the_range_of_all_the_samples(taps, window, rng, tmp_path):
    inputs = np.append(rng.uniform(7, 9, 500), rng.uniform(1, 2, 1000))
    output = inputs + rng.normal(0, 0.1, 1500)
    fit(inputs, output, taps, holdout=0, window=window).save(tmp_path / "model.json")
    known = Model.load(tmp_path / "model.json").inputs["u1"].known_range
    np.testing.assert_allclose(known, [(1, 2), (7, 9)], atol=0.1)
