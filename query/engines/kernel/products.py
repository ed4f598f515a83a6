"""Products on the kernel engines, and the blocks of rows that they come in."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gbstore.algebra import types
from gbstore.algebra.expressions import Expression, Variable, call, cast
from gbstore.algebra.operators import Monoid, monoid
from gbstore.algebra.semirings import Semiring
from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.csr import Csr
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.product import multiply
from gbstore.kernels.programs import Program
from gbstore.query.engines.kernel.values import Aligner, monoid_on_codes
from gbstore.query.plan.nodes import Product
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import Space

Outcome = TypeVar("Outcome")
Stage = Callable[[Index], Index]


@dataclass(frozen=True)
class Blocks:
    """A product that has not run yet, and what is to be done to each block of its rows."""

    # Runs it, passing each block to a function on the thread that made it.
    each: Callable[[Callable[[Index], Any]], Iterator[Any]]
    rows: Space
    # An upper bound on its entries.
    bound: Callable[[], int]
    # Whether the blocks are of the transpose of the value.
    flipped: bool = False

    def then(self, stage: Stage) -> Blocks:
        return replace(self, each=lambda finish: self.each(lambda block: finish(stage(block))))

    @property
    def T(self) -> Blocks:
        return replace(self, flipped=not self.flipped)


def runs_flipped(node: Product) -> bool:
    """A vector is stored as one row, so A·x runs as (xᵀ·Aᵀ)ᵀ."""
    return node.shape.columns.type is None and node.shape.rows.type is not None


def product(aligner: Aligner, node: Product, a: Index, b: Index, mask: Index | None = None) -> Blocks:
    if runs_flipped(node):
        return multiply_indexes(aligner, b.T, a.T, mask and mask.T, node.complement, node.semiring.transposed()).T
    return multiply_indexes(aligner, a, b, mask, node.complement, node.semiring)


def multiply_indexes(
    aligner: Aligner, a: Index, b: Index, mask: Index | None, complement: bool, semiring: Semiring
) -> Blocks:
    backend = aligner.backend
    # Keys that only one side has contribute nothing, so the smaller operand takes the other's numbering.
    if a.matrix.size <= b.matrix.size:
        a = aligner.moved(a, a.rows, b.rows)
    else:
        b = aligner.moved(b, a.columns, b.columns)
    mask_rows = backend.rows(aligner.moved(mask, a.rows, b.columns).matrix) if mask else None
    left, right = backend.rows(a.matrix), b.matrix
    operands = {"x": (left.values, a.labels), "y": (right.either.values, b.labels)}
    encoded = aligner.encode(semiring.multiply, {"i": a.rows, "k": b.rows, "j": b.columns}, operands)
    left = left.with_values(encoded.inputs.get("x", left.values))
    if encoded.inputs.get("y", right.either.values) is not right.either.values:
        right = Sparse.of(right.either.with_values(encoded.inputs["y"]))
        right = right if b.matrix.ready else right.T
    program = Program(encoded.expression, monoid_on_codes(semiring.add))

    def run(program: Program, finish: Callable[[int, Csr], Outcome]) -> Iterator[Outcome]:
        return multiply(backend, left, right, program, encoded.inputs, mask_rows, complement, finish)

    def each(finish: Callable[[Index], Outcome]) -> Iterator[Outcome]:
        def labelled(first: int, block: Csr) -> Outcome:
            return finish(Index(Sparse.of(block), a.rows.slice(first, block.height), b.columns, encoded.labels))

        return _exactly(backend, program, run, labelled)

    def bound() -> int:
        if mask_rows and not complement:
            return mask_rows.size
        if left.height == 1:
            return len(b.columns)
        return int(backend.xp.minimum(backend.flops(left, backend.rows(right)), len(b.columns)).sum())

    return Blocks(each, a.rows, bound)


def _exactly(
    backend: Backend,
    program: Program,
    run: Callable[[Program, Callable[[int, Csr], Any]], Iterator[Any]],
    finish: Callable[[int, Csr], Outcome],
) -> Iterator[Outcome]:
    done = 0
    try:
        for outcome, done in run(program, lambda first, block: (finish(first, block), first + block.height)):  # noqa: B007
            yield outcome
    except OverflowError:
        attempts = second_opinion(program)
        if attempts is None:
            raise
        wrapped, rough = (run(attempt, lambda first, block: (first, backend.sort_rows(block))) for attempt in attempts)
        for (first, block), (_, estimate) in zip(wrapped, rough, strict=True):
            require_unwrapped(block.values, estimate.values)
            if first >= done:
                yield finish(first, block)


def second_opinion(program: Program) -> tuple[Program, Program] | None:
    """A running sum or product may overflow where the final one fits, and DuckDB's then succeeds.

    Wrapping arithmetic gives the exact result if it fits, and the same sum in reals tells whether it does.
    """
    add = program.add
    if add is None or add.type != types.INTEGER or add.name not in ("plus", "times"):
        return None
    x, y = Variable(add.type, "x"), Variable(add.type, "y")
    wrapping = Monoid(call("wrapping +" if add.name == "plus" else "wrapping *", x, y), None)
    term: Expression | None = program.function and cast(program.function, types.REAL)
    return Program(program.function, wrapping), Program(term, monoid(add.name, types.REAL))


def require_unwrapped(exact: Array, estimate: Array) -> None:
    # NaN is infinity times a zero, whose exact product is 0.
    if bool((abs(exact.astype(np.float64) - estimate) > 2.0**62).any()):
        raise OverflowError
