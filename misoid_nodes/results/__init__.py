"""What comes out: the model and its file, verdicts, checkpoints, plots and the report."""
