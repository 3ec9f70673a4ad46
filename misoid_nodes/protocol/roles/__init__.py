"""The cores: the fusion node, an estimator, and a peer of a fleet without a fusion node."""
