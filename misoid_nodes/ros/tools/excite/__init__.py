"""Publishing a test signal."""
