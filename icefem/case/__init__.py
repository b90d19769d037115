"""Whole runs: reading a case, running it, and writing its results. Private."""
