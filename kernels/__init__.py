"""Arrays in, arrays out: no SQL, no DuckDB and no user keys."""
