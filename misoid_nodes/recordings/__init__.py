"""Tables and bags in. ``load.Reader`` puts either on the grid."""
