"""Stored objects as sources, to copy into another object or out to a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gbstore.errors import NotSupportedError
from gbstore.storage.catalog.objects import E_IN, E_OUT, EDGES, GRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.rules import last_edge
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import quote, text_literal, unclash
from gbstore.storage.ingest.sources import Source, query_source

ESCAPE_FORMULAS = "escape_formulas"
_EDGE_COLUMNS = {name: name for name in ("edge", "src", "dst", "weight")}


def tables_source(duck: Duck, label: str, tables: dict[str, str], kind: str, settings: dict[str, Any]) -> Source:
    """A graph or hypergraph from its tables, wherever they lie."""
    vertices, edges = (query_source(duck, f"{label}.{role}", tables[role]) for role in (VERTICES, EDGES))
    if kind == GRAPH:
        return replace(edges, label=label, implied={**_EDGE_COLUMNS, **settings}, vertices=vertices)
    implied = {"edge": "i", "vertex": "j", "weight": "v", **settings}
    rows = tables[E_OUT]
    if settings["directed"]:
        taken = [column.name for side in (E_OUT, E_IN) for column in duck.describe(f"FROM {tables[side]}")]
        role = implied["role"] = unclash(["role"], taken)[0]
        sides = (
            f"SELECT *, '{name}' AS {quote(role)} FROM {tables[side]}" for side, name in ((E_OUT, "out"), (E_IN, "in"))
        )
        rows = f"({' UNION ALL BY NAME '.join(sides)})"
    else:
        implied["role"] = None
    return query_source(duck, label, rows, implied=implied, vertices=vertices, edges=edges)


def settings_of(duck: Duck, stored: StoredObject) -> dict[str, Any]:
    classes = {name: stored.options[name] for name in ("parts", "part_types") if name in stored.options}
    return {"directed": stored.directed, "classes": classes, "last_edge": last_edge(duck, stored)}


def graph_source(duck: Duck, stored: StoredObject, kind: str) -> Source:
    tables = {table.role: stored.sql(duck, table.role) for table in stored.tables}
    source = tables_source(duck, stored.name, tables, stored.kind, settings_of(duck, stored))
    # Read as a hypergraph, a graph's src and dst are lists of one.
    return source if kind == stored.kind else replace(source, edges=None)


@dataclass(frozen=True)
class Subject:
    """What a COPY writes: a graph, a hypergraph, or rows."""

    duck: Duck
    value: StoredObject | Source
    # The user's, each as SQL by its name.
    options: Mapping[str, str] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.value.kind if isinstance(self.value, StoredObject) else "rows"

    def flat(self) -> Source:
        """As one table: a graph's edges, or a hypergraph's incidences."""
        return graph_source(self.duck, self.value, self.kind) if isinstance(self.value, StoredObject) else self.value

    def graph(self, format: str, *kinds: str) -> StoredObject:
        if not isinstance(self.value, StoredObject) or self.kind not in kinds:
            what = self.value.label if isinstance(self.value, Source) else f"a {self.kind}"
            raise NotSupportedError(f"{format} holds a {' or '.join(kinds)}, and cannot hold {what}")
        return self.value

    def query(self, rows: Source) -> str:
        return f"SELECT {', '.join(column.sql for column in rows.columns)} FROM {rows.rows}"

    def copy(self, rows: Source, path: str, defaults: Mapping[str, str]) -> int:
        given = {"delimiter" if name in ("sep", "delim") else name: sql for name, sql in self.options.items()}
        options = ", ".join(f"{name} {sql}" for name, sql in {**defaults, **given}.items() if name != ESCAPE_FORMULAS)
        return int(self.duck.value(f"COPY ({self.query(rows)}) TO {text_literal(path)} ({options})"))
