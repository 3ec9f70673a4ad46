"""Tables and bags in. ``load.load_recording`` puts either on the grid."""
