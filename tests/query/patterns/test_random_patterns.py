"""Random patterns against a matcher that tries every walk, on each engine and with the rules on and off."""

from collections import Counter, defaultdict
from functools import partial
from random import Random

import pytest
from brute_force import Hyper, Maker, Matcher, Stored, Tables
from support import seeds

WORLDS = {
    "tables": Tables,
    "directed": Stored,
    "undirected": partial(Stored, directed=False),
    "hypergraph": Hyper,
    "undirected hypergraph": partial(Hyper, directed=False),
}
SETTINGS = [("auto", True), ("auto", False), ("duckdb", True), ("numba", True), ("numba", False)]


def bag(rows):
    return Counter(map(repr, map(tuple, rows)))


def aggregates(random, rows, count):
    """Queries around the pattern, with their answers."""
    yield "SELECT count(*) FROM {}", [(len(rows),)]
    a, b = random.randrange(count), random.randrange(count)
    yield (
        f"SELECT DISTINCT c{a}, c{b} AS other FROM {{}}",
        {repr((row[a], row[b])): (row[a], row[b]) for row in rows}.values(),
    )
    if not any(isinstance(row[n], list) for row in rows for n in (a, b)) and rows:
        groups = defaultdict(list)
        for row in rows:
            groups[row[a]].append(row[b])
        yield f"SELECT c{a}, count(*) FROM {{}} GROUP BY ALL", [(key, len(found)) for key, found in groups.items()]
        known = {key: [value for value in found if value is not None] for key, found in groups.items()}
        yield (
            f"SELECT c{a}, sum(c{b}), max(c{b}), count(c{b}), count(DISTINCT c{b}) FROM {{}} GROUP BY c{a}",
            [(key, sum(v) if v else None, max(v, default=None), len(v), len(set(v))) for key, v in known.items()],
        )


@pytest.mark.parametrize("flat", [True, False], ids=["fixed", "walked"])
@pytest.mark.parametrize("kind", [*WORLDS, "tables"])
@pytest.mark.parametrize("seed", seeds(1))
def test_random_patterns(db, request, seed, kind, flat):
    random = Random(request.node.name)
    world, matched = WORLDS[kind](db, random), 0
    for number in range(60):
        if number >= 8 and matched:
            break
        maker = Maker(world, random, flat)
        matches = maker.pattern()
        columns = ", ".join(f"{text} AS c{n}" for n, text in enumerate(maker.columns))
        table = f"GRAPH_TABLE (g {' '.join(map(str, matches))} COLUMNS ({columns}))"
        for turn in range(2):
            rows = [[value(row) for value in maker.columns.values()] for row in Matcher(world).rows(matches)]
            matched += bool(rows)
            queries = [("FROM {}", rows), *aggregates(random, rows, len(maker.columns))]
            for engine, rules in (
                random.sample(SETTINGS, 1) if turn == 0 else [("numba", True), random.choice(SETTINGS[:3])]
            ):
                db.sql(f"SET engine = '{engine}'; SET graph_optimizer = {rules}")
                for query, expected in queries if rules else queries[:1]:
                    sql = query.replace("{}", table)
                    assert bag(db.sql(sql).fetchall()) == bag(expected), (engine, rules, sql)
            world.change()
    assert matched
