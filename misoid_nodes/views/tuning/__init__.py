"""Tuned gains as text, as parameters and as charts."""
