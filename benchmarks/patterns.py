"""Patterns: nine counts over ordinary tables, and the small matches that an application asks for."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import ladybug
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import gbstore
from benchmarks import social
from benchmarks.application import against_ladybug, beside_ladybug, medians, same_rows
from benchmarks.timing import once, race, shown

_SIZES = dict(zip(social.VERTICES, (100, 1_300, 4_000, 35_000, 300_000, 500_000, 16_000, 70), strict=True))
# The other tables have one edge for each source, or for each target where that is said.
_MANY = {
    "Person_knows_Person": 64_000,
    "Person_hasInterest_Tag": 92_000,
    "Forum_hasMember_Person": 880_000,
    "Comment_hasTag_Tag": 550_000,
    "Post_hasTag_Tag": 200_000,
    "Person_likes_Comment": 350_000,
    "Person_likes_Post": 250_000,
}


def _write_network(folder):
    """Degrees are log-normal. No two vertices share an id."""
    random = np.random.default_rng(7)
    starts = dict(zip(_SIZES, np.cumsum([0, *_SIZES.values()]), strict=False))
    ids = {name: starts[name] + np.arange(size) for name, size in _SIZES.items()}
    appeal = {name: random.lognormal(0, 1, size) for name, size in _SIZES.items()}

    def drawn(name, count):
        return random.choice(ids[name], count, p=appeal[name] / appeal[name].sum())

    for name in social.VERTICES:
        pq.write_table(pa.table({"id": ids[name]}), folder / f"{name}.parquet")
    for name in social.EDGES:
        source, label, target = name.split("_")
        if name in _MANY:
            pairs = np.stack([drawn(source, _MANY[name]), drawn(target, _MANY[name])], axis=1)
            pairs = np.unique(np.sort(pairs) if label == "knows" else pairs, axis=0)
            s, d = pairs[pairs[:, 0] != pairs[:, 1]].T
        elif label == "containerOf":
            s, d = drawn(source, _SIZES[target]), ids[target]
        else:
            s = ids[source][int(target == "Post") :: 2] if label == "replyOf" else ids[source]
            d = drawn(target, len(s))
        pq.write_table(pa.table({"s": s.copy(), "d": d.copy()}), folder / f"{name}.parquet")


def _load_ladybug(other, folder):
    for name, parts in social.MESSAGE_TABLES.items():
        whole = pa.concat_tables(pq.read_table(folder / f"{part}.parquet") for part in parts)
        pq.write_table(whole, folder / f"{name}.parquet")
    for name in (*social.VERTICES, *social.EDGES, *social.MESSAGE_TABLES):
        source, *rest = name.split("_")
        kind, columns = ("REL", f"FROM {source} TO {rest[1]}") if rest else ("NODE", "id INT64 PRIMARY KEY")
        other.execute(f"CREATE {kind} TABLE {name}({columns}); COPY {name} FROM '{folder}/{name}.parquet'")
    other.execute("CHECKPOINT")


def _joined(plain, joins, as_written):
    plain.execute(f"SET disabled_optimizers = '{'join_order' * as_written}'")
    return plain.execute(f"SELECT count(*) FROM {joins}").fetchall()[0][0]


def counts(report):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_network(folder)
        tables = "; ".join(
            f"CREATE TABLE {t} AS FROM '{folder}/{t}.parquet'" for t in (*social.VERTICES, *social.EDGES)
        )
        with (
            gbstore.connect(folder / "g.db") as db,
            duckdb.connect(folder / "plain.db") as plain,
            ladybug.Database(folder / "g.lbug") as database,
            ladybug.Connection(database) as other,
        ):
            db.sql(f"{tables}; {social.DEFINITION}; CHECKPOINT")
            plain.execute(f"{tables}; {social.PREPARED_FOR_JOINS}; CHECKPOINT")
            _load_ladybug(other, folder)
            _race_counts(report, db, plain, other)


def _race_counts(report, db, plain, other):
    firsts, speedups = [], []
    for number, (pattern, joins) in enumerate(zip(social.PATTERNS, social.JOINS, strict=True), 1):
        contestants = {
            "gbstore": lambda pattern=pattern: db.sql(social.count_of(pattern)).fetchall()[0][0],
            "DuckDB": partial(_joined, plain, joins, number in social.FASTER_AS_WRITTEN),
            "Ladybug": lambda pattern=pattern: other.execute(social.in_cypher(pattern)).get_all()[0][0],
        }
        seconds, expected = once(contestants["gbstore"])
        firsts.append(seconds)

        def check(name, found, expected=expected):
            assert found == expected, (name, found, expected)

        report.against_peers(f"pattern {number}", race(contestants, check=check, budget=8), 1.5)
        speedups.append(report.speedups[-1][1])
    mean = statistics.geometric_mean(speedups)
    report.row(
        geometric_mean=f"{mean:.2f}", goal=f"5{' (missed)' * (mean < 5)}", first_calls=", ".join(map(shown, firsts))
    )


_PAIR = "MATCH p = ANY {} (a WHERE a.vertex = $a)-[e {}]->*(b WHERE b.vertex = $b) COLUMNS (vertices(p))"


def matches(report):
    random = np.random.default_rng(1)
    with beside_ladybug() as (_, matrix, db, other):
        cases = [{"a": a} for a in random.integers(0, matrix.shape[0], 120).tolist()]
        ours = "FROM GRAPH_TABLE (g MATCH (a WHERE a.vertex = $a)->(b) COLUMNS (b.name))"
        times, answers = against_ladybug(db, other, ours, "MATCH (a:V {id: $a})-[:E]->(b) RETURN b.name", cases)
        same_rows(answers)
        report.against_peers("a pattern of one hop", times, 0.7)
        pairs = [dict(zip("ab", random.choice(matrix.shape[0], 2, replace=False).tolist(), strict=True)) for _ in cases]
        for selector, cost in (("SHORTEST", ""), ("CHEAPEST", "COST e.weight")):
            queries = (
                f"FROM GRAPH_TABLE (g {_PAIR.format(selector, cost)})",
                f"FROM shortest_path(g, $a, $b, weighted := {bool(cost)})",
            )
            times, answers = medians(
                {sql: lambda case, sql=sql: db.sql(sql, case).fetchall() for sql in queries}, pairs
            )
            for paths, steps in zip(*answers.values(), strict=True):
                assert [vertex for (path,) in paths for vertex in path] == [step[1] for step in steps]
            pattern, call = times.values()
            report.bounded(
                f"a pair under ANY {selector} ÷ shortest_path", f"{shown(pattern)}, {shown(call)}", pattern / call, 2
            )


PARTS = {"pattern_counts": counts, "pattern_matches": matches}
