"""Lines up the key spaces of kernel operands, and turns expressions over keys into expressions over codes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.algebra.expressions import Call, Constant, Expression
from gbstore.algebra.operators import Monoid
from gbstore.kernels.arrays import Array, text_to_arrow
from gbstore.kernels.backend import Backend
from gbstore.kernels.csr import Csr
from gbstore.kernels.matrix import Sparse
from gbstore.storage.database.duck import Duck
from gbstore.storage.index import keys
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import Space

# Keys of these types are values in their own right, so kernels compute with the keys themselves.
_PARSERS = {types.REAL: float, types.BOOLEAN: "true".__eq__}
_SPARSE_AXIS = 64


@dataclass(frozen=True)
class Encoded:
    """Expressions in which each label is its position in one space for all the labels of its type."""

    expression: Expression
    inputs: dict[str, Array]
    labels: Space | None


class Aligner:
    def __init__(self, duck: Duck, backend: Backend) -> None:
        self.duck = duck
        self.backend = backend

    def mapping(self, source: Space, target: Space) -> Array | None:
        found = keys.mapping(self.duck, source, target)
        return None if found is None else self.backend.upload(found)

    def occupied(self, x: Index) -> Space:
        """The keys at which a vector has an entry."""
        row = self.backend.rows(x.matrix.T)
        return x.rows if row.size == len(x.rows) else x.rows.take(self.backend.download(row.columns))

    def moved(self, index: Index, rows: Space, columns: Space) -> Index:
        """The entries whose keys lie in the new spaces."""
        csr = index.matrix.either
        if csr.xp is np and csr.size * _SPARSE_AXIS < csr.width:
            if not index.matrix.ready:
                return self.moved(index.T, columns, rows).T
            if not index.columns.same(columns):
                # So that only the keys that have an entry are looked up.
                used, numbers = np.unique(csr.columns, return_inverse=True)
                narrowed = replace(csr, width=len(used), columns=numbers.astype(np.uint32))
                index = Index(Sparse.of(narrowed), index.rows, index.columns.take(used), index.labels)
        row_map = self.mapping(index.rows, rows)
        same = (index.rows, rows) == (index.columns, columns)
        column_map = row_map if same else self.mapping(index.columns, columns)
        if row_map is None and column_map is None:
            return Index(index.matrix, rows, columns, index.labels)
        if not index.matrix.ready:
            return self.moved(index.T, columns, rows).T
        csr = index.matrix.either.renumber(row_map, len(rows), column_map, len(columns))
        return Index(Sparse.of(csr, csr if same and index.matrix.symmetric else None), rows, columns, index.labels)

    def united(self, a: Index, b: Index) -> tuple[Index, Index]:
        rows = keys.unite(self.duck, a.rows, b.rows)
        square = (a.rows, b.rows) == (a.columns, b.columns)
        columns = rows if square else keys.unite(self.duck, a.columns, b.columns)
        return self.moved(a, rows, columns), self.moved(b, rows, columns)

    def key_values(self, space: Space) -> Array:
        if space.numeric:
            return self.backend.upload(space.keys)
        parse = _PARSERS[space.type]
        return self.backend.upload(np.array([parse(key) for key in space.keys.to_pylist()], type(parse("0"))))

    def keys_at(self, space: Space, positions: Array) -> Array:
        if space.contiguous:
            return self.backend.shift(positions, int(space.keys[0]))
        return self.backend.gather(self.key_values(space), positions)

    def encode(
        self,
        expression: Expression,
        axes: Mapping[str, Space],
        values: Mapping[str, tuple[Array, Space | None]],
        always: bool = False,
    ) -> Encoded:
        """`inputs` has an array over its space for each key that is read, and one over the entries for each value.

        With `always`, the values are recoded even where the expression ignores them.
        """
        axes = {name: space for name, space in axes.items() if name in expression.variables}
        values = {name: value for name, value in values.items() if always or name in expression.variables}
        literals = {part for part in expression.walk() if isinstance(part, Constant) and types.is_label(part.type)}
        spelt = {part: keys.space_of(self.duck, part.type, text_to_arrow([str(part.value)])) for part in literals}
        universes: dict[str, Space] = {}
        for space in (*axes.values(), *(labels for _, labels in values.values()), *spelt.values()):
            if space is not None and types.is_label(space.type):
                universes[space.type] = keys.unite(self.duck, universes.get(space.type, space), space)

        def codes(space: Space) -> Array | None:
            found = self.mapping(space, universes[space.type])
            return None if found is None else found.astype(np.int64)

        inputs = {}
        for name, space in axes.items():
            found = codes(space) if types.is_label(space.type) else self.key_values(space)
            inputs[name] = self.backend.xp.arange(len(space)) if found is None else found
        for name, (array, labels) in values.items():
            found = None if labels is None else codes(labels)
            inputs[name] = array if found is None else found[array] if len(found) else array[:0]
        numbers = {part: int(keys.positions(self.duck, universes[part.type], s.arrow)[0]) for part, s in spelt.items()}
        return Encoded(as_codes(expression, numbers), inputs, universes.get(expression.type))

    def keys_at_entries(self, encoded: Encoded, csr: Csr, flipped: bool = False) -> dict[str, Array]:
        """The inputs, with each key given once for every entry. If `flipped`, the rows of `csr` are the j axis."""
        inputs = dict(encoded.inputs)
        row, column = ("j", "i") if flipped else ("i", "j")
        if row in inputs:
            inputs[row] = self.backend.spread(inputs[row], csr.offsets)
        if column in inputs:
            inputs[column] = self.backend.gather(inputs[column], csr.columns)
        return inputs


def _code_type(type: str) -> str:
    return types.INTEGER if types.is_label(type) else type


def as_codes(expression: Expression, numbers: Mapping[Any, int] | None = None) -> Expression:
    """The expression with an integer for each label. Without `numbers` it serves only to name a kernel."""
    type = _code_type(expression.type)
    if isinstance(expression, Call):
        return Call(type, expression.function, tuple(as_codes(part, numbers) for part in expression.arguments))
    if isinstance(expression, Constant) and type != expression.type:
        return Constant(type, 2 if numbers is None else numbers[expression])
    return replace(expression, type=type)


def monoid_on_codes(add: Monoid) -> Monoid:
    return Monoid(as_codes(add.combine), add.name) if types.is_label(add.type) else add
