"""Conjugate gradients on the star: ``passes`` is the fusion node's half, ``solver`` the other."""
