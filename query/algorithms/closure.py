"""A ⊕ A² ⊕ A³ ⊕ …, over any semiring."""

from dataclasses import dataclass
from typing import Any

from gbstore.algebra import types
from gbstore.algebra.operators import monoid
from gbstore.algebra.render import runs_in_kernels
from gbstore.algebra.semirings import Definition
from gbstore.errors import DataError
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.programs import Program
from gbstore.kernels.runtime import disk_cache
from gbstore.query.algorithms.fusing import Operations, on_vertices
from gbstore.query.plan.algebra import combine, converted, fused, keep, loop, masked, moved, product, union
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Last, Plan, Restrict, Shape, Square
from gbstore.storage.index.building import Index

_REACHABLE = Definition("or_pair", "or", "pair")
_PLAIN = (types.BOOLEAN, types.INTEGER, types.REAL)
_ENDLESS = "closure is still changing after {steps} rounds, so a cycle keeps adding to it; give max_hops"


def closure(
    g: GraphSource,
    *,
    semiring: Definition = _REACHABLE,
    source: Keys | None = None,
    max_hops: int | None = None,
    weight: str | None = None,
) -> Plan:
    """A ⊕ A² ⊕ A³ ⊕ … under `semiring`, as `i, j, v`. By default that is who reaches whom.

    `source` chooses the rows, `max_hops` the highest power, and `weight` the column of values. A sum that a cycle
    keeps adding to is a DataError, unless `max_hops` is given.
    """
    require(max_hops is None or max_hops >= 0, "max_hops cannot be negative")
    edges = g.rows(weight, semiring.add)
    ring = semiring.bind(edges.shape.value, edges.shape.value, g.key_type, g.key_type, g.key_type)
    if not ring.multiply.variables & {"x", "y"}:
        edges = g.links()
    edges = combine(converted(edges, semiring.type or monoid(semiring.add, edges.shape.value).type), semiring.add)
    first = Restrict(edges, g.among_vertices(source, "source")) if source else edges
    first = keep(first, lambda e: False) if max_hops == 0 else first
    # Where ⊕ is idempotent and ⊗ distributes, a path that improves nothing has no extension that does.
    prunes = ring.add.name == "any" or (ring.add.idempotent and (ring.distributes or not ring.multiply.variables))
    # Where it does not distribute, a round that changes nothing may be followed by one that does.
    literal = max_hops is not None and not (prunes or ring.distributes)
    options: dict[str, Any] = {"semiring": semiring, "max_hops": max_hops, "prunes": prunes, "literal": literal}
    rounds = _rounds(first, edges, g.vertices, **options)
    program = _program(semiring, edges.shape)
    # The kernel ends each row when that stops changing, and reads no key and no label.
    if not (source and program and (prunes or literal or ring.distributes) and rounds.shape.value == edges.shape.value):
        return rounds
    kernel = Kernel(_Compiled(program), disk_cache.generate("closure", program)[0])
    return fused(
        "closure", [first, Square(edges, g.vertices, False), g.vertices], rounds.shape, kernel, _rounds, **options
    )


def _program(semiring: Definition, shape: Shape) -> Program | None:
    ring = semiring.bind(shape.value, shape.value, shape.rows.type, shape.rows.type, shape.rows.type)
    parts = [part for code in (ring.multiply, ring.add.combine) for part in code.walk()]
    is_plain = ring.multiply.variables <= {"x", "y"} and all(part.type in _PLAIN for part in parts)
    is_closed = ring.add.type == shape.value and runs_in_kernels(ring.multiply) and runs_in_kernels(ring.add.combine)
    return Program(ring.multiply, ring.add) if is_plain and is_closed else None


def _rounds(
    first: Plan, edges: Plan, vertices: Plan, semiring: Definition, max_hops: int | None, prunes: bool, literal: bool
) -> Plan:
    def step(total: Plan, power: Plan) -> tuple[list[Plan], Plan]:
        power = product(power, edges, semiring)
        following = union(total, power, semiring.add)
        changed = moved(total, following)
        return [following, masked(power, changed) if prunes else power], power if literal else changed

    limits = {"cap": 1, "allowance": vertices, "failure": _ENDLESS}
    return Last(loop({"total": first, "power": first}, step, times=max_hops and max_hops - 1, **limits))


@dataclass(frozen=True)
class _Compiled:
    program: Program

    def __call__(
        self,
        ops: Operations,
        first: Index,
        graph: Index,
        vertices: Index,
        semiring: Definition,
        max_hops: int | None,
        prunes: bool,
        literal: bool,
    ) -> Index:
        from gbstore.kernels.cpu.algorithms.closure import closure_rows

        edges, rounds = (
            ops.backend.rows(graph.matrix),
            len(graph.rows) + 1 if max_hops is None else max(max_hops - 1, 0),
        )
        found, is_changing = closure_rows(
            ops.backend, on_vertices(ops, graph, first), edges, self.program, min(rounds, 2**62), prunes, literal
        )
        if is_changing and max_hops is None:
            raise DataError(_ENDLESS.format(steps=f"{rounds:,}"))
        return Index(Sparse.of(found), first.rows, graph.rows)
