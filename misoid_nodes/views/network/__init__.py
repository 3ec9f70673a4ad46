"""A whole network at a glance: its tables and its drawing, for the terminal and the pages."""
