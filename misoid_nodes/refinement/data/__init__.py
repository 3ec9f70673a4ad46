"""The samples that a refinement works on, and what is remembered of older ones."""
