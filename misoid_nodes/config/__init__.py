"""The fleet file: one schema, its validation, and the nodes that it asks for."""
