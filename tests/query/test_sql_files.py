import pytest
from sql_files import FILES, run_file


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
@pytest.mark.parametrize("engine", ["duckdb", "numba", "auto"])
def test_sql_file(db, engine, path):
    run_file(db, engine, path)
