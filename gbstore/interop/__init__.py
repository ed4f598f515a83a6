"""Frames, SciPy and NetworkX."""
