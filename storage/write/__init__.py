"""Checks a change to a stored object, and applies it."""
