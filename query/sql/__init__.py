"""From text to statements and plans. The user's own SQL reaches DuckDB as it was typed."""
