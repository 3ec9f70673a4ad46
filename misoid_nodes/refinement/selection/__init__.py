"""Finding the basis of an input with ``taps: auto``."""
