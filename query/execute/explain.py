"""A plan as a tree of text."""

from collections.abc import Iterator, Mapping

from gbstore.algebra.expressions import describe
from gbstore.query.engines.base import INDEX
from gbstore.query.execute.executor import Timing
from gbstore.query.physical.estimates import Estimator
from gbstore.query.plan import nodes, relations
from gbstore.query.plan.nodes import Node, Plan, Table

# They change no entry, so the tree leaves them out.
_UNSEEN = (nodes.Reshape, nodes.Square, nodes.Derived, nodes.Check)


def _excerpt(parts: tuple[str | Table, ...]) -> str:
    text = " ".join("".join(part if isinstance(part, str) else "(…)" for part in parts).split())
    return text if len(text) <= 70 else text[:69] + "…"


def _title(node: Node) -> str:
    match node:
        case nodes.Query():
            return f"sql {_excerpt(node.parts)}"
        case nodes.Output():
            return f"output {', '.join(column.name for column in node.columns)}"
        case nodes.Generated():
            return "list" if node.make.__name__.startswith("_") else f"generate {node.make.__name__}"
        case nodes.Stored():
            return f"stored {node.triples.label}{'' if node.triples.v else ' (pattern)'}"
        case nodes.StoredKeys():
            return f"keys {node.owner.name}.{node.which}"
        case nodes.RangeKeys():
            return f"keys {node.low} to {node.high}"
        case nodes.TableKeys():
            return "keys"
        case nodes.Scan():
            return f"scan {', '.join(column.name for column in (node.i, node.j, node.v) if column)}"
        case nodes.Combine():
            return f"combine {node.add}" if node.add else "refuse repeats"
        case nodes.Product():
            name = "mxv" if not node.shape.columns.type else "mxm" if node.shape.rows.type else "vxm"
            mask = (" complemented mask" if node.complement else " masked") if node.mask else ""
            return f"{name} {node.semiring.name}{mask}{' in blocks' if node.streamed else ''}"
        case nodes.Union() | nodes.Intersect() | nodes.Kronecker():
            name = {nodes.Union: "ewise_add", nodes.Intersect: "ewise_mult", nodes.Kronecker: "kronecker"}[type(node)]
            return f"{name} {describe(node.operator)}"
        case nodes.Map() | nodes.Filter():
            return f"{'apply' if isinstance(node, nodes.Map) else 'keep'} {describe(node.expression.rename(x='v'))}"
        case nodes.Mask():
            return "complemented mask" if node.complement else "mask"
        case nodes.Restrict():
            return "submatrix"
        case nodes.Reduce():
            return f"{'reduce' if node.whole else 'reduce_rows'} {node.add}"
        case nodes.State():
            return f"state {node.name}"
        case nodes.Last():
            return f"iterate{'' if node.loop.times is None else f' at most {node.loop.times} times'}"
        case nodes.Fused():
            shown = (f" {name} = {value}" for name, value in node.options if value not in (None, 2**31 - 1))
            return node.name + ",".join(shown)
        case relations.StoredRows():
            return f"stored {node.owner.label(node.role)}"
        case relations.Lookup():
            return f"look up {node.owner.label(node.role)} by {', '.join(c.column for c in node.conditions)}"
        case relations.Expand():
            return f"expand into {node.owner.label(node.role)} by {node.by}"
        case relations.Searched():
            both = " from both ends" * (node.search.target is not None)
            return f"search {node.search.owner.name} for {node.search.kind}{both}"
        case relations.Where():
            return f"where {', '.join(condition.column for condition in node.conditions)}"
        case relations.Project() | relations.Aggregate():
            return f"{type(node).__name__.lower()} {', '.join(column.name for column in node.columns)}"
        case relations.Repeat():
            most = "any" if node.most is None else node.most
            return f"repeat {node.least} to {most} times{', keeping the best' * bool(node.best)}"
        case relations.Tuples():
            return f"intersect neighbours for {', '.join(node.names)}"
        case relations.Keyed():
            return f"check the keys of {node.label}"
        case relations.Having():
            return f"where {_excerpt((node.test,))}"
        case relations.Join():
            on = ", ".join(f"{left} = {right}" for left, right in node.on)
            return f"{'mark' if node.mark else node.kind} join on {on or 'nothing'}"
    return type(node).__name__.lower()


def _branches(node: Node) -> list[Node]:
    children: list[Node] = (
        [*node.loop.starts, *node.loop.steps] if isinstance(node, nodes.Last) else list(node.children)
    )
    for number, child in enumerate(children):
        while isinstance(child, _UNSEEN):
            children[number] = child = child.a
    return children


def explain(
    root: Node,
    engine_of: Mapping[Node, str],
    estimate: Estimator,
    fired: set[str],
    timings: Mapping[Node, Timing] | None,
) -> str:
    seen: set[Node] = set()

    def lines(node: Node, own: str, below: str) -> Iterator[str]:
        facts = [engine_of.get(node, INDEX)]
        if isinstance(node, Plan):
            facts += [node.shape.value, f"~{round(estimate(node).entries):,} entries"]
        timing = (timings or {}).get(node)
        if timing:
            seconds = timing.seconds + (timings[node.loop].seconds if timings and isinstance(node, nodes.Last) else 0)
            facts += [] if timing.entries is None else [f"actual {timing.entries:,}"]
            facts += [f"{seconds * 1e3:.1f} ms" + (f" in {timing.runs} runs" if timing.runs > 1 else "")]
        repeated = node in seen and bool(node.children)
        yield f"{own}{_title(node)}  [{', '.join(facts)}]{' (as above)' if repeated else ''}"
        seen.add(node)
        branches = [] if repeated else _branches(node)
        for number, child in enumerate(branches, 1):
            last = number == len(branches)
            yield from lines(child, below + ("└─ " if last else "├─ "), below + ("   " if last else "│  "))

    return "\n".join([*lines(root, "", ""), f"rules: {', '.join(sorted(fired)) or 'none'}"])
