"""From a model and its band to the gains of a controller."""
