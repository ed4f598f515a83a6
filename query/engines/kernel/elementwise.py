"""The operators other than the product, on the kernel engines."""

from dataclasses import replace

import numpy as np

from gbstore.algebra import types
from gbstore.algebra.expressions import Constant, Expression, Variable
from gbstore.algebra.operators import Monoid
from gbstore.errors import DataError
from gbstore.kernels.arrays import Array, dtype_of, to_arrow
from gbstore.kernels.csr import Csr, from_triples, offsets_of, single_row
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.programs import Program
from gbstore.query.engines.kernel.products import require_unwrapped, second_opinion
from gbstore.query.engines.kernel.values import Aligner, monoid_on_codes
from gbstore.query.plan import nodes
from gbstore.storage.index import keys
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import UNIT, Space
from gbstore.storage.ingest.create_matrix import repeated_entry


def _are_same_bits(a: Array, b: Array) -> bool:
    return (a.dtype, len(a)) == (b.dtype, len(b)) and bool(a.tobytes() == b.tobytes())


class Elementwise(Aligner):
    """Each operator works in whichever orientation its first operand already has."""

    def _evaluate(self, expression: Expression, count: int, inputs: dict[str, Array]) -> Array:
        if isinstance(expression, Variable):
            return inputs[expression.name]
        if isinstance(expression, Constant):
            return self.backend.upload(np.array([expression.value], dtype_of(expression.type)))
        uniform = count and all(len(inputs[name]) == 1 for name in expression.variables)
        return self.backend.evaluate(Program(expression), 1 if uniform else count, inputs)

    def _unary(self, expression: Expression, a: Index) -> tuple[Csr, Array, Space | None]:
        csr = a.matrix.either
        encoded = self.encode(expression, {"i": a.rows, "j": a.columns}, {"x": (csr.values, a.labels)})
        inputs = self.keys_at_entries(encoded, csr, flipped=not a.matrix.ready)
        return csr, self._evaluate(encoded.expression, csr.size, inputs), encoded.labels

    def _like(self, a: Index, csr: Csr, labels: Space | None, symmetric: bool = False) -> Index:
        matrix = Sparse.of(csr, csr if symmetric and a.matrix.symmetric else None)
        return Index(matrix if a.matrix.ready else matrix.T, a.rows, a.columns, labels)

    def map(self, expression: Expression, a: Index) -> Index:
        csr, values, labels = self._unary(expression, a)
        # Where nothing changes, the operand serves, with the transpose that it keeps.
        if csr.xp is np and csr.uniform and labels is a.labels is None and _are_same_bits(values, csr.values):
            return a
        return self._like(a, csr.with_values(values), labels, symmetric=expression.variables <= {"x"})

    def filter(self, expression: Expression, a: Index) -> Index:
        csr, keep, _ = self._unary(expression, a)
        kept = self.backend.compress(csr, csr.with_values(keep).all_values())
        return self._like(a, kept, a.labels, symmetric=expression.variables <= {"x"})

    def _oriented(self, a: Index, b: Index) -> Csr:
        return self.backend.rows(b.matrix if a.matrix.ready else b.matrix.T)

    def mask(self, a: Index, mask: Index, complement: bool) -> Index:
        a, mask = self._overlap(a, mask) if not complement else (a, self.moved(mask, a.rows, a.columns))
        csr, other = a.matrix.either, self._oriented(a, mask)
        if other.size * 4 < csr.size:
            found = self.backend.match(other, csr)
            found = found[found >= 0]
            return self._like(a, self.backend.remove(csr, found) if complement else csr.take(found), a.labels)
        found = self.backend.match(csr, other)
        return self._like(a, self.backend.compress(csr, found < 0 if complement else found >= 0), a.labels)

    def exclude(self, a: Index, other: Index) -> Index:
        """A few entries less those of a large operand, which keeps its numbering if it can."""
        if a.matrix.size * 16 < other.matrix.size:
            moved = self.moved(a, other.rows, other.columns)
            a = moved if moved.matrix.size == a.matrix.size else a
        return self.mask(a, other, complement=True)

    def _overlap(self, a: Index, b: Index) -> tuple[Index, Index]:
        if a.matrix.size < b.matrix.size:
            return self.moved(a, b.rows, b.columns), b
        return a, self.moved(b, a.rows, a.columns)

    def intersect(self, operator: Expression, a: Index, b: Index) -> Index:
        a, b = self._overlap(a, b)
        left, right = a.matrix.either, self._oriented(a, b)
        if left.columns is right.columns and left.offsets is right.offsets:
            both, y = left, right.values
        elif right.height == 1 and right.size == right.width:
            both, y = left, right.values if left.size == right.size else right.values_at(left.columns)
        else:
            found = self.backend.match(left, right)
            shared = found >= 0
            both, y = self.backend.compress(left, shared), right.values_at(found[shared])
        encoded = self.encode(
            operator, {"i": a.rows, "j": a.columns}, {"x": (both.values, a.labels), "y": (y, b.labels)}
        )
        inputs = self.keys_at_entries(encoded, both, flipped=not a.matrix.ready)
        return self._like(a, both.with_values(self._evaluate(encoded.expression, both.size, inputs)), encoded.labels)

    def union(self, operator: Expression, a: Index, b: Index) -> Index:
        a, b = self.united(a, b)
        left, right = a.matrix.either, self._oriented(a, b)
        operands = {"x": (left.values, a.labels), "y": (right.values, b.labels)}
        encoded = self.encode(operator, {"i": a.rows, "j": a.columns}, operands, always=True)
        left, right = left.with_values(encoded.inputs["x"]), right.with_values(encoded.inputs["y"])
        merged, shared, in_right = self.backend.merge(left, right)
        if len(shared) and encoded.expression != Variable(encoded.expression.type, "x"):
            reads_keys = operator.variables & {"i", "j"}
            inputs = self.keys_at_entries(encoded, merged.take(shared), not a.matrix.ready) if reads_keys else {}
            inputs |= {"x": merged.values[shared], "y": right.values_at(in_right)}
            merged.values[shared] = self._evaluate(encoded.expression, len(shared), inputs)
        return self._like(a, merged, encoded.labels)

    def restrict(self, a: Index, chosen: Index) -> Index:
        wanted = chosen.rows.take(self.backend.download(self.backend.rows(chosen.matrix.T).columns))
        found = keys.positions(self.duck, a.rows, wanted.arrow)
        rows = found[found >= 0].astype(np.int64)
        if a.columns is not UNIT and a.matrix.rows_pay(a.matrix.size // 2):
            csr = self.backend.rows(a.matrix).take_rows(self.backend.upload(rows))
            return Index(Sparse.of(csr), a.rows.take(rows), a.columns, a.labels)
        return self.moved(a, a.rows.take(rows), a.columns)

    def _fold(self, add: Monoid, bounds: Array, values: Array) -> Array:
        if len(bounds) == 1:
            return values[:0]
        if len(values) == 1 and add.idempotent:
            return values
        if len(values) == 1 and add.name == "plus" and add.type == types.INTEGER and int(values[0]) == 1:
            return bounds[1:] - bounds[:-1]
        program = Program(None, monoid_on_codes(add))
        try:
            return self.backend.fold(program, bounds, values)
        except OverflowError:
            attempts = second_opinion(program)
            if attempts is None:
                raise
            exact = self.backend.fold(attempts[0], bounds, values)
            require_unwrapped(exact, self.backend.fold(attempts[1], bounds, values.astype(np.float64)))
            return exact

    def combine(self, node: nodes.Combine, a: Index) -> Index:
        csr, xp = a.matrix.either, self.backend.xp
        first = csr.run_starts()
        if bool(first.all()):
            return a
        if node.add is None:
            repeat = self.first(self._like(a, csr.compress(~first), a.labels), node.shape)
            assert repeat
            raise DataError(repeated_entry(node.label, repeat[: 1 + bool(node.shape.columns.type)]))
        starts = xp.flatnonzero(first)
        values = self._fold(node.add, xp.concatenate([starts, csr.offsets[-1:]]), csr.values)
        return self._like(a, csr.take(starts).with_values(values), a.labels, symmetric=True)

    def reduce(self, add: Monoid, a: Index, whole: bool) -> Index:
        xp = self.backend.xp
        csr = a.matrix.either if whole else self.backend.rows(a.matrix)
        offsets = xp.concatenate([csr.offsets[:1], csr.offsets[-1:]]) if whole else csr.offsets
        rows = xp.flatnonzero(offsets[1:] > offsets[:-1])
        values = self._fold(add, xp.concatenate([offsets[rows], offsets[-1:]]), csr.values)
        return Index(Sparse.of(single_row(len(offsets) - 1, rows, values)).T, UNIT if whole else a.rows, UNIT, a.labels)

    def diagonal(self, x: Index) -> Index:
        row = self.backend.rows(x.matrix.T)
        csr = Csr(row.width, self._one_each(row), row.columns, row.values)
        return Index(Sparse.of(csr, csr), x.rows, x.rows, x.labels)

    def _one_each(self, row: Csr) -> Array:
        degrees = self.backend.xp.zeros(row.width, np.int64)
        degrees[row.columns] = 1
        return offsets_of(degrees)

    def indicator(self, x: Index, type: str) -> Index:
        row, backend = self.backend.rows(x.matrix.T), self.backend
        values, columns = row.all_values(), x.labels
        if columns is None:
            found = backend.download(values)
            spelt = (
                to_arrow(found) if type == types.INTEGER else keys.literal_keys(list(map(str, found.tolist())), type)
            )
            columns = keys.unite(self.duck, x.rows, keys.space_of(self.duck, type, spelt))
            values = backend.upload(keys.positions(self.duck, columns, spelt))
        csr = Csr(len(columns), self._one_each(row), values.astype(np.uint32), backend.xp.ones(1, np.int64))
        return Index(Sparse.of(csr), x.rows, columns)

    def _on_host(self, csr: Csr) -> tuple[Array, Array, Array]:
        download = self.backend.download
        return download(csr.row_ids()), download(csr.columns), download(csr.values)

    def upload(self, csr: Csr) -> Csr:
        return Csr(csr.width, *map(self.backend.upload, csr.arrays))

    def mirror(self, a: Index) -> Index:
        space = keys.unite(self.duck, a.rows, a.columns)
        csr = self.backend.mirror(self.moved(a, space, space).matrix.either)
        return Index(Sparse.of(csr, csr), space, space, a.labels)

    def square(self, a: Index, vertices: Index, symmetric: bool) -> Index:
        space = self.occupied(vertices)
        moved = self.moved(a, space, space)
        if symmetric and not moved.matrix.symmetric:
            return replace(moved, matrix=Sparse.of(moved.matrix.either, moved.matrix.either))
        return moved

    def kronecker(self, node: nodes.Kronecker, a: Index, b: Index) -> Index:
        left, right = self.backend.rows(a.matrix), self.backend.rows(b.matrix)
        (ai, aj, _), (bi, bj, _) = self._on_host(left), self._on_host(right)
        p, q = np.divmod(np.arange(left.size * right.size), max(right.size, 1))

        def axis(blocks: nodes.Blocking | None, mine: Array, theirs: Array) -> tuple[Space, Array]:
            if blocks is None:
                return UNIT, np.zeros(len(p), np.int64)
            found = to_arrow(blocks.low + (mine[p] - blocks.low) * blocks.size + (theirs[q] - blocks.inner_low))
            space = keys.space_of(self.duck, types.INTEGER, found)
            return space, keys.positions(self.duck, space, found)

        rows, i = axis(node.blocks[0], a.rows.keys[ai], b.rows.keys[bi])
        columns, j = axis(node.blocks[1], a.columns.keys[aj], b.columns.keys[bj])
        x, y = left.values_at(self.backend.upload(p)), right.values_at(self.backend.upload(q))
        encoded = self.encode(node.operator, {}, {"x": (x, a.labels), "y": (y, b.labels)})
        values = self.backend.download(self._evaluate(encoded.expression, len(p), encoded.inputs))
        csr = self.upload(from_triples(i, j, values, len(rows), len(columns)))
        return Index(Sparse.of(csr), rows, columns, encoded.labels)

    def first(self, a: Index, shape: nodes.Shape) -> tuple[object, ...] | None:
        if not a.matrix.size:
            return None
        csr = self.backend.rows(a.matrix)
        row = int(self.backend.download(csr.row_ids()[:1])[0])
        value = self.backend.download(csr.values[:1])[0].item()
        return (a.rows.key(row), a.columns.key(int(csr.columns[0])), value if a.labels is None else a.labels.key(value))
