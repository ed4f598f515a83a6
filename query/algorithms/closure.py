"""A ⊕ A² ⊕ A³ ⊕ …, over any semiring."""

from gbstore.algebra.operators import monoid
from gbstore.algebra.semirings import Definition
from gbstore.query.plan.algebra import combine, converted, keep, loop, masked, moved, product, union
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Last, Plan, Restrict

_REACHABLE = Definition("or_pair", "or", "pair")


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
    # Where ⊕ is idempotent and ⊗ distributes, a path that improves nothing has no extension that does.
    prunes = ring.add.name == "any" or (ring.add.idempotent and (ring.distributes or not ring.multiply.variables))

    def step(total: Plan, power: Plan) -> tuple[list[Plan], Plan]:
        power = product(power, edges, semiring)
        following = union(total, power, semiring.add)
        changed = moved(total, following)
        literal = max_hops is not None and not (prunes or ring.distributes)
        return [following, masked(power, changed) if prunes else power], power if literal else changed

    if max_hops == 0:
        first = keep(first, lambda e: False)
    failure = "closure is still changing after {steps} rounds, so a cycle keeps adding to it; give max_hops"
    limits = {"cap": 1, "allowance": g.vertices, "failure": failure}
    return Last(loop({"total": first, "power": first}, step, times=max_hops and max_hops - 1, **limits))
