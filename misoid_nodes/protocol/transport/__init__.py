"""When messages go, how large they are, and what happens when one is lost."""
