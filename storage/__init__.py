"""The DuckDB file: its catalog, matrices, graphs and indexes, and the formats that they load from."""
