"""Estimates, and the choice of engine."""
