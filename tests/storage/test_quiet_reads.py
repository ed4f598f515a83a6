"""While nothing is being written, a query on an index begins no transaction. It must still see every commit."""

import os
import time

import duckdb
import pytest

import gbstore
from gbstore.query.execute.planner import Planner

ADD = "INSERT INTO g.edges (src, dst) VALUES (1, 2)"


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "store.db"
    with gbstore.connect(path) as db:
        db.sql("CREATE GRAPH g FROM (VALUES (0, 1))")
    os.utime(path, (time.time() - 60,) * 2)
    return path


def reached(db):
    return len(db.sql("FROM bfs(g, 0)"))


def goes_quiet(db):
    """Whether a repeated search comes to leave DuckDB alone."""
    db.sql("SET engine = 'numba'")
    for _ in range(4):
        reached(db)
    duck = db._client.session.duck
    connection, duck.connection = duck.connection, None
    try:
        return reached(db) > 0
    except AttributeError:
        return False
    finally:
        duck.connection = connection


@pytest.mark.parametrize("writer", ["itself", "another", "plain", "plain, with a checkpoint", "plain, replacing"])
def test_a_commit_is_seen_at_once(path, writer):
    with gbstore.connect(path) as db, gbstore.connect(path) as other:
        assert goes_quiet(db) and reached(db) == 2
        if writer.startswith("plain"):
            replace = "CREATE OR REPLACE TABLE g.edges AS FROM g.edges UNION ALL SELECT 2, 1, 2, 1"
            with duckdb.connect(path) as plain:
                plain.execute(replace if "replacing" in writer else ADD + "; CHECKPOINT" * ("checkpoint" in writer))
        else:
            (db if writer == "itself" else other).sql(ADD)
        assert reached(db) == 3


def test_in_memory_every_kind_of_change_is_seen(db):
    db.sql("CREATE GRAPH g FROM (VALUES (0, 1))")
    changes = {ADD: 3, "BEGIN; DELETE FROM g.edges; ROLLBACK": 3, "CREATE OR REPLACE GRAPH g FROM (VALUES (0, 0))": 1}
    for change, expected in changes.items():
        assert goes_quiet(db)
        db.sql(change)
        assert reached(db) == expected
    assert goes_quiet(db)
    with pytest.raises(gbstore.ProgrammingError, match="no graph"):
        db.sql("DROP GRAPH g; FROM bfs(g, 0)")


def test_a_file_is_not_trusted_beside_plain_duckdb_or_while_its_time_is_fresh(path):
    with duckdb.connect(path) as plain, gbstore.connect(path) as db:
        assert not goes_quiet(db)
        plain.close()
        assert goes_quiet(db)
        os.utime(path, (time.time() + 60,) * 2)
        assert not goes_quiet(db)


def test_a_statement_sees_one_snapshot_though_a_commit_falls_inside_it(path, monkeypatch):
    both = "SELECT (SELECT count(*) FROM bfs(g, 0)), (SELECT count(*) FROM g.vertices)"
    with gbstore.connect(path) as db, gbstore.connect(path) as other:
        db.sql(both)
        assert goes_quiet(db)
        run, waiting = Planner.run, [ADD]

        def run_after_a_commit(*arguments):
            while waiting:
                other.sql(waiting.pop())
            return run(*arguments)

        monkeypatch.setattr(Planner, "run", run_after_a_commit)
        assert db.sql(both).fetchall() == [(3, 3)] and not waiting
