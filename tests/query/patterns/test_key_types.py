"""An edge finds its vertices as DuckDB's own join would, whatever the types of the keys."""

from itertools import product

import pytest
from support import rows

import gbstore

BLIND = "TEXT COLLATE NOCASE"
# The type and the values of the vertices' keys, and of the edges' ends.
KEYS = [
    (BLIND, "'a' 'b' 'c'", BLIND, "'A' 'b' 'C' 'a'"),
    (BLIND, "'a' 'b' 'c'", "TEXT", "'A' 'b' 'C' 'a'"),
    ("TEXT", "'a' 'b' 'c'", BLIND, "'A' 'b' 'C' 'a'"),
    ("TEXT", "'a' 'b' 'c'", "TEXT", "'A' 'b' 'c' 'a'"),
    ("DOUBLE", "0.0 'nan' 1.5", "DOUBLE", "'-0.0' 'nan' 1.5 0.0"),
    ("BIGINT", "1 2 3", "DOUBLE", "1 2.4 3 2"),
    ("UBIGINT", "1 2 3 18446744073709551615", "BIGINT", "1 2 3 -1"),
    ("DECIMAL(4, 1)", "1 2.5 3", "DECIMAL(6, 2)", "1 2.5 2.54 3"),
    ("INTERVAL", "'1day' '1month' '1hour'", "INTERVAL", "'24hours' '30days' '60minutes' '1day'"),
    ("ENUM('z', 'a', 'm')", "'z' 'a' 'm'", "TEXT", "'z' 'a' 'q' 'm'"),
    ("INT[]", "[1] [] [1,NULL]", "INT[]", "[1] [] [1,NULL] [2]"),
]
DECLARATION = """
    CREATE PROPERTY GRAPH g VERTEX TABLES ({0} AS v KEY (id))
    EDGE TABLES (e SOURCE KEY (a) REFERENCES v (id) DESTINATION KEY (b) REFERENCES v (id))"""
AS_JOINS = {
    "FROM GRAPH_TABLE (g MATCH (x)-[k]->(y) COLUMNS (x.n, y.n AS m, k.w))": "FROM r",
    "SELECT count(*) FROM GRAPH_TABLE (g MATCH (x)-(y))": "SELECT sum(2 - (a = b)::INT) FROM r",
    "SELECT n, count(*) FROM GRAPH_TABLE (g MATCH (x)->(y)->(z)->(x) WHERE x <> y COLUMNS (x.n)) GROUP BY n": (
        "SELECT r.a, count(*) FROM r, r s, r t WHERE r.b = s.a AND s.b = t.a AND t.b = r.a AND r.a <> r.b GROUP BY 1"
    ),
    "FROM GRAPH_TABLE (g MATCH ACYCLIC (x)->{2}(y) COLUMNS (x.n, y.n AS m))": (
        "SELECT r.a, s.b FROM r, r s WHERE r.b = s.a AND r.a <> r.b AND s.a <> s.b AND r.a <> s.b"
    ),
    "SELECT n, out_degree FROM degrees(g.e) JOIN v ON id = vertex": (
        "SELECT n, count(a) FROM v LEFT JOIN r ON a = n GROUP BY n"
    ),
}


@pytest.mark.parametrize(("key_type", "keys", "end_type", "ends"), KEYS)
def test_ends_are_found_as_by_a_join(on_engine, key_type, keys, end_type, ends):
    edges = (f"({a}, {b}, {n})" for n, (a, b) in enumerate(product(ends.split(), repeat=2)) if n % 5 != 3)
    on_engine.sql(f"""
        CREATE TABLE v (id {key_type}, n INT);
        CREATE TABLE e (a {end_type}, b {end_type}, w INT);
        INSERT INTO v VALUES {", ".join(f"({key}, {n})" for n, key in enumerate(keys.split()))};
        INSERT INTO e VALUES {", ".join(edges)};
        CREATE VIEW r AS SELECT x.n AS a, y.n AS b, w FROM e JOIN v x ON x.id = e.a JOIN v y ON y.id = e.b;
        {DECLARATION.format("v")}""")
    for pattern, joins in AS_JOINS.items():
        assert rows(on_engine, pattern) == rows(on_engine, joins) != [], pattern


@pytest.mark.parametrize("table", ["people", "everybody"])
def test_a_key_that_its_collation_repeats_is_an_error(db, table):
    db.sql(f"""
        CREATE TABLE people (id {BLIND});
        CREATE VIEW everybody AS FROM people;
        CREATE TABLE e AS SELECT 'ANN' AS a, 'bo' AS b;
        INSERT INTO people VALUES ('ann'), ('Bo');
        {DECLARATION.format(table)}""")
    query = "FROM GRAPH_TABLE (g MATCH (x)->(y) WHERE element_id(x) = x.id COLUMNS (x, y))"
    assert rows(db, query) == [("ann", "Bo")]
    db.sql("INSERT INTO people VALUES ('BO')")
    with pytest.raises(gbstore.DataError, match="(?i)the key id = 'bo' is repeated"):
        db.sql(query)
