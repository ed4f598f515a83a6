"""Gives each node an engine: the one that was asked for, or under `auto` the one with the least estimated time."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

from gbstore.algebra import types
from gbstore.algebra.expressions import Constant, Expression, Variable
from gbstore.algebra.render import runs_in_kernels
from gbstore.errors import NotSupportedError
from gbstore.kernels.programs import Program
from gbstore.kernels.runtime import disk_cache
from gbstore.query.engines.base import DUCKDB, NUMBA, SPARK
from gbstore.query.engines.kernel.algorithms import FUSED
from gbstore.query.engines.kernel.engine import cache_key
from gbstore.query.engines.kernel.products import runs_flipped
from gbstore.query.engines.kernel.values import as_codes, monoid_on_codes
from gbstore.query.physical.estimates import Estimator
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Node, Plan, Table, rewrite, walk
from gbstore.storage.database.session import Session
from gbstore.storage.index import indexes

# Seconds, measured on two cores. Only their ratios matter.
IMPORT_NUMBA, COMPILE_KERNEL = 1.0, 1.2
_STATEMENT, _OPERATOR, _KERNEL_CALL = 2e-3, 4e-4, 1e-4
_JOINED_ROW, _SCANNED_ROW, _ARROW_ROW = 4e-8, 3e-9, 1e-8
_KERNEL_STEP, _SORTED_ROW, _INDEX_ROW = 3e-9, 6e-8, 8e-9
# The usual number of steps of a loop, and the statements that each takes on DuckDB.
_ROUNDS, _STATEMENTS_A_ROUND = 12, 4
# The kernels spell out the keys, test them, and then compact the entries.
_FILTER_PASSES = 4
_FREE = (nodes.Transpose, nodes.Reshape, nodes.Square, nodes.Prepared, nodes.State, nodes.Last, nodes.Check)


@dataclass(frozen=True)
class Choice:
    roots: list[Node]
    placement: dict[Node, str]
    # What the kernels would have saved, had they been ready, and what readying them would take.
    regret: float = 0
    startup: float = 0
    # Products that a hub could make far larger than estimated, and the terms at which the kernels would pay.
    most_terms: dict[Node, float] = field(default_factory=dict)


def _expressions(node: Node) -> Iterator[Expression]:
    if isinstance(node, nodes.Product):
        yield node.semiring.multiply
    for name in ("operator", "expression"):
        if isinstance(found := getattr(node, name, None), Expression):
            yield found


def obstacle(node: Node, engine: str) -> str | None:
    """Why the engine cannot run the node, if it cannot."""
    if isinstance(node, nodes.Fused) and node.name not in FUSED.get(engine, {}) and node.definition is None:
        return f"{node.name} runs only on numba"
    if not isinstance(node, Plan) or engine == DUCKDB:
        return None
    if node.shape.value == types.SET or not all(map(runs_in_kernels, _expressions(node))):
        return "sets run only on duckdb"
    if engine == SPARK:
        found = {*node.shape.types, *(part.type for e in _expressions(node) for part in e.walk())}
        if foreign := found - {None, types.BOOLEAN, types.INTEGER, types.REAL, types.TEXT}:
            return f"it takes booleans, integers, reals and text, and not {foreign.pop()}"
    return None


def _expand(roots: list[Node], engine_of: dict[Node, str] | str) -> list[Node]:
    """Replaces each algorithm that its engine has no kernel for by its plan."""

    def expand(node: Node, old: Node) -> Node:
        engine = engine_of if isinstance(engine_of, str) else engine_of[old]
        lacking = isinstance(node, nodes.Fused) and node.name not in FUSED.get(engine, {})
        return getattr(node, "expansion", None) or node if lacking else node

    return rewrite(roots, expand)


def force(roots: list[Node], engine: str) -> Choice:
    roots = _expand(roots, engine)
    placement = {}
    for node in walk(*roots):
        if reason := obstacle(node, engine):
            raise NotSupportedError(f"the {engine} engine cannot run this query: {reason}; SET engine = 'auto'")
        placement[node] = DUCKDB if isinstance(node, nodes.Query | nodes.Generated) else engine
    return Choice(roots, placement)


def choose(
    session: Session, roots: list[Node], estimate: Estimator, credit: float, kernels: str | None = NUMBA
) -> Choice:
    """`credit` is the time that earlier queries lost for want of the kernels: once it covers their start,
    they start.
    """
    if kernels is None:
        return _Chooser(session, estimate, NUMBA, reluctant=True).choice(roots)
    eager = _Chooser(session, estimate, kernels, reluctant=False)
    best = eager.choice(roots)
    startup = _startup(best.placement) + _index_loads(session, best.placement, estimate) if kernels == NUMBA else 0
    if not startup:
        return best
    patient = _Chooser(session, estimate, kernels, reluctant=True)
    saving = patient.total(roots) - eager.total(roots)
    if saving + credit >= startup:
        return Choice(best.roots, best.placement, -min(credit, startup), 0)
    without = patient.choice(roots)
    paying = startup / _JOINED_ROW
    products = (node for node in without.placement if isinstance(node, nodes.Product) and not node.states)
    pairs = (node for node in products if node.shape.kind == "matrix" and not obstacle(node, kernels))
    doubtful = (node for node in pairs if estimate(node.a).entries * estimate(node.b).entries > paying)
    return Choice(without.roots, without.placement, saving, startup, dict.fromkeys(doubtful, paying))


def _tied(node: Node, child: Node) -> bool:
    """A loop's body stays on the loop's engine, and an output on its values'."""
    return isinstance(node, nodes.Last | nodes.Output) or (bool(child.states) and not isinstance(child, Table))


class _Chooser:
    """Least cost over the tree, with a price on each change of engine. If `reluctant`, kernels run only what
    they must.
    """

    def __init__(self, session: Session, estimate: Estimator, kernels: str, reluctant: bool) -> None:
        self._session, self._estimate, self._kernels, self._reluctant = session, estimate, kernels, reluctant
        self._roots: list[Node] = []
        self._costs: dict[tuple[Node, str], float] = {}

    def total(self, roots: list[Node]) -> float:
        self._roots = roots
        return sum(self._best(root, DUCKDB)[0] for root in roots)

    def choice(self, roots: list[Node]) -> Choice:
        placement = self._place(roots)
        expanded = _expand(roots, placement)
        while expanded != roots:
            roots, placement = expanded, self._place(expanded)
            expanded = _expand(roots, placement)
        return Choice(roots, placement)

    def _place(self, roots: list[Node]) -> dict[Node, str]:
        self._roots = roots
        placement: dict[Node, str] = {}
        pending = [(root, DUCKDB, False) for root in reversed(roots)]
        while pending:
            node, consumer, bound = pending.pop()
            if node not in placement:
                engine = placement[node] = consumer if bound else self._best(node, consumer)[1]
                if isinstance(node, nodes.Loop):
                    placement.update(dict.fromkeys(node.variables, engine))
                for child in reversed(node.children):
                    pending.append((child, engine, _tied(node, child) and not obstacle(child, engine)))
        return {
            node: placement[node.loop] if isinstance(node, nodes.Last) else engine for node, engine in placement.items()
        }

    def _best(self, node: Node, consumer: str) -> tuple[float, str]:
        if isinstance(node, nodes.Query | nodes.Generated):
            return self._cost(node, DUCKDB), DUCKDB
        engines = dict.fromkeys((consumer, DUCKDB, self._kernels))
        return min(
            ((self._cost(node, e) + self._transfer(node, e, consumer), e) for e in engines), key=lambda pair: pair[0]
        )

    def _transfer(self, node: Node, source: str, target: str) -> float:
        entries = self._estimate(node).entries
        if isinstance(node, Table):
            # A final result must end up in Arrow, and one inside the user's SQL must end up in DuckDB.
            if node in self._roots:
                return entries * _ARROW_ROW if source == DUCKDB else 0
            return 0 if source == DUCKDB else _STATEMENT + entries * _ARROW_ROW
        if source == target:
            return 0
        return _STATEMENT + entries * (_ARROW_ROW if target == DUCKDB else _SORTED_ROW)

    def _cost(self, node: Node, engine: str) -> float:
        if (node, engine) not in self._costs:
            self._costs[node, engine] = self._subtree(node, engine)
        return self._costs[node, engine]

    def _subtree(self, node: Node, engine: str) -> float:
        if obstacle(node, engine):
            return inf
        if engine != DUCKDB and (key := cache_key(engine, node)) and self._session.shared.indexes.holds(key):
            return 1e3 * self._reluctant
        cost = self._on_duckdb(node) if engine == DUCKDB else self._on_kernels(node) + 1e3 * self._reluctant
        for child in dict.fromkeys(node.children):
            if _tied(node, child):
                only_kernels = isinstance(child, nodes.Fused) and child.definition is None and child.states
                cost += self._best(child, engine)[0] if only_kernels else self._cost(child, engine)
            else:
                cost += self._best(child, engine)[0]
        return cost

    def _work(self, node: Node) -> float:
        if isinstance(node, nodes.Product):
            return self._estimate.flops(node) + self._estimate(node.a).entries
        return sum(self._estimate(child).entries for child in node.children) or self._estimate(node).entries

    def _on_duckdb(self, node: Node) -> float:
        rounds, work = _ROUNDS if node.states else 1, self._work(node)
        match node:
            case nodes.Loop():
                return min(node.times or _ROUNDS, _ROUNDS) * _STATEMENTS_A_ROUND * _STATEMENT
            case nodes.Fused():
                searches = self._estimate(node).height if node.shape.kind == "matrix" else 1
                return _ROUNDS * (_STATEMENTS_A_ROUND * _STATEMENT + searches * work * _JOINED_ROW / 3)
            case (
                nodes.Stored()
                | nodes.StoredKeys()
                | nodes.Map()
                | nodes.Filter()
                | nodes.Restrict()
                | nodes.Reduce(whole=True)
            ):
                return rounds * (_OPERATOR + work * _SCANNED_ROW)
            case nodes.Scan() | nodes.Combine(add=None) | nodes.Check():
                return rounds * (_STATEMENT + (work * _JOINED_ROW if not isinstance(node, nodes.Check) else 0))
            case nodes.Output():
                return _STATEMENT
        return 0 if isinstance(node, (*_FREE, Table)) else rounds * (_OPERATOR + work * _JOINED_ROW)

    def _on_kernels(self, node: Node) -> float:
        rounds, work = _ROUNDS if node.states else 1, self._work(node)
        match node:
            case nodes.Stored():
                # Loading its index is paid once, so it counts as part of starting the kernels.
                return 0
            case nodes.StoredKeys():
                return _KERNEL_CALL
            case nodes.Scan() | nodes.TableKeys() | nodes.Mirror() | nodes.Kronecker():
                fetch = 0 if node.children and isinstance(node.children[0], nodes.Generated) else _STATEMENT / 2
                return rounds * (fetch + work * _SORTED_ROW)
            case nodes.Filter():
                work *= _FILTER_PASSES
            case nodes.Restrict():
                work = self._estimate(node).entries
        return 0 if isinstance(node, (*_FREE, Table, nodes.Loop)) else rounds * (_KERNEL_CALL + work * _KERNEL_STEP)


def _kernels_of(node: Node) -> Iterator[tuple[str, ...]]:
    """The kernels that the node may compile. Of each group, one that is compiled is taken to do."""

    def generated(program: Program, *templates: str) -> tuple[str, ...]:
        return tuple(disk_cache.generate(template, program)[0] for template in templates)

    match node:
        case nodes.Product():
            ring = node.semiring.transposed() if runs_flipped(node) else node.semiring
            yield generated(Program(as_codes(ring.multiply), monoid_on_codes(ring.add)), "push", "pull")
        case nodes.Fused():
            yield (FUSED[NUMBA][node.name].module,)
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
        for expression in _expressions(node):
            if not isinstance(expression, Variable | Constant):
                yield generated(Program(as_codes(expression)), "evaluate")


def _startup(placement: dict[Node, str]) -> float:
    groups = {group for node, engine in placement.items() if engine == NUMBA for group in _kernels_of(node)}
    seconds = IMPORT_NUMBA if NUMBA in placement.values() and "gbstore.kernels.cpu.backend" not in sys.modules else 0.0
    return seconds + COMPILE_KERNEL * sum(not disk_cache.any_compiled(group) for group in groups)


def _index_loads(session: Session, placement: dict[Node, str], estimate: Estimator) -> float:
    wanted = (node for node, engine in placement.items() if engine == NUMBA and isinstance(node, nodes.Stored))
    absent = (node for node in wanted if not indexes.in_memory(session, node.triples))
    return sum(2 * _STATEMENT + estimate(node).entries * _INDEX_ROW for node in absent)
