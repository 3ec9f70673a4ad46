"""What one input's model is: its basis, its response, and its part of the output."""
