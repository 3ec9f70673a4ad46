"""Several outputs, which may drive each other: what only the whole can tell."""
