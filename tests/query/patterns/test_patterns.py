"""Patterns by example: the published counts, definitions, functions, plans, mistakes and limits."""

import threading
from decimal import Decimal

import pytest
from prompt_toolkit.document import Document
from support import one, rows

import gbstore
from benchmarks import social
from gbstore.cli.completion import Names

BANK = """
CREATE TABLE person (id INT PRIMARY KEY, name TEXT, email TEXT);
CREATE TABLE account (id INT PRIMARY KEY, owner INT REFERENCES person (id), kind TEXT);
CREATE TABLE transfer (ref TEXT PRIMARY KEY, payer INT, payee INT, amount DECIMAL(9, 2));
INSERT INTO person VALUES (1, 'ann', 'a@x'), (2, 'bo', 'b@x');
INSERT INTO account VALUES (1, 1, 'cash'), (2, 1, 'card'), (3, 2, 'cash'), (4, 2, NULL);
INSERT INTO transfer VALUES ('p', 1, 2, 10.5), ('q', 2, 3, 20), ('r', 3, 1, 30), ('s', 1, 2, 1), ('t', 3, 9, 5);
CREATE PROPERTY GRAPH bank VERTEX TABLES (person PROPERTIES (name, upper(name) AS loud), account)
EDGE TABLES (
    account AS owns SOURCE person DESTINATION KEY (id) REFERENCES account NO PROPERTIES,
    transfer SOURCE KEY (payer) REFERENCES account (id) DESTINATION KEY (payee) REFERENCES account (id))"""


@pytest.fixture
def bank(db):
    db.sql(BANK)
    return db


def match(db, text, params=None):
    return rows(db, f"FROM GRAPH_TABLE (bank {text})", params)


@pytest.mark.parametrize("engine", ["auto", "duckdb", "numba"])
def test_the_published_counts(db, data, engine):
    for name in (*social.VERTICES, *social.EDGES):
        columns = "id" if name in social.VERTICES else "s, d"
        db.sql(
            f"CREATE TABLE {name} AS FROM read_csv('{data}/lsqb-example/{name}.csv', sep='|', header=1) t({columns})"
        )
    db.sql(f"{social.DEFINITION}; SET engine = '{engine}'")
    assert [one(db, social.count_of(pattern)) for pattern in social.PATTERNS] == [8, 3, 6, 8, 3, 8, 11, 2, 4]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("MATCH (p IS person {name: 'bo'})->(a) COLUMNS (p.loud, a.id)", [("BO", 3), ("BO", 4)]),
        ("MATCH (a:account {id: 3})-[t]->(b) COLUMNS (element_id(t), element_id(b), t.*)", [("r", 1, "r", 3, 1, 30)]),
        ("MATCH (x WHERE x.name = 'bo' OR x.kind = 'card') COLUMNS (element_id(x))", [("account:2",), ("person:2",)]),
        ("MATCH (x {id: 1})-(y) WHERE y IS NOT LABELED account COLUMNS (y.name)", [("ann",)]),
        ("MATCH (a:account)->(b)->(c) WHERE ALL_DIFFERENT(a, b, c) AND a.id = 2 COLUMNS (c.id)", [(1,)]),
        ("MATCH (a {id: 2})->(b)<-[:transfer]-(c) WHERE SAME(a, c) COLUMNS (b.id)", [(3,)]),
        ("MATCH (a {id: 2})-[t]->?(b) COLUMNS (b.id, t.ref)", [(2, []), (3, ["q"])]),
        (
            "MATCH p = ANY CHEAPEST (a {id: 1})-[t COST t.amount]->+(a) "
            "COLUMNS (vertices(p), edges(p), sum(t.amount), string_agg(t.ref, '>'), count(DISTINCT t.payer % 2))",
            [([1, 2, 3, 1], ["s", "q", "r"], Decimal(51), "s>q>r", 2)],
        ),
        (
            "MATCH p = ANY SHORTEST (o {name: 'bo'})->+(b {id: 1}) COLUMNS (nodes(p), edges(p))",
            [(["person:2", "account:3", "account:1"], ["owns:3", "transfer:r"])],
        ),
        ("MATCH p = ANY SHORTEST (a:account)->*(b {id: 3}) WHERE a.id = 1 COLUMNS (edges(p))", [(["p", "q"],)]),
        (
            "MATCH (a {id: 2})((x)-[t]->{2}(y)){1,2}(b) COLUMNS (b.id, x.id, len(t.ref))",
            [(1, [2], 2), (3, [2, 1], 4), (3, [2, 1], 4)],
        ),
        ("MATCH (a:account) WHERE a.id IN (SELECT a.payee FROM transfer a WHERE a.amount > 25) COLUMNS (a.id)", [(1,)]),
        ("MATCH (a {id: 2})(b) COLUMNS (b.kind)", [("card",)]),
        ("MATCH (:person)", [(True,), (True,)]),
    ],
)
def test_answers(bank, text, expected):
    assert match(bank, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MATCH (a IS persn)", "no vertex label persn; did you mean person"),
        ("MATCH (a IS transfer)", "it is a label of edges"),
        ("MATCH (a:person) COLUMNS (a.nme)", "no property nme; did you mean name"),
        ("MATCH (who) COLUMNS (whom.name)", "no variable whom; did you mean who"),
        ("MATCH (a)-->(b)\n", "write the arrows"),
        ("MATCH (a)->*(b)", "ANY SHORTEST.*TRAIL"),
        ("MATCH (a)-[a]->(b)", "already the name of a vertex"),
        ("MATCH (a)((a)->(b)){1,2}", "inside and outside a quantifier"),
        ("MATCH (a)->{1,200000}(b)", "at most 100,000"),
        ("MATCH (a)" + "->()" * 50, "at most 100 vertices and edges"),
        ("MATCH (a) COLUMNS (count(*))", "needs a variable under a quantifier"),
        ("MATCH p = (a) COLUMNS (p)", "path_length"),
        ("MATCH (a)-[e COST 1]->(b)", "ANY CHEAPEST"),
    ],
)
def test_a_mistake_is_named_with_its_place(bank, text, message):
    with pytest.raises(gbstore.ProgrammingError, match=f"(?s){message}.*LINE 1"):
        match(bank, text)


def test_bad_data_is_named(bank):
    with pytest.raises(gbstore.DataError, match="positive and finite, not 0"):
        match(bank, "MATCH ANY CHEAPEST (a {id: 1})-[t:transfer COST t.amount - 1]->*(b) COLUMNS (b.id)")
    bank.sql("CREATE TABLE v AS FROM range(3) t(id); CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))")
    assert one(bank, "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a))") == 3
    for change, message in (
        ("INSERT INTO v VALUES (2)", "g.v: the key id = 2 is repeated"),
        ("ALTER TABLE v RENAME id TO other", 'g.v no longer fits.*"id"'),
        ("DROP TABLE v", "main.v, which is gone"),
    ):
        bank.sql(change)
        with pytest.raises(gbstore.Error, match=message):
            bank.sql("SELECT count(*) FROM GRAPH_TABLE (g MATCH (a))")


def test_the_largest_pattern_runs(bank):
    assert match(
        bank,
        "MATCH (a {id: 2})"
        + "-[WHERE true]->({kind: 'cash'})" * 2
        + "<-[:owns]-()->(a)"
        + "->()<-[:transfer]-(a)" * 22
        + " COLUMNS (a.id)",
    ) == [(2,)]


def test_a_definition_is_kept_in_the_file(tmp_path):
    with gbstore.connect(tmp_path / "g.db") as db:
        db.sql(BANK)
    with gbstore.connect(tmp_path / "g.db", read_only=True) as db:
        assert rows(db, "SHOW PROPERTY GRAPHS") == [("bank", "person, account", "owns, transfer")]
        assert db.graph("bank").match("(a {id: ?})->(b)", ["b.id", "b.kind"], [2]).fetchall() == [(3, "cash")]
    with gbstore.connect(tmp_path / "g.db") as db:
        assert match(db, "MATCH (a:person) COLUMNS (a.name)") == [("ann",), ("bo",)]
        db.sql("DROP PROPERTY GRAPH bank")
        with pytest.raises(gbstore.ProgrammingError, match="no graph"):
            match(db, "MATCH (a:person) COLUMNS (a.name)")


def test_an_edge_table_is_an_operand(bank, on_engine):
    assert rows(bank, "FROM wcc(bank.transfer)") == [(1, 1), (2, 1), (3, 1), (4, 4)]
    assert rows(bank, "FROM mxm(bank.owns, bank.transfer)") == [(1, 2, 2), (1, 3, 1), (2, 1, 1)]
    assert [row[2] for row in bank.sql("FROM shortest_path(bank.transfer, 1, 3, weight := 'amount')")] == [
        None,
        "s",
        "q",
    ]
    assert sorted(bank.graph(bank.graph("bank").matrix("transfer")).bfs(3)) == [(1, 1), (2, 2), (3, 0)]
    assert rows(
        bank,
        "FROM bfs(GRAPH_TABLE (bank MATCH (a:account)->()->(b) COLUMNS (a.id AS src, b.id AS dst)), 1) WHERE level = 1",
    ) == [(3, 1)]
    with pytest.raises(gbstore.ProgrammingError, match="joins two vertex tables"):
        bank.sql("FROM pagerank(bank.owns)")


def test_kept_indexes_follow_writes_and_rollbacks(tmp_path):
    count = "SELECT count(*) FROM GRAPH_TABLE (bank MATCH (a:account)->(b)->(c)->(a))"
    with gbstore.connect(tmp_path / "g.db") as db, gbstore.connect(tmp_path / "g.db") as other:
        db.sql(f"{BANK}; SET engine = 'numba'")
        assert one(db, count) == 6
        db.sql("BEGIN; DELETE FROM transfer WHERE ref = 's'")
        assert one(db, count) == 3
        db.sql("ROLLBACK")
        assert one(db, count) == 6
        other.sql("MERGE INTO transfer USING (SELECT 'q' AS ref) USING (ref) WHEN MATCHED THEN DELETE")
        assert one(db, count) == 0


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)->(b)->(c) WHERE a <> c)", "eliminate_variables"),
        (
            "SELECT v, count(*) FROM GRAPH_TABLE (g MATCH (v)->()->() COLUMNS (v)) GROUP BY v ORDER BY count(*)",
            "eliminate_variables",
        ),
        ("FROM GRAPH_TABLE (g MATCH (a)->(b)->(c)->(a))", "intersect_cycles"),
        ("FROM GRAPH_TABLE (g MATCH (a WHERE a.vertex = 1)->(b) COLUMNS (b.vertex))", "look up g.edges"),
        (
            "FROM GRAPH_TABLE (g MATCH p = ANY SHORTEST (a {vertex: 1})->*(b {vertex: 2}) COLUMNS (vertices(p)))",
            "search_locally",
        ),
        ("FROM GRAPH_TABLE (g MATCH p = ANY SHORTEST (a {vertex: 1})->*(b) COLUMNS (b, path_length(p)))", "bfs"),
    ],
)
def test_the_strategy_is_in_the_plan(db, query, words):
    db.sql("CREATE GRAPH g FROM kronecker_graph(14, 32)")
    assert words in db.sql(f"EXPLAIN {query}").fetchall()[0][1]


@pytest.mark.parametrize("selector", ["SHORTEST (a {vertex: ?})-[e]", "CHEAPEST (a {vertex: ?})-[e COST e.weight]"])
@pytest.mark.parametrize("arrow", ["->*", "-{1,3}"])
def test_the_index_takes_the_same_ties_as_the_joins(db, selector, arrow):
    db.sql("CREATE GRAPH g FROM (SELECT i % 20 src, i * i // 7 % 20 dst, 1 + i % 2 weight FROM range(60) t(i))")
    columns = "COLUMNS (vertices(p), edges(p), e.weight)"
    query = f"FROM GRAPH_TABLE (g MATCH p = ANY {selector}{arrow}(b {{vertex: ?}}) {columns})"
    found = [rows(db, query, [n % 5, n]) for n in range(22)]
    db.sql("SET graph_optimizer = false")
    assert found == [rows(db, query, [n % 5, n]) for n in range(22)]
    assert any(found)


@pytest.mark.parametrize("parallel", ["", "DISTINCT"])
@pytest.mark.parametrize(
    "pattern",
    [
        "(a)->(b)->(c)->(a)",
        "(a)->(b)->(c)<-(a), (c)->(), (b WHERE b.vertex % 3 > 0)",
        "(a)->(b)->(c)->(d)->(a), (a)->(c), (b)->(d)",
        "(a)->(b)<-(c)->(d), (b)->(d) WHERE a <> c AND NOT EXISTS { (c)->(a) }",
    ],
)
def test_long_and_short_lists_over_many_blocks(db, pattern, parallel):
    """The random patterns' graphs are too small to fill a block, or to spread a row into marks."""
    db.sql(f"CREATE GRAPH g FROM (SELECT {parallel} * FROM kronecker_graph(12, 2)); SET engine = 'numba'")
    matches = f"GRAPH_TABLE (g MATCH {pattern} COLUMNS (a.vertex AS a, b.vertex AS b, c.vertex AS c))"
    queries = [
        f"SELECT {what} FROM {matches} GROUP BY ALL ORDER BY ALL"
        for what in ("count(*)", "a, count(*)", "sum(hash(a, b, c))")
    ]
    found = [rows(db, query) for query in queries]
    db.sql("SET engine = 'duckdb'; SET graph_optimizer = false")
    assert found == [rows(db, query) for query in queries] and found[0][0][0] > 2000


def test_an_enormous_answer_stops_early(db):
    db.sql("CREATE GRAPH g FROM (FROM range(200) a(src), range(200) b(dst)); SET memory_limit = '300MB'")
    assert len(rows(db, "FROM GRAPH_TABLE (g MATCH (a)->(b)->(c)->(d)->(e)->(f)) LIMIT 5")) == 5
    timer = threading.Timer(0.5, db.interrupt)
    timer.start()
    with pytest.raises(gbstore.OperationalError, match="(?i)interrupt"):
        db.sql("SELECT max(hash(x)) FROM GRAPH_TABLE (g MATCH (a)->()->()->()->()->(f) COLUMNS (a + f AS x))")
    timer.join()


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("(a IS ", ["account", "person"]), ("(a)-[:t", ["transfer"]), ("(p:person) COLUMNS (p.", ["p.name", "p.loud"])],
)
def test_the_shell_completes_labels_and_properties(bank, typed, offered):
    completions = Names(bank, []).get_completions(Document(f"FROM GRAPH_TABLE (bank MATCH {typed}"), None)
    assert [completion.text for completion in completions] == offered
