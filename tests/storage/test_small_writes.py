"""Small writes, upserts and batches."""

import datetime
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import one, rows, seeds

import gbstore

ADD = "INSERT INTO g.edges (src, dst) VALUES (?, ?)"


class Counting:
    """Stands in for the connection to DuckDB."""

    def __init__(self, db):
        duck = db._client.session.duck
        self.connection, self.calls, duck.connection = duck.connection, 0, self

    def __getattr__(self, name):
        self.calls += name in ("execute", "sql")
        return getattr(self.connection, name)


@pytest.fixture
def db(tmp_path):
    with gbstore.connect(tmp_path / "store.db") as db:
        db.sql("CREATE GRAPH g FROM (VALUES (1, 2, 5, 'a'), (2, 3, 7, 'b')) t(src, dst, weight, kind)")
        yield db


def test_a_small_write_is_one_or_two_statements(db):
    delete = "DELETE FROM g.edges WHERE src = ? AND dst = ?"
    for _ in range(2):
        db.sql(ADD, [1, 3]), db.sql(delete, [1, 3])
    counting = Counting(db)
    db.sql(ADD, [1, 3])
    assert counting.calls == 1
    db.sql(delete, [1, 3])
    assert counting.calls == 2
    with db.transaction():
        for dst in range(1000):
            db.sql(ADD, [3, dst])
    assert counting.calls < 20 and one(db, "SELECT count(*) FROM g.edges WHERE src + 0 = 3") == 1000


@pytest.mark.parametrize("count", [3, 3000])
def test_executemany_is_one_batch(db, count):
    db.sql("ALTER TABLE g.edges ADD day DATE")
    counting, day = Counting(db), datetime.date(2020, 1, 1)
    given = ((n, -n, day) for n in range(count))
    assert db.cursor().executemany("INSERT INTO g.edges (src, dst, day) VALUES (?, ?, ?)", given).rowcount == count
    assert counting.calls < 80
    assert rows(db, "FROM g.edges WHERE dst = -2") == [(5, 2, -2, 1, None, day)]
    with pytest.raises(gbstore.DataError):
        db.cursor().executemany(ADD, [[1, 1]] * count + [[1, None]])
    assert one(db, "SELECT count(*) FROM g.edges") == count + 2


@pytest.mark.parametrize("given", ["VALUES ({})", "SELECT {}"], ids=["small", "staged"])
@pytest.mark.parametrize("directed", [True, False])
def test_upserts(db, given, directed):
    def upsert(values, action):
        sql = f"INSERT INTO g.edges (src, dst, weight) {given.format(values)} ON CONFLICT (dst, src) DO {action}"
        return db.cursor().execute(sql).rowcount

    db.sql(f"CREATE OR REPLACE GRAPH g FROM g WITH (directed = {directed})")
    assert [upsert("1, 2, 9", "NOTHING"), upsert("3, 4, 9", "NOTHING"), upsert("2, 1, 4", "NOTHING")] == [
        0,
        1,
        directed,
    ]
    assert upsert("2, 3, 1", "UPDATE SET weight = excluded.weight, kind = 'new'") == 1
    assert upsert("3, 4, 2", "UPDATE SET weight = edges.weight + excluded.weight") == 1
    assert upsert("3, 4, 2", "UPDATE SET weight = weight + 1 WHERE weight > 99") == 0
    assert upsert("3, 4, 2", "UPDATE SET weight = weight + 1") == 1
    expected = [(1, 2, 5, "a"), (2, 1, 4, None), (2, 3, 1, "new"), (3, 4, 12, None)]
    assert rows(db, "SELECT * EXCLUDE (edge) FROM g.edges") == [row for row in expected if directed or row[1] != 1]
    assert one(db, "SET engine = 'numba'; SELECT v FROM adjacency(g) WHERE i = 3 AND j = 4") == 12


@pytest.mark.parametrize("target", ["(src)", "(kind)", "(nothing)"])
def test_an_unknown_conflict_target_is_an_error(db, target):
    with pytest.raises(gbstore.ProgrammingError, match="is no key|no column"):
        db.sql(f"INSERT INTO g.edges (src, dst) VALUES (1, 2) ON CONFLICT {target} DO NOTHING")


@pytest.mark.parametrize("seed", seeds(2))
def test_readers_keep_their_snapshots_beside_writers_on_other_threads(db, tmp_path, seed):
    """Each commit adds or removes a pair of edges, so a reader that sees half of one has mixed two snapshots."""
    stop = threading.Event()

    def write(number):
        draw, own = random.Random(seed + number), set()
        with gbstore.connect(tmp_path / "store.db") as writer:
            for step in range(40):
                if own and draw.random() < 0.4:
                    writer.sql("DELETE FROM g.vertices WHERE vertex = ?", [own.pop()])
                else:
                    own.add(middle := 1000 * number + step)
                    writer.sql("INSERT INTO g.edges (src, dst) VALUES (1, $1), ($1, 3)", [middle])
        return own

    def read():
        with gbstore.connect(tmp_path / "store.db") as reader:
            while not stop.is_set():
                with reader.transaction():
                    after, before = (rows(reader, f"FROM neighbors(g, {end})") for end in ("1", "3, direction := 'in'"))
                    assert after == before == rows(reader, "SELECT dst FROM g.edges WHERE src + 0 = 1")

    with ThreadPoolExecutor(4) as pool:
        readers = [pool.submit(read) for _ in range(2)]
        try:
            kept = set().union(*pool.map(write, (1, 2)))
        finally:
            stop.set()
        assert [reader.result() for reader in readers] == [None, None]
    for engine in ("auto", "numba"):
        assert {vertex for (vertex,) in db.sql(f"SET engine = '{engine}'; FROM neighbors(g, 1)")} == kept | {2}
