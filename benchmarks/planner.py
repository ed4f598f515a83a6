"""Whether `auto` finds the faster engine, and the rules the faster order."""

import gbstore
from benchmarks.graphs import kronecker, query
from benchmarks.timing import race, shown

_QUERIES = {
    "search": "FROM bfs(g, (SELECT min(vertex) FROM g.vertices))",
    "one row of A·A": "FROM mxm(g.adjacency, g.adjacency) WHERE i = 1",
    "row sums": "FROM reduce_rows(g.adjacency)",
    "filter and count": "SELECT count(*) FROM keep(g.e_in, 'i < j')",
    "product with a query": "FROM vxm((SELECT vertex, 2 FROM g.vertices), g.adjacency)",
    "transposed query": "SELECT sum(v) FROM transpose((SELECT edge, dst, weight FROM g.edges))",
}


def _on(db, engine, sql):
    def run():
        db.sql(f"SET engine = '{engine}'")
        return db.sql(sql).to_arrow()

    return run


def auto(report):
    for edges in (10, 10_000, 1_000_000, 10_000_000):
        with gbstore.connect() as db:
            db.sql(f"CREATE GRAPH g FROM erdos_renyi({max(5, edges // 10)}, {edges})")
            for name, sql in _QUERIES.items():
                answers = []
                engines = {engine: _on(db, engine, sql) for engine in ("duckdb", "numba", "auto")}
                times = race(
                    engines,
                    7,
                    lambda _, table, answers=answers: answers.append(
                        table.sort_by([(c, "ascending") for c in table.column_names])
                    ),
                    budget=8,
                )
                assert answers[0].equals(answers[1]) and answers[0].equals(answers[2]), name
                better = min(times["duckdb"], times["numba"])
                verdict = "yes" if times["auto"] <= 1.25 * better + 0.002 else "no"
                report.row(
                    edges=f"{edges:,}", query=name, **{e: shown(t) for e, t in times.items()}, close_enough=verdict
                )


def rules(report):
    sample = kronecker(18)
    db, vertex = sample.store(gbstore.connect()), sample.hubs(2000)[-1]
    db.sql(
        "CREATE MATRIX A FROM g.adjacency; CREATE MATRIX L FROM tril(A, k := -1); CREATE VECTOR x FROM reduce_rows(A)"
    )
    pairs = {
        "one row of A·A": (f"FROM mxm(A, A) WHERE i = {vertex}", f"FROM mxm(submatrix(A, rows := [{vertex}]), A)"),
        "(A·A)·x": ("FROM mxv(mxm(A, A), x)", "FROM mxv(A, mxv(A, x))"),
        "Σ (L·Lᵀ)⟨L⟩": (
            "FROM reduce(mxm(L, transpose(L), semiring := 'plus_pair', mask := L))",
            "FROM triangle_count(g)",
        ),
    }
    for name, (written, by_hand) in pairs.items():
        answers = []
        contestants = {"written": query(db, written), "by hand": query(db, by_hand)}
        times = race(
            contestants,
            8,
            lambda _, table, answers=answers: answers.append(sorted(zip(*table.to_pydict().values(), strict=True))),
        )
        assert answers[0] == answers[1], name
        figures = f"{shown(times['written'])}, {shown(times['by hand'])}"
        report.bounded(f"{name} as written ÷ ordered by hand", figures, times["written"] / times["by hand"], 2)


PARTS = {"auto": auto, "rules": rules}
