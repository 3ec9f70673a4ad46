"""From all that a recording holds to a fleet file for it."""
