"""A participant's window keeps each row's regressor, whatever comes and goes."""

import numpy as np

from misoid_nodes.identification.window import InputWindow

WIDTH = 3


def test_each_row_keeps_its_regressor_through_gaps_drops_and_a_checkpoint(rng):
    window, expected, row = InputWindow(1, WIDTH), {}, 1 << 40
    signal = rng.standard_normal(4000)
    for start in range(0, 3900, 13):
        block, learned = signal[start : start + 13 + WIDTH - 1], rng.random(13) < 0.9
        window.append(block[None], learned, row, WIDTH - 1)
        for sample in np.flatnonzero(learned):
            expected[row], row = block[sample : sample + WIDTH], row + 1
        row += 5 * (rng.random() < 0.1)  # Rows that the others have, and this node missed.
        if rng.random() < 0.1:
            window.fill(window.contents)
        if rng.random() < 0.2:
            first = row - int(rng.integers(20, 200))
            spans = np.array([first, row - first])
            expected = {number: each for number, each in expected.items() if number >= first}
            positions = window.locate(spans)
            assert list(first + np.flatnonzero(positions >= 0)) == list(expected)
            found = [window.series[0, at : at + WIDTH] for at in positions[positions >= 0]]
            np.testing.assert_array_equal(found, list(expected.values()))
            window.drop_through(spans, 10)
            expected = {number: each for number, each in expected.items() if number >= first + 10}
        assert list(window.contents.rows) == list(expected) and window.count == len(expected)
