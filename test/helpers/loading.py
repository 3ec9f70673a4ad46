"""Some signals of a recording on their grid, as `misoid fit` reads them."""

from misoid_nodes.recordings.load import Reader, with_factors
from misoid_nodes.recordings.series import no_progress


def load_recording(paths, inputs, output, hints):
    reader = Reader(paths, with_factors(inputs, output), hints, no_progress)
    return reader.load(inputs, output, hints.rate)
