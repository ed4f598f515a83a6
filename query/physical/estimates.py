"""Rough sizes of a plan's values, from the catalog and from DuckDB's own estimates."""

import re
from dataclasses import dataclass
from math import sqrt

from gbstore.errors import Error
from gbstore.query.physical.terms import stored_terms
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Node, Plan, Shape
from gbstore.query.plan.relations import StoredRows
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import ADJACENCY, EDGES, ENTRIES, GRAPH, VERTICES, StoredObject
from gbstore.storage.index import indexes
from gbstore.storage.index.cache import IndexCache

# Real graphs have hubs, which a product meets more often than their share.
_SKEW = 3
_USUAL_DEGREE = 16
_UNKNOWN_ROWS = 1000
_FEW_TERMS = 1e7


@dataclass(frozen=True)
class Size:
    entries: float
    height: float = 1
    width: float = 1


def multiply(a: Size, b: Size) -> tuple[Size, float]:
    """The size of a product, and its number of terms."""
    inner = max(a.width, b.height, 1)
    skew = _SKEW if min(a.entries, b.entries) > 4 * inner else 1
    flops = min(skew * a.entries * b.entries / inner, a.entries * b.width, b.entries * a.height)
    return Size(min(flops, a.height * b.width), a.height, b.width), flops


def _guess(entries: float, shape: Shape) -> Size:
    side = max(sqrt(entries), entries / _USUAL_DEGREE, 1) if shape.kind == "matrix" else max(entries, 1)
    lengths = (
        1 if not a.type else a.bounds[1] - a.bounds[0] + 1 if a.bounds else side for a in (shape.rows, shape.columns)
    )
    return Size(entries, *lengths)


class Estimator:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.duck = catalog.duck
        self._known: dict[Node, Size] = {}
        self._terms: dict[Node, float] = {}

    def __call__(self, node: Node) -> Size:
        if node not in self._known:
            self._known[node] = self._plan(node) if isinstance(node, Plan) else self._table(node)
        return self._known[node]

    def flops(self, node: nodes.Product) -> float:
        if node not in self._terms:
            a, b = self(node.a), self(node.b)
            counted = stored_terms(self.catalog, node) if a.entries * b.entries > _FEW_TERMS else None
            self._terms[node] = multiply(a, b)[1] if counted is None else counted
        return self._terms[node]

    def _table(self, node: Node) -> Size:
        if isinstance(node, nodes.Generated):
            return Size(node.size)
        if isinstance(node, nodes.Query) and not node.children:
            return Size(self._ask_duckdb("".join(map(str, node.parts))))
        if isinstance(node, StoredRows):
            return Size(self._edges(node.owner) / (_USUAL_DEGREE if node.role == VERTICES else 1))
        return max(map(self, node.children), key=lambda size: size.entries, default=Size(_USUAL_DEGREE))

    def _ask_duckdb(self, query: str) -> float:
        if re.match(r"\s*(SELECT \* FROM \()?\s*VALUES\b", query, re.IGNORECASE):
            return query.count("(")
        try:
            plan = self.duck.relation(f"EXPLAIN (FORMAT JSON) {query}").fetchall()[0][1]
        except Error:
            return _UNKNOWN_ROWS
        # Operators near the top may carry no estimate, or 0 for one that is unknown.
        return next((int(n) for n in re.findall(r'"Estimated Cardinality": "(\d+)"', plan) if int(n)), 1)

    def _edges(self, owner: StoredObject) -> float:
        if owner.index_size is None or not owner.verified:
            return self._ask_duckdb(f"FROM {owner.sql(self.duck, owner.tables[-1].role if owner.tables else ENTRIES)}")
        size = owner.index_size
        return size / 2 if owner.kind != GRAPH and owner.is_graph or not owner.directed else size

    def _stored(self, node: nodes.Stored) -> Size:
        triples = node.triples
        held = self.duck.shared.part(IndexCache).latest(indexes.cache_key(triples.pattern()))[1]
        if held is not None:
            return Size(held.matrix.size, len(held.rows), len(held.columns))
        entries = self._edges(triples.owner) * (1 + triples.mirrored)
        size = _guess(entries, node.shape)
        return Size(entries, entries, size.width) if triples.role == EDGES and triples.part != ADJACENCY else size

    def _plan(self, node: Plan) -> Size:
        match node:
            case nodes.Stored():
                return self._stored(node)
            case nodes.Scan():
                return _guess(self(node.table).entries, node.shape)
            case nodes.RangeKeys():
                return _guess(node.high - node.low + 1, node.shape)
            case nodes.StoredKeys():
                return _guess(self._edges(node.owner) / (1 if node.which == EDGES else _USUAL_DEGREE) + 1, node.shape)
            case nodes.TableKeys():
                return _guess(self(node.table).entries / _USUAL_DEGREE + 1, node.shape)
            case nodes.State():
                return _guess(_UNKNOWN_ROWS, node.shape)
            case nodes.Last():
                return max(
                    self(node.loop.starts[node.number]), self(node.loop.steps[node.number]), key=lambda s: s.entries
                )
            case nodes.Product():
                size = multiply(self(node.a), self(node.b))[0]
                inside = self(node.mask).entries if node.mask and not node.complement else size.entries
                return Size(min(size.entries, inside), size.height, size.width)
        a, *others = map(self, node.children)
        match node:
            case nodes.Transpose():
                return Size(a.entries, a.width, a.height)
            case nodes.Union():
                return Size(
                    a.entries + others[0].entries, max(a.height, others[0].height), max(a.width, others[0].width)
                )
            case nodes.Intersect() | nodes.Mask(complement=False):
                return Size(min(a.entries, others[0].entries), a.height, a.width)
            case nodes.Restrict():
                height = max(min(a.height, others[0].entries), 1)
                return Size(a.entries * height / max(a.height, 1), height, a.width)
            case nodes.Filter() | nodes.Mirror():
                return Size(a.entries * (2 if isinstance(node, nodes.Mirror) else 0.5), a.height, a.width)
            case nodes.Reduce():
                return Size(1) if node.whole else Size(min(a.entries, a.height), a.height)
            case nodes.Kronecker():
                return Size(a.entries * others[0].entries, a.height * others[0].height, a.width * others[0].width)
            case nodes.Diagonal() | nodes.Indicator():
                return Size(a.entries, a.height, a.height)
            case nodes.Fused("between" | "intersect" | "sum_out" | "k_truss" | "bridges" | "max_flow" | "random_walks"):
                return a
            case nodes.Fused("msf"):
                return Size(min(a.entries, a.height), a.height, a.width)
            case nodes.Fused("closure"):
                return Size(a.height * a.width, a.height, a.width)
            case nodes.Fused("distances"):
                return others[0]
            case nodes.Fused():
                searches = others[0].height if node.shape.kind == "matrix" and others else 1
                count = 1 if node.shape.kind == "scalar" else a.height
                return Size(count * searches, *((searches, count) if node.shape.columns.type else (count, 1)))
        return a
