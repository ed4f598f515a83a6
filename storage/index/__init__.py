"""Indexes: building, storing and loading them, and keeping them current."""
