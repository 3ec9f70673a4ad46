"""A whole recording to a scored model; the central methods; the paper's example."""
