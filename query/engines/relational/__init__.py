"""The engines that run a plan as joins: DuckDB and Spark."""
