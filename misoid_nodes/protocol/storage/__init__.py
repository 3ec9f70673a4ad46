"""Checkpoints: the file, its keys, and the migrations from older formats."""
