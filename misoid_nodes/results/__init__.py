"""What comes out: the model, its file and its verdicts."""
