"""Reads through the indexes in memory, which need neither DuckDB nor a compiled kernel."""
