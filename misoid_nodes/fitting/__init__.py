"""A whole recording to a scored model or network, or to the draft of a fleet file."""
