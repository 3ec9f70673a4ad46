"""Which release this is. All the nodes of a fleet must run the same."""

RELEASE = "0.7.0"
