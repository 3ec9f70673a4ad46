"""What talks to a fleet from outside: its observer, the player and the demo's plant."""
