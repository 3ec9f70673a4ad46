"""What comes out: the model, the network, their file and their checks."""
