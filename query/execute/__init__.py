"""Prepares plans, runs them, and starts them again."""
