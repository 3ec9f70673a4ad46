"""The live page, the reports and the terminal."""
