"""The numbers behind the error bars and the verdicts."""
