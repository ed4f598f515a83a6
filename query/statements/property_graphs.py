"""CREATE, DROP and SHOW for property graphs."""

from collections.abc import Sequence

from gbstore.errors import ProgrammingError, suggestion
from gbstore.kernels.arrays import table as arrow_table
from gbstore.kernels.arrays import text_to_arrow
from gbstore.query.bind.error_locations import relocated
from gbstore.query.bind.names import Names
from gbstore.query.bind.pattern_graphs import property_graph
from gbstore.query.execute.answer import NOTHING, Answer, ask
from gbstore.query.syntax.property_graphs import ElementDefinition, End
from gbstore.query.syntax.statements import CreatePropertyGraph, Drop
from gbstore.query.syntax.tokens import PARAMETER, Span
from gbstore.storage.catalog import property_graphs as stored
from gbstore.storage.catalog.plain_tables import ForeignKey, PlainTable
from gbstore.storage.catalog.property_graphs import EdgeEnd, ElementSource, PropertyGraph
from gbstore.storage.database.sql import find, fold, quote


def create(names: Names, statement: CreatePropertyGraph) -> Answer:
    name, exists = statement.name, fold(statement.name) in names.property_graphs
    if other := names.find(name):
        raise ProgrammingError(f"{other.name} is already the name of a {other.kind}")
    if exists and not (statement.replacing or statement.keeping):
        raise ProgrammingError(f"the property graph {name} already exists; use CREATE OR REPLACE to overwrite it")
    if exists and statement.keeping:
        return _listing(names, [names.property_graphs[fold(name)]])
    graph = PropertyGraph(name, _Definer(names, statement.tables).sources())
    property_graph(names, graph)
    names.catalog.create()
    stored.store_property_graph(names.duck, graph)
    return _listing(names, [graph])


def drop(names: Names, statement: Drop) -> Answer:
    if fold(statement.name) in names.property_graphs:
        stored.drop_property_graph(names.duck, statement.name)
    elif not statement.lenient:
        hint = suggestion(statement.name, (graph.name for graph in names.property_graphs.values()))
        raise ProgrammingError(f"there is no property graph named {statement.name}{hint}")
    return NOTHING


def show(names: Names) -> Answer:
    return _listing(names, list(names.property_graphs.values()))


def _listing(names: Names, graphs: list[PropertyGraph]) -> Answer:
    def aliases(edges: bool) -> list[str]:
        return [", ".join(table.alias for table in graph.tables if bool(table.ends) == edges) for graph in graphs]

    columns = {"name": [graph.name for graph in graphs], "vertex_tables": aliases(False), "edge_tables": aliases(True)}
    rows = names.duck.attach(arrow_table(**{name: text_to_arrow(texts) for name, texts in columns.items()}))
    return ask(names.duck, f"FROM {rows} ORDER BY name")


class _Definer:
    """Settles all that a definition leaves to defaults, so that it keeps its meaning as its tables change."""

    def __init__(self, names: Names, definitions: Sequence[ElementDefinition]) -> None:
        self._duck, self._catalog = names.duck, names.plain_tables
        self._definitions: dict[str, ElementDefinition] = {}
        for definition in definitions:
            if self._definitions.setdefault(fold(definition.alias), definition) is not definition:
                raise definition.span.error(f"two tables are called {definition.alias}; give one another name with AS")
        self._tables = {definition: self._table(definition) for definition in definitions}

    def _table(self, definition: ElementDefinition) -> PlainTable:
        table = self._catalog.find(definition.name)
        if table is None:
            hint = suggestion(definition.name[-1], (table.name for table in self._catalog.all))
            raise definition.span.error(f"there is no table or view named {definition.span.label}{hint}")
        return table

    def _columns(self, definition: ElementDefinition, given: Sequence[Span] | None = None) -> list[str]:
        columns = self._duck.describe(f"FROM {self._tables[definition].sql}")
        for span in given or ():
            if not find(columns, span.at(0).text):
                hint = suggestion(span.at(0).text, (column.name for column in columns))
                raise span.error(f"{definition.span.label} has no column {span.label}{hint}")
        found = columns if given is None else (find(columns, span.at(0).text) for span in given)
        return [column.name for column in found if column]

    def sources(self) -> list[ElementSource]:
        ends = {definition: self._ends(definition) for definition in self._tables}
        found = []
        for definition, table in self._tables.items():
            referred = (e.referenced for both in ends.values() for e in both if e.vertices == definition.alias)
            key = self._key(definition) or next(referred, [])
            place = [None if table.database == self._duck.database else table.database, table.schema, table.name]
            labels, properties = list(definition.labels), self._properties(definition)
            found.append(ElementSource(definition.alias, place, key, labels, properties, ends[definition]))
        return found

    def _key(self, definition: ElementDefinition) -> list[str]:
        return self._columns(definition, definition.key) or self._catalog.primary_key(self._tables[definition])

    def _ends(self, edges: ElementDefinition) -> list[EdgeEnd]:
        return [self._end(edges, end) for end in edges.ends]

    def _end(self, edges: ElementDefinition, end: End) -> EdgeEnd:
        name, known = end.span.at(0).text, [d for d in self._tables if not d.ends]
        named = [d for d in known if fold(d.alias) == fold(name)] or [
            d for d in known if fold(d.name[-1]) == fold(name)
        ]
        if len(named) != 1:
            raise end.span.error(f"{name} is not one of the vertex tables{suggestion(name, (d.alias for d in known))}")
        [vertices] = named
        columns, referenced = self._columns(edges, end.columns), self._columns(vertices, end.referenced)
        if not columns:
            columns, _, referenced = self._foreign_key(edges, vertices, end)
        referenced = referenced or self._key(vertices)
        if len(columns) != len(referenced):
            cause = f"{len(referenced)} of {vertices.alias}" if referenced else f"{vertices.alias}, which has no key"
            raise end.span.error(
                f"{edges.alias} refers by {len(columns)} columns to {cause}; write REFERENCES {name} (…)"
            )
        return EdgeEnd(vertices.alias, columns, referenced)

    def _foreign_key(self, edges: ElementDefinition, vertices: ElementDefinition, end: End) -> ForeignKey:
        keys = self._catalog.foreign_keys(self._tables[edges])
        keys = [key for key in keys if fold(key.table) == fold(self._tables[vertices].name)]
        if len(keys) != 1:
            raise end.span.error(
                f"{edges.alias} has {len(keys) or 'no'} foreign keys to {vertices.alias}; "
                f"write KEY (column) REFERENCES {vertices.alias} (column)"
            )
        return keys[0]

    def _properties(self, definition: ElementDefinition) -> dict[str, str]:
        found: dict[str, tuple[str, str]] = {}
        for properties in definition.properties:
            if properties.listed is None:
                excepted = self._columns(definition, properties.excepted)
                listed = [(name, quote(name)) for name in self._columns(definition) if name not in excepted]
            else:
                listed = [(name, self._property(definition, span)) for span, name in properties.listed]
            for name, sql in listed:
                if found.setdefault(fold(name), (name, sql))[1] != sql:
                    raise definition.span.error(f"{definition.alias} gives the property {name} two meanings")
        return dict(found.values())

    def _property(self, definition: ElementDefinition, span: Span) -> str:
        if len(span) == 1 and span.name()[0] and span.key() not in ("true", "false", "null"):
            return quote(self._columns(definition, [span])[0])
        if any(token.kind == PARAMETER for token in span):
            raise span.error("a property is stored in the file, so it cannot have a parameter")
        try:
            self._duck.describe(f"SELECT ({span.sql}) FROM (FROM {self._tables[definition].sql})")
        except ProgrammingError as error:
            raise relocated(error, span) from None
        return f"({span.sql})"
