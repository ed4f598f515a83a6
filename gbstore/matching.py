"""`Graph.match` as the SQL that it stands for."""

import re
from collections.abc import Sequence
from typing import Any

from gbstore.errors import NotSupportedError
from gbstore.query.bind.lazy import Lazy
from gbstore.query.bind.subgraphs import GIVEN, SUBGRAPH
from gbstore.query.syntax.tokens import PARAMETER, Script, Span
from gbstore.storage.catalog.objects import EDGES, VERTICES
from gbstore.storage.database.sql import quote


def graph_table(graph: Lazy, pattern: str, columns: str | Sequence[str] | None, params: Any) -> tuple[str, Any]:
    """The query and its parameters."""
    listed = columns if columns is None or isinstance(columns, str) else "\n, ".join(columns)
    keyword = "" if re.match(r"\s*match\b(?!\s*=)", pattern, re.IGNORECASE) else "MATCH "
    rest = keyword + pattern + ("" if listed is None else f"\nCOLUMNS ({listed}\n)")
    operand, given = _operand(graph)
    if given:
        params = Script(f"GRAPH_TABLE (g {rest}\n)").bind_parameters(params) | given
    return f"FROM GRAPH_TABLE ({operand} {rest}\n)", params


def _operand(graph: Lazy, depth: int = 0) -> tuple[str, dict[str, Any]]:
    """A subgraph's parameters get names, so that they stay apart from the pattern's and from each other."""
    if graph.stored is not None and graph.part is None:
        return quote(graph.stored), {}
    if graph.call != SUBGRAPH:
        raise NotSupportedError(f"match needs a graph, a property graph or a subgraph, not {graph.label}")
    whole, given = _operand(graph.arguments[0], depth + 1)
    prefix = f"subgraph{depth}_"
    options = graph.options
    script = Script("".join(f", {role} := ({options[role]}\n)" for role in (EDGES, VERTICES) if options[role]))
    values = script.bind_parameters({n.removeprefix(GIVEN): v for n, v in options.items() if n.startswith(GIVEN)})
    names = {n: f"${prefix}{token.text}" for n, token in enumerate(script.tokens) if token.kind == PARAMETER}
    conditions = Span(script, 0, len(script.tokens)).spelt(names)
    return f"{SUBGRAPH}({whole}{conditions})", given | {prefix + name: value for name, value in values.items()}
