"""The engine that runs a plan on CSR arrays. One back end puts them on the CPU, and another on a GPU."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.algebra import types
from gbstore.kernels.arrays import to_arrow
from gbstore.kernels.backend import Backend
from gbstore.kernels.csr import offsets_of, single_row, stack
from gbstore.kernels.matrix import Sparse
from gbstore.query.engines.base import NUMBA, Engine, OutOfKernelMemory, Rows, Stream, keyed_columns, layout_of
from gbstore.query.engines.kernel.elementwise import Elementwise
from gbstore.query.engines.kernel.output import schema_of, to_batch
from gbstore.query.engines.kernel.products import Blocks, product
from gbstore.query.engines.relational import lowering
from gbstore.query.patterns.cores import aligned
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Node, Output, Plan, Shape
from gbstore.query.plan.relations import Tuples
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import ADJACENCY, GRAPH, VERTICES
from gbstore.storage.catalog.triples import Triples, triples_of
from gbstore.storage.index import indexes, keys
from gbstore.storage.index.building import Index, Layout, build_index, full_vector
from gbstore.storage.index.cache import IndexCache
from gbstore.storage.index.keys import UNIT

Value = Index | Blocks
# A column number and a value, twice: in blocks, and then joined.
_BYTES_WHILE_JOINING = 24
_BYTES_AS_ROWS = 24
_BYTES_WHILE_SORTING = 64


def cache_key(engine: str, node: Node) -> tuple[Any, ...] | None:
    """Where an engine keeps the node's value between queries, if it does."""
    if isinstance(node, nodes.Derived | nodes.StoredKeys):
        return node.owner and node.owner.id, engine, node
    return (node.triples.owner.id, engine, node) if isinstance(node, nodes.Stored) and engine != NUMBA else None


class KernelEngine(Engine):
    numbers_keys = True

    def __init__(self, catalog: Catalog, backend: Backend) -> None:
        super().__init__(catalog)
        duck = catalog.duck
        self.name = backend.name
        self.backend = backend
        self.ops = Elementwise(duck, backend)
        self.memory_limit = duck.environment.memory_limit

    def _version(self, node: Any) -> Any:
        owner = (node.triples if isinstance(node, nodes.Stored) else node).owner
        return self.catalog.version(owner) if owner else self.catalog.data_version

    def _load(self, triples: Triples) -> Index:
        if not indexes.in_memory(self.duck, triples):
            if indexes.in_file(triples):
                self._reserve((triples.owner.index_size or 0) * (12 if triples.v else 4), "the index")
            else:
                rows = self.duck.value(f"SELECT count(*) FROM {triples.owner.sql(self.duck, triples.role)}")
                self._reserve(rows * (1 + triples.mirrored) * indexes.BYTES_WHILE_BUILDING, "building the index")
        return indexes.load(self.catalog, triples)

    def recall(self, node: Node) -> Index | None:
        key = cache_key(self.name, node)
        return key and self.duck.shared.part(IndexCache).get(key, self._version(node))  # type: ignore[return-value]

    def run(self, node: Plan, *inputs: Any) -> Value:
        if inputs and isinstance(inputs[0], Blocks) and (staged := self._stage(node, inputs[0])):
            return staged
        value = self._run(node, *(self._whole(value) if isinstance(value, Blocks) else value for value in inputs))
        if key := cache_key(self.name, node):
            assert isinstance(value, Index)
            self.duck.shared.part(IndexCache).put_derived(key, self._version(node), value)
        return value

    def _run(self, node: Plan, *inputs: Any) -> Value:
        ops = self.ops
        a: Index = inputs[0] if inputs else None  # type: ignore[assignment]
        match node:
            case nodes.Transpose():
                return a.T
            case nodes.Reshape() | nodes.Derived():
                return a
            case nodes.Product():
                blocks = product(ops, node, *inputs)
                return blocks if node.streamed else self._whole(blocks)
            case nodes.Fused():
                assert node.kernel
                return node.kernel.run(ops, *inputs, **dict(node.options))  # type: ignore[no-any-return]
            case nodes.Union():
                return ops.union(node.operator, *inputs)
            case nodes.Intersect():
                return ops.intersect(node.operator, *inputs)
            case nodes.Mask():
                return ops.exclude(*inputs) if node.complement else ops.mask(a, inputs[1], complement=False)
            case nodes.Restrict():
                return ops.restrict(*inputs)
            case nodes.Map():
                return ops.map(node.expression, a)
            case nodes.Filter():
                return ops.filter(node.expression, a)
            case nodes.Reduce():
                return ops.reduce(node.add, a, node.whole)
            case nodes.Combine():
                return ops.combine(node, a)
            case nodes.Mirror():
                return ops.mirror(a)
            case nodes.Square():
                return ops.square(a, inputs[1], node.symmetric)
            case nodes.Kronecker():
                self._reserve(a.matrix.size * inputs[1].matrix.size * _BYTES_WHILE_SORTING, "kronecker")
                return ops.kronecker(node, *inputs)
            case nodes.Diagonal():
                return ops.diagonal(a)
            case nodes.Indicator():
                return ops.indicator(a, node.a.shape.value)
        return self._upload(self._leaf(node, *inputs))

    def _stage(self, node: Plan, blocks: Blocks) -> Value | None:
        """Adds the node to what is done to each block, if it needs no more than a block."""

        def oriented(work: Any) -> Blocks:
            return blocks.then((lambda block: work(block.T).T) if blocks.flipped else work)

        match node:
            case nodes.Transpose():
                return blocks.T
            case nodes.Reshape():
                return blocks
            case nodes.Map() | nodes.Filter() if _in_kernels_alone(node):
                return oriented(
                    partial(self.ops.map if isinstance(node, nodes.Map) else self.ops.filter, node.expression)
                )
            case nodes.Reduce() if node.whole or not blocks.flipped:
                try:
                    sums = self._join_vectors(blocks, partial(self.ops.reduce, node.add, whole=False))
                except OverflowError:
                    # A row's sum may overflow where the whole sum fits.
                    return None
                return self.ops.reduce(node.add, sums, whole=True) if node.whole else sums
        return None

    def _join_vectors(self, blocks: Blocks, reduce: Any) -> Index:
        parts: list[Index] = list(blocks.each(reduce))
        rows, xp = [part.matrix.either for part in parts], self.backend.xp
        starts = offsets_of(np.array([row.width for row in rows])).tolist()
        columns = xp.concatenate([row.columns + np.uint32(start) for row, start in zip(rows, starts, strict=False)])
        joined = single_row(len(blocks.rows), columns, xp.concatenate([row.all_values() for row in rows]))
        return Index(Sparse.of(joined).T, blocks.rows, UNIT, parts[0].labels)

    def _whole(self, blocks: Blocks) -> Index:
        parts: list[Index] = []
        size = 0
        for part in blocks.each(lambda block: block.holding(self.backend.sort_rows(block.matrix.either))):
            parts.append(part)
            size += part.matrix.size
            self._reserve(size * _BYTES_WHILE_JOINING, "a product")
        whole = replace(parts[0].holding(stack([part.matrix.either for part in parts])), rows=blocks.rows)
        return whole.T if blocks.flipped else whole

    def _reserve(self, size: int, what: str) -> None:
        if size > self.memory_limit:
            raise OutOfKernelMemory(f"{what} needs more than the memory_limit of {self.memory_limit:,} bytes")

    def _leaf(self, node: Plan, table: Rows | None = None) -> Index:
        duck = self.duck
        if isinstance(node, nodes.Stored):
            return self._load(node.triples)
        if isinstance(node, nodes.StoredKeys) and (node.owner.kind, node.which) == (GRAPH, VERTICES):
            return full_vector(self._load(triples_of(duck, node.owner, ADJACENCY).pattern()).rows)
        if isinstance(node, nodes.RangeKeys):
            self._reserve((node.high - node.low + 1) * 12, "a declared range")
            return full_vector(keys.Space(node.key_type, np.arange(node.low, node.high + 1)))
        layout = layout_of(node.shape)
        if not isinstance(node, nodes.Scan) or node.v is None:
            layout = replace(layout, values=None)
        if isinstance(node, nodes.Scan) and table and (arrow := _as_it_is(node, table)) is not None:
            return build_index(duck, arrow, layout)
        return self._fetch(lowering.read_leaf(duck, node, table.sql(duck) if table else None), layout)

    def _fetch(self, triples: str, layout: Layout) -> Index:
        relation, batches, size = self.duck.relation(layout.outward(triples)), [], 0
        reader = self.duck.guard(relation.to_arrow_reader) if self.memory_limit < 2**32 else None
        if reader is None:
            return build_index(self.duck, self.duck.guard(relation.to_arrow_table), layout)
        while (batch := self.duck.guard(lambda: next(reader, None))) is not None:
            batches.append(batch)
            size += batch.num_rows
            self._reserve(size * _BYTES_WHILE_SORTING, "an operand")
        return build_index(self.duck, pa.Table.from_batches(batches, reader.schema), layout)

    def _upload(self, index: Index) -> Index:
        return index if self.name == NUMBA else replace(index, matrix=index.matrix.map(self.ops.upload))

    def load(self, triples: str, shape: Shape) -> Index:
        return self._upload(self._fetch(triples, layout_of(shape)))

    def hold(self, value: Value, shape: Shape, briefly: bool) -> Index:
        return self._whole(value) if isinstance(value, Blocks) else value

    def count(self, value: Value) -> int:
        return sum(value.each(lambda block: block.matrix.size)) if isinstance(value, Blocks) else value.matrix.size

    def first(self, value: Value, shape: Shape) -> tuple[Any, ...] | None:
        return self.ops.first(self.hold(value, shape, True), shape)

    def tuples(self, node: Tuples, *values: Value) -> Rows:
        from gbstore.kernels.cpu.algorithms.joins import list_matches

        whole = [self._whole(value) if isinstance(value, Blocks) else value for value in values]
        spaces, query = aligned(self.ops, whole, node.links)
        schema = pa.schema([(name, space.arrow.type) for name, space in zip(node.names, spaces, strict=True)])

        def batches() -> Iterator[Any]:
            for block in list_matches(self.duck.workers, query):
                found = (space.arrow.take(to_arrow(row)) for space, row in zip(spaces, block, strict=True))
                yield pa.RecordBatch.from_arrays(list(found), schema=schema)

        return Rows(None, Stream(schema, batches, self.failures), node.columns, [True] * len(spaces))

    def output(self, node: Output, *values: Value) -> Rows:
        first = values[0]
        if len(values) > 1 or not isinstance(first, Blocks):
            whole = [self.hold(value, plan.shape, True) for value, plan in zip(values, node.values, strict=True)]
            arrow = pa.Table.from_batches([to_batch(self.ops, node, whole)])
            return Rows(None, arrow, node.columns, keyed_columns(node))

        def batches() -> Iterator[Any]:
            return first.each(lambda block: to_batch(self.ops, node, [block.T if first.flipped else block]))

        stream = Stream(schema_of(node), batches, self.failures)
        return Rows(None, stream, node.columns, keyed_columns(node), size=lambda: first.bound() * _BYTES_AS_ROWS)


def _in_kernels_alone(node: nodes.Map | nodes.Filter) -> bool:
    """Blocks are worked on by other threads, which cannot ask DuckDB to order labels, nor agree on their codes."""
    return not any(types.is_label(part.type) for part in node.expression.walk()) or (
        isinstance(node, nodes.Filter)
        and all(not types.is_label(p.type) or p.type == types.TEXT for p in node.expression.walk())
    )


def _as_it_is(node: nodes.Scan, table: Rows) -> Any:
    """Arrow rows that need no cast and no check need not pass through DuckDB."""
    if not (table.native and table.in_memory):
        return None
    wanted = {
        name: (column, type)
        for name, column, type in zip("ijv", (node.i, node.j, node.v), node.shape.types, strict=True)
        if column
    }
    if any(column.type != type or table.arrow[column.name].null_count for column, type in wanted.values()):
        return None
    if any(type not in (types.INTEGER, types.TEXT) for name, (_, type) in wanted.items() if name != "v"):
        return None
    return pa.Table.from_arrays([table.arrow[column.name] for column, _ in wanted.values()], list(wanted))
