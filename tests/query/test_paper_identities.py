"""The identities of Kepner et al., Mathematical Foundations of the GraphBLAS."""

import random

import pytest
from support import entries, rows

VALUES = {
    "+.×": [-2, 0, 1, 3],
    "max.+": [-2, 0, 1, 3],
    "min.+": [-2, 0, 1, 3],
    "max.min": [0, 1, 3, 7],
    "min.max": [0, 1, 3, 7],
    "xor.and": ["true", "false"],
    "∪.∩": [[1], [1, 2], [2, 3, 4], [4]],
}


def store(db, name, values, draw):
    cells = [f"({i}, {j}, {draw.choice(values)})" for i in range(1, 6) for j in range(1, 6) if draw.random() < 0.6]
    db.sql(f"CREATE MATRIX {name} FROM (VALUES {', '.join(cells)}) WITH (shape = [5, 5])")


@pytest.mark.parametrize("semiring", VALUES)
def test_semiring_laws(db, engine, semiring):
    # With the rules on, both sides could become one plan.
    db.sql(
        f"SET graph_optimizer = false; SET engine = '{'auto' if semiring == '∪.∩' and engine == 'numba' else engine}'"
    )
    draw, (add, multiply) = random.Random(semiring), semiring.split(".")
    for name in "ABC":
        store(db, name, VALUES[semiring], draw)
    a, b, c = map(db.matrix, "ABC")

    def plus(x, y):
        return x.ewise_add(y, add)

    def times(x, y):
        return x.mxm(y, semiring)

    laws = [
        (plus(a, b), plus(b, a)),
        (plus(plus(a, b), c), plus(a, plus(b, c))),
        (a.ewise_mult(b, multiply).ewise_mult(c, multiply), a.ewise_mult(b.ewise_mult(c, multiply), multiply)),
        (a.ewise_mult(plus(b, c), multiply), plus(a.ewise_mult(b, multiply), a.ewise_mult(c, multiply))),
        (times(times(a, b), c), times(a, times(b, c))),
        (times(a, plus(b, c)), plus(times(a, b), times(a, c))),
        (times(plus(a, b), c), plus(times(a, c), times(b, c))),
        (times(a, b).T, times(b.T, a.T)),
    ]
    for left, right in laws:
        assert entries(left) == entries(right) != {}


def test_sets_match_a_dense_reference(db):
    draw = random.Random(1)
    for name in "AB":
        store(db, name, VALUES["∪.∩"], draw)
    a, b = (entries(db.matrix(name)) for name in "AB")
    expected = {}
    for (i, k), x in a.items():
        for j in range(1, 6):
            if (k, j) in b:
                expected[i, j] = sorted({*expected.get((i, j), ()), *(set(x) & set(b[k, j]))})
    assert entries(db.sql("FROM mxm(A, B, semiring := 'union_intersect')")) == expected


@pytest.mark.parametrize("add", ["plus", "min", "max"])
def test_adjacency_is_a_product_of_incidences(on_engine, add):
    on_engine.sql(
        "SET graph_optimizer = false; CREATE GRAPH g FROM (SELECT src, dst, "
        "src * dst % 7 AS weight FROM kronecker_graph(4, 8))"
    )
    found = rows(on_engine, f"FROM mxm(transpose(g.e_out), g.e_in, semiring := '{add}_times')")
    assert found == rows(on_engine, f"FROM adjacency(g, dup := '{add}')")
    assert found == rows(
        on_engine, f"SELECT src, dst, {'sum' if add == 'plus' else add}(weight) FROM g.edges GROUP BY ALL"
    )


def test_extract_is_a_product_with_selections(on_engine):
    store(on_engine, "A", [1, 2, 3], random.Random(2))
    i, j = [4, 1, 1, 5], [2, 5, 2]
    selections = ", ".join(
        f"{name} AS (VALUES {', '.join(map(str, enumerate(keys, 1)))})" for name, keys in (("Si", i), ("Sj", j))
    )
    expected = rows(on_engine, f"WITH {selections} FROM mxm(mxm(Si, A), transpose(Sj))")
    assert rows(on_engine, "FROM extract(A, rows := ?, cols := ?)", [i, j]) == expected != []
