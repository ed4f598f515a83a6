"""Gives each node an engine: the one that was asked for, or under `auto` the one with the least estimated time."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf

from gbstore.algebra import types
from gbstore.algebra.render import runs_in_kernels
from gbstore.errors import NotSupportedError
from gbstore.query.engines.base import DUCKDB, INDEX, NUMBA, SPARK
from gbstore.query.engines.kernel.engine import cache_key
from gbstore.query.physical.estimates import Estimator
from gbstore.query.physical.startup import expressions_of, startup_seconds
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Node, Plan, Table, rewrite, shared_nodes, walk
from gbstore.query.plan.relations import Project, Tuples, runs_on_index
from gbstore.storage.database.duck import Duck
from gbstore.storage.index.cache import IndexCache

# Seconds, measured on two cores. Only their ratios matter.
_STATEMENT, _OPERATOR, _KERNEL_CALL = 2e-3, 4e-4, 1e-4
_JOINED_ROW, _SCANNED_ROW, _ARROW_ROW = 4e-8, 3e-9, 1e-8
_KERNEL_STEP, _SORTED_ROW = 3e-9, 6e-8
# The usual number of steps of a loop, and the statements that each takes on DuckDB.
_ROUNDS, _STATEMENTS_A_ROUND = 12, 4
# The kernels spell out the keys, test them, and then compact the entries.
_FILTER_PASSES = 4
_FREE = (nodes.Transpose, nodes.Reshape, nodes.Square, nodes.Derived, nodes.State, nodes.Last, nodes.Check)


@dataclass(frozen=True)
class Choice:
    roots: list[Node]
    engine_of: dict[Node, str]
    # What the kernels would have saved, had they been ready, and what readying them would take.
    saving: float = 0
    startup: float = 0
    # The share of this plan's time that they would have saved, and the plan that would have used them.
    share_lost: float = 0
    with_kernels: "Choice | None" = None
    # Products that a hub could make far larger than estimated, and the terms at which the kernels would pay.
    most_terms: dict[Node, float] = field(default_factory=dict)

    @cached_property
    def reused(self) -> set[Node]:
        """The nodes that are read more than once, as a value from outside a loop is at every step."""
        invariant = {child for node in walk(*self.roots) for child in node.children if node.states - child.states}
        return shared_nodes(*self.roots) | invariant

    @cached_property
    def engines(self) -> set[str]:
        return set(self.engine_of.values())


def obstacle(node: Node, engine: str) -> str | None:
    """Why the engine cannot run the node, if it cannot."""
    if isinstance(node, nodes.Fused) and not node.runs_on(engine) and node.definition is None:
        return f"{node.name} runs only on numba"
    if isinstance(node, Tuples) and engine != NUMBA:
        return "neighbour lists are intersected only on numba"
    if not isinstance(node, Plan) or engine == DUCKDB:
        return None
    if node.shape.value == types.SET or not all(map(runs_in_kernels, expressions_of(node))):
        return "sets run only on duckdb"
    if engine == SPARK:
        found = {*node.shape.types, *(part.type for e in expressions_of(node) for part in e.walk())}
        if foreign := found - {None, types.BOOLEAN, types.INTEGER, types.REAL, types.TEXT}:
            return f"it takes booleans, integers, reals and text, and not {foreign.pop()}"
    return None


def _expand(roots: list[Node], engine_of: dict[Node, str] | str) -> list[Node]:
    """Replaces each algorithm that its engine has no kernel for by its plan."""

    def expand(node: Node, old: Node) -> Node:
        engine = engine_of if isinstance(engine_of, str) else engine_of[old]
        lacking = isinstance(node, nodes.Fused) and not node.runs_on(engine)
        return getattr(node, "expansion", None) or node if lacking else node

    return rewrite(roots, expand)


def _is_duckdbs(node: Node) -> bool:
    return isinstance(node, Table) and not isinstance(node, nodes.Output | Tuples)


def force(roots: list[Node], engine: str) -> Choice:
    roots = _expand(roots, engine)
    engine_of = {}
    for node in walk(*roots):
        if reason := obstacle(node, engine):
            raise NotSupportedError(f"the {engine} engine cannot run this query: {reason}; SET engine = 'auto'")
        engine_of[node] = DUCKDB if _is_duckdbs(node) else engine
    return Choice(roots, engine_of)


def choose(estimate: Estimator, roots: list[Node], seconds_lost: float, kernels: str | None = NUMBA) -> Choice:
    """The kernels start once this query would lose as much without them, with what earlier ones have lost."""
    duck = estimate.duck
    if kernels is None:
        return _Chooser(duck, estimate, NUMBA, avoid_kernels=True).choice(roots)
    eager = _Chooser(duck, estimate, kernels, avoid_kernels=False)
    best = eager.choice(roots)
    startup = startup_seconds(best.engine_of, estimate) if kernels == NUMBA else 0
    if not startup:
        return best
    patient = _Chooser(duck, estimate, kernels, avoid_kernels=True)
    saving = patient.total(roots) - eager.total(roots)
    if saving + seconds_lost >= startup:
        return Choice(best.roots, best.engine_of, saving=-min(seconds_lost, startup))
    without = patient.choice(roots)
    paying = startup / _JOINED_ROW
    products = (node for node in without.engine_of if isinstance(node, nodes.Product) and not node.states)
    pairs = (node for node in products if node.shape.kind == "matrix" and not obstacle(node, kernels))
    doubtful = (node for node in pairs if estimate(node.a).entries * estimate(node.b).entries > paying)
    share = saving / max(patient.total(roots), 1e-9)
    return Choice(without.roots, without.engine_of, saving, startup, share, best, dict.fromkeys(doubtful, paying))


def _results(roots: list[Node]) -> list[Node]:
    """The tables whose rows go straight to the user. To pick columns needs no DuckDB."""
    return [root.table if isinstance(root, Project) and root.only_picks else root for root in roots]


def _tied(node: Node, child: Node) -> bool:
    """A loop's body stays on the loop's engine, and an output on its values'."""
    return isinstance(node, nodes.Last | nodes.Output | Tuples) or (bool(child.states) and not isinstance(child, Table))


class _Chooser:
    """Least cost over the tree, with a price on each change of engine. If `avoid_kernels`, kernels run only what
    they must.
    """

    def __init__(self, duck: Duck, estimate: Estimator, kernels: str, avoid_kernels: bool) -> None:
        self._duck, self._estimate, self._kernels, self._avoid_kernels = duck, estimate, kernels, avoid_kernels
        self._roots: list[Node] = []
        self._costs: dict[tuple[Node, str], float] = {}

    def total(self, roots: list[Node]) -> float:
        self._roots = _results(roots)
        return sum(self._best(root, DUCKDB)[0] for root in roots)

    def choice(self, roots: list[Node]) -> Choice:
        engine_of = self._place(roots)
        expanded = _expand(roots, engine_of)
        while expanded != roots:
            roots, engine_of = expanded, self._place(expanded)
            expanded = _expand(roots, engine_of)
        return Choice(roots, engine_of)

    def _place(self, roots: list[Node]) -> dict[Node, str]:
        self._roots = _results(roots)
        engine_of: dict[Node, str] = {}
        pending = [(root, DUCKDB, False) for root in reversed(roots)]
        while pending:
            node, consumer, bound = pending.pop()
            if node not in engine_of:
                engine = engine_of[node] = consumer if bound else self._best(node, consumer)[1]
                if isinstance(node, nodes.Loop):
                    engine_of.update(dict.fromkeys(node.variables, engine))
                for child in reversed(node.children):
                    pending.append((child, engine, _tied(node, child) and not obstacle(child, engine)))
        return {
            node: engine_of[node.loop] if isinstance(node, nodes.Last) else engine for node, engine in engine_of.items()
        }

    def _best(self, node: Node, consumer: str) -> tuple[float, str]:
        if runs_on_index(node):
            return 0, INDEX
        if _is_duckdbs(node):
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
        if engine != DUCKDB and (key := cache_key(engine, node)):
            # An index of ordinary tables is built once, which counts as part of starting the kernels.
            if key[0] is None or self._duck.shared.part(IndexCache).holds(key):
                return 1e3 * self._avoid_kernels
        cost = self._on_duckdb(node) if engine == DUCKDB else self._on_kernels(node) + 1e3 * self._avoid_kernels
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
