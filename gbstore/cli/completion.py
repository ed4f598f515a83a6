"""What Tab offers in the shell."""

import re
from collections.abc import Iterator
from contextlib import suppress

from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document

import gbstore
from gbstore.algebra.semirings import built_in_names
from gbstore.errors import Error
from gbstore.query.bind.binder import Binder
from gbstore.query.bind.pattern_graphs import pattern_graph
from gbstore.query.bind.signatures import CALLS, signature
from gbstore.query.bind.subgraphs import SUBGRAPH
from gbstore.storage.database.sql import fold, quote

_KEYWORDS = (
    *("SELECT", "FROM", "WHERE", "GROUP BY", "ORDER BY", "LIMIT", "JOIN", "WITH", "CREATE", "DROP", "SHOW", "COPY"),
    *("GRAPH", "GRAPHS", "HYPERGRAPH", "MATRIX", "MATRICES", "VECTOR", "SEMIRING", "SEMIRINGS", "EXPLAIN", "ANALYZE"),
    *("INSERT INTO", "UPDATE", "DELETE FROM", "VALUES", "BEGIN", "COMMIT", "ROLLBACK", "SET"),
    *("PROPERTY", "GRAPH_TABLE", "MATCH", "OPTIONAL", "COLUMNS", "SHORTEST", "CHEAPEST", "TRAIL", "ACYCLIC", "SIMPLE"),
)


def _spelt(name: str) -> str:
    return name if name.isidentifier() else quote(name)


class Names(Completer):
    def __init__(self, db: gbstore.Connection, commands: list[str]) -> None:
        self._client = db._client
        self._commands = commands

    def _stored(self) -> tuple[list[str], list[str]]:
        """The names of objects and their parts, and of semirings."""

        def read(binder: Binder) -> tuple[list[str], list[str]]:
            names = [row[0] for row in binder.duck.run("SHOW TABLES")]
            names = list(map(_spelt, names))
            for stored in binder.names.catalog.listed():
                name = _spelt(stored.name)
                parts = (*(table.role for table in stored.tables), *stored.views) if stored.is_graph else ()
                names += [name, *(f"{name}.{part}" for part in parts)]
            for graph in binder.names.property_graphs.values():
                names += [
                    _spelt(graph.name),
                    *(f"{_spelt(graph.name)}.{_spelt(t.alias)}" for t in graph.tables if t.ends),
                ]
            return names, list(binder.names.semirings)

        with suppress(Error):
            return self._client.statement(read)
        return [], []

    def _columns(self, text: str) -> list[str]:
        """Those of the tables that the statement names."""
        words = set(re.findall(r"\w+", text.lower()))
        listing = "SELECT lower(schema_name), lower(table_name), column_name FROM duckdb_columns() WHERE NOT internal"
        with suppress(Error):
            found = self._client.statement(lambda binder: binder.duck.run(listing))
            return [_spelt(column) for schema, table, column in found if {schema, table} <= words | {"main"}]
        return []

    def _in_pattern(self, before: str, typed: str) -> list[str]:
        """The labels after IS or a colon, and the properties after a variable's dot."""
        graphs = re.findall(r'graph_table\s*\(\s*"?(\w+)', before, re.IGNORECASE)
        variable, dot, _ = typed.partition(".")
        rest = before.removesuffix(typed)
        declared = re.search(
            rf"([(\[])\s*{re.escape(variable)}\b\s*(?:(?::|is\s)\s*(\w+)(?!\w*\s*\|))?", rest, re.IGNORECASE
        )
        labelling = re.search(r"([(\[])\s*\w*\s*(?::|\bis\s)(?:[\s\w|&!%]*[|&!])?\s*$", rest, re.IGNORECASE)
        element = declared if dot else labelling
        if not (graphs and element):
            return []

        def read(binder: Binder) -> list[str]:
            graph = pattern_graph(binder.names, graphs[-1:])
            tables = graph.of_kind(element[1] == "[") if graph else []
            if dot:
                fitting = [table for table in tables if fold(element[2] or "") in map(fold, table.labels)] or tables
                return [f"{variable}.{_spelt(field.name)}" for table in fitting for field in table.properties.values()]
            labels = [label for table in tables for label in table.labels]
            for table in tables:
                if graph and graph.stored and (column := table.properties.get("label")):
                    value = f"unnest({column.sql})" if column.type.endswith("]") else column.sql
                    rows = graph.stored.sql(binder.duck, table.alias)
                    labels += [
                        str(row[0])
                        for row in binder.duck.run(f"SELECT DISTINCT {value} FROM {rows} LIMIT 200")
                        if row[0]
                    ]
            return sorted(map(_spelt, labels))

        with suppress(Error):
            return self._client.statement(read)
        return []

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        before = document.text_before_cursor
        typed = re.split(r'[^\w."]', before)[-1]
        names, semirings = self._stored()
        if re.fullmatch(r"\s*\.\w*", before):
            candidates = self._commands
        elif in_pattern := self._in_pattern(before, typed):
            candidates = in_pattern
        elif re.search(r"semiring\s*:=\s*'\w*$", before, re.IGNORECASE):
            candidates = [*semirings, *built_in_names()]
        else:
            called = [name for name in re.findall(r"(\w+)\(", before.lower()) if name in CALLS]
            options = [
                f"{o} := " for name in called for o in signature(name).kinds if o not in signature(name).required
            ]
            candidates = [
                *(name for name in names if "." in typed or "." not in name),
                *options,
                *CALLS,
                SUBGRAPH,
                *_KEYWORDS,
            ]
            candidates += ["".join(typed.rpartition(".")[:2]) + column for column in self._columns(document.text)]
        for candidate in dict.fromkeys(candidates):
            if candidate.lower().startswith(typed.lower()):
                yield Completion(candidate, -len(typed))
