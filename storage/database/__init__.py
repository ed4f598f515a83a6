"""One DuckDB file: opening it, running SQL on it, transactions, and knowing whether it has changed."""
