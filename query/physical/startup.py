"""What it takes to make the kernels ready for a plan: importing Numba, compiling, and loading indexes."""

import sys
from collections.abc import Iterator

from gbstore.algebra.expressions import Constant, Expression, Variable
from gbstore.kernels.programs import Program
from gbstore.kernels.runtime import disk_cache
from gbstore.query.engines.base import NUMBA
from gbstore.query.engines.kernel.engine import cache_key
from gbstore.query.engines.kernel.products import runs_flipped
from gbstore.query.engines.kernel.values import as_codes, monoid_on_codes
from gbstore.query.physical.estimates import Estimator
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Node
from gbstore.storage.index import indexes
from gbstore.storage.index.cache import IndexCache

IMPORT_NUMBA, COMPILE_KERNEL = 1.0, 1.2
_LOAD_INDEX, _INDEX_ROW, _SORTED_ROW = 4e-3, 8e-9, 6e-8


def expressions_of(node: Node) -> Iterator[Expression]:
    if isinstance(node, nodes.Product):
        yield node.semiring.multiply
    for name in ("operator", "expression"):
        if isinstance(found := getattr(node, name, None), Expression):
            yield found


def _kernels_of(node: Node) -> Iterator[tuple[str, ...]]:
    """The kernels that the node may compile. Of each group, one that is compiled is taken to do."""

    def generated(program: Program, *templates: str) -> tuple[str, ...]:
        return tuple(disk_cache.generate(template, program)[0] for template in templates)

    match node:
        case nodes.Product():
            ring = node.semiring.transposed() if runs_flipped(node) else node.semiring
            yield generated(Program(as_codes(ring.multiply), monoid_on_codes(ring.add)), "push", "pull")
        case nodes.Fused() if node.kernel:
            yield (node.kernel.module,)
        case nodes.Reduce() | nodes.Combine() if node.add and not (
            isinstance(node.a, nodes.Stored) and node.add.idempotent
        ):
            yield (
                *generated(Program(None, monoid_on_codes(node.add)), "fold"),
                *(["structure"] if node.add.name in ("plus", "any") else []),
            )
        case nodes.Union():
            yield ("structure.merge",)
        case nodes.Intersect() | nodes.Mask():
            yield ("structure.match",)
        case nodes.Output():
            yield ("structure",)
    if not isinstance(node, nodes.Product):
        for expression in expressions_of(node):
            if not isinstance(expression, Variable | Constant):
                yield generated(Program(as_codes(expression)), "evaluate")


def seconds_to_compile(engine_of: dict[Node, str]) -> float:
    groups = {group for node, engine in engine_of.items() if engine == NUMBA for group in _kernels_of(node)}
    seconds = IMPORT_NUMBA if NUMBA in engine_of.values() and "gbstore.kernels.cpu.backend" not in sys.modules else 0.0
    return seconds + COMPILE_KERNEL * sum(not disk_cache.any_compiled(group) for group in groups)


def startup_seconds(engine_of: dict[Node, str], estimate: Estimator) -> float:
    wanted = (node for node, engine in engine_of.items() if engine == NUMBA and isinstance(node, nodes.Stored))
    absent = (node for node in wanted if not indexes.in_memory(estimate.duck, node.triples))
    cache, version = estimate.duck.shared.part(IndexCache), estimate.catalog.data_version
    derived = (node for node, engine in engine_of.items() if engine == NUMBA and isinstance(node, nodes.Derived))
    unbuilt = (node for node in derived if node.owner is None and cache.get(cache_key(NUMBA, node), version) is None)
    building = sum(_LOAD_INDEX + estimate(node).entries * _SORTED_ROW for node in unbuilt)
    return (
        seconds_to_compile(engine_of)
        + building
        + sum(_LOAD_INDEX + estimate(node).entries * _INDEX_ROW for node in absent)
    )
