"""What the fusion node makes of ε: the running fit, and the change alarm."""
