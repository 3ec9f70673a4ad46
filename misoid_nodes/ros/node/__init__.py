"""What runs in a node: subscriptions, conversion, diagnostics and checkpoints."""
