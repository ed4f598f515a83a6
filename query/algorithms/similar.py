"""The vertices most like some others: those rows of S·S, scored by the degrees."""

from gbstore.algebra.expressions import call
from gbstore.query.plan.algebra import (
    apply,
    intersect,
    keep,
    off_diagonal,
    output,
    product,
    reduce_rows,
    scale_columns,
    scale_rows,
)
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import (
    Plan,
    Restrict,
    Table,
)
from gbstore.query.plan.relations import Best, Choose, Ordered

_METRICS = ("jaccard", "cosine", "adamic_adar", "common")


def similar(g: GraphSource, source: Keys, *, metric: str = "jaccard", k: int = 10) -> Table:
    """For each `source`, the `k` other vertices that share most of its neighbours, as `source, vertex, score`.

    `metric` is 'jaccard', 'cosine', 'adamic_adar' or 'common'. Direction is ignored; the least vertex wins a tie.
    """
    require(metric in _METRICS, f"metric is one of {', '.join(_METRICS)}, not {metric!r}")
    require(k >= 1, f"k is at least 1, not {k}")
    simple = g.undirected().simple()
    degree = reduce_rows(simple, "plus")
    rows: Plan = Restrict(simple, g.among_vertices(source, "source"))
    if metric == "adamic_adar":
        rows = scale_columns(
            rows, apply(keep(degree, lambda e: e.v > 1), lambda e: call("pow", call("ln", e.v), -1)), "second"
        )
    score = off_diagonal(product(rows, simple, "plus_first"))
    if metric in ("jaccard", "cosine"):
        both = scale_columns(scale_rows(degree, score, "first"), degree, "plus" if metric == "jaccard" else "times")
        score = intersect(score, both, lambda e: e.x / (e.y - e.x if metric == "jaccard" else call("sqrt", e.y)))
    # Rounded, so that engines which add in another order break ties alike.
    best = Choose(output(["source", "vertex"], score=score), Best(("source",), ("round(score, 11) DESC", "vertex"), k))
    return Ordered(best, ((0, "asc"), (2, "desc"), (1, "asc")))
