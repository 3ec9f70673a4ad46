"""From a sensor's topic to readings with their times."""
