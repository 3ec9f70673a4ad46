"""Finding the curve of an input with ``curve: auto``."""
