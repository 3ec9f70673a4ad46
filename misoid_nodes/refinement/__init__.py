"""Least squares on the star, which is what ``method: auto`` adds to the paper.

The *coordinator* runs in the fusion node. It holds y, and asks. A *participant* runs in each
estimator. It holds its own inputs, and answers. ``messages`` is all that passes between them. The
folders are by subject, and each has both sides' halves.
"""
