"""What the fusion node makes of ε: the change alarm, and what neighbouring outputs say."""
