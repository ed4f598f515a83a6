"""The rows of one vertex or edge of a pattern, and the operators that put such rows together."""

from collections.abc import Iterable, Mapping, Sequence, Set

from gbstore.algebra import types
from gbstore.query.patterns.graphs import ElementTable
from gbstore.query.patterns.model import Clause, Expression, Hop, Variable, uses_of
from gbstore.query.plan.nodes import Query, Table
from gbstore.query.plan.relations import Concat, EitherWay, Field, Having, Join, StoredRows, Where, pick, project
from gbstore.storage.database.sql import Column, quote, unclash

# A column for an edge's end, and whether it holds a table's own keys and not 'alias:key'.
End = tuple[Column, bool]


def names_of(table: Table) -> list[str]:
    return [column.name for column in table.columns]


def with_fields(table: Table, *fields: Field) -> Table:
    """A field replaces the column of its name."""
    return project(
        table, ({column.name: Field.of(column) for column in table.columns} | {f.name: f for f in fields}).values()
    )


def filtered(table: Table, conditions: Iterable[Expression]) -> Table:
    parts = [part for condition in conditions for part in (" AND (", *condition.parts, ")")]
    return Query(("FROM ", table, " WHERE (", *parts[1:]), table.columns) if parts else table


def computed(table: Table, values: Mapping[str, Expression], *kept: str) -> Table:
    if all(value.column for value in values.values()):
        return pick(table, *kept, **{name: str(value.column) for name, value in values.items()})
    parts = [part for name, value in values.items() for part in (", (", *value.parts, f") AS {quote(name)}")]
    columns = [*(pick(table, *kept).columns if kept else ()), *(Column(name, v.type) for name, v in values.items())]
    first = "".join(f"{quote(name)}, " for name in kept)
    return Query((f"SELECT {first}(", *parts[1:], " FROM ", table), tuple(columns))


def joined(left: Table, right: Table, on: Iterable[str], kind: str = "inner", **options: object) -> Table:
    """On columns that both have. Any that the right shares with the left get names that nothing reads."""
    taken = names_of(left)
    clashing = [name for name in names_of(right) if name in taken]
    renamed = dict(
        zip(clashing, unclash((f"{name} again" for name in clashing), [*taken, *names_of(right)]), strict=True)
    )
    right = project(right, (Field.of(column, renamed.get(column.name)) for column in right.columns))
    return Join(left, right, tuple((name, renamed[name]) for name in on), kind, **options)  # type: ignore[arg-type]


def _nothing(columns: Iterable[Column]) -> Table:
    columns = tuple(columns)
    values = ", ".join(f"CAST(NULL AS {column.type}) AS {column.sql}" for column in columns)
    return Query((f"SELECT {values} WHERE false",), columns, bare=True)


def _typed(field: Field | None, column: Column) -> Field:
    if field is None:
        return Field.null(*column)
    if field.type == column.type:
        return field._replace(name=column.name)
    return Field(*column, expression=f"CAST({field.sql} AS {column.type})")


def _selected(table: ElementTable, fields: Sequence[Field], conditions: Sequence[Expression]) -> Table:
    """Simple tests go right on a stored table, where an index can serve them."""
    if not (isinstance(table.rows, StoredRows) and all(field.source for field in fields)):
        return filtered(project(table.rows, fields), conditions)
    rows: Table = table.rows.changed(fields=tuple(fields))
    tests = tuple(condition.test for condition in conditions if condition.test)
    return filtered(Where(rows, tests) if tests else rows, (c for c in conditions if not c.test))


def _united(tables: Sequence[Table], columns: Iterable[Column]) -> Table:
    return Concat(tuple(tables)) if len(tables) > 1 else tables[0] if tables else _nothing(columns)


class Elements:
    """For one clause. Each relation has the `wanted` columns of its variable."""

    def __init__(self, clause: Clause, wanted: Set[str]) -> None:
        self.clause, self.wanted = clause, wanted

    def conditions(self, variable: Variable) -> list[Expression]:
        return self.clause.local.get(variable, [])

    def columns(self, variable: Variable, *more: str) -> list[Column]:
        wanted = {*self.wanted, *more, *uses_of(self.conditions(variable))}
        return [Column(name, each.type) for name, each in variable.attributes.items() if name in wanted]

    def adds_nothing(self, vertex: Variable) -> bool:
        """Whether an edge that ends at it says all that its own row would."""
        return (
            not self.clause.graph.is_declared
            and not self.conditions(vertex)
            and set(self.columns(vertex)) <= {vertex.identity}
        )

    def vertices(self, vertex: Variable, *more: str, tables: Sequence[ElementTable] | None = None) -> Table:
        columns = self.columns(vertex, vertex.identity.name, *more)
        found = [
            _selected(table, [_typed(vertex.attributes[c.name].of(table), c) for c in columns], self.conditions(vertex))
            for table in (self.clause.tables[vertex] if tables is None else tables)
        ]
        return _united(found, columns)

    def edges(self, hop: Hop, ends: Sequence[End], between: Sequence[Sequence[ElementTable]], *more: str) -> Table:
        """From the first of the ends to the second, each of which is in one of the tables given for it."""
        edge, found = hop.edge, []
        columns = self.columns(edge, *more)
        (start, _), (end, _) = ends
        for table in self.clause.tables[edge]:
            own = [_typed(edge.attributes[column.name].of(table), column) for column in columns]
            sides = {"out": [table.ends], "in": [table.ends[::-1]]}.get(hop.direction, [table.ends, table.ends[::-1]])
            sides = [way for way in sides if way[0][0] in between[0] and way[1][0] in between[1]]
            is_loop = len(sides) == 2 and table.ends[0][0] is table.ends[1][0]
            for way in sides[: 1 if is_loop else 2]:
                keys = [field._replace(name=column.name) for (_, field), (column, _) in zip(way, ends, strict=True)]
                rows = _selected(table, [*keys, *own], self.conditions(edge))
                rows = EitherWay(rows, start.name, end.name) if is_loop else rows
                texts = (
                    vertices.as_text(Field(column.name, types.TEXT, column.name))
                    for (vertices, _), (column, is_own) in zip(way, ends, strict=True)
                    if not is_own
                )
                found.append(with_fields(rows, *texts))
        return _united(found, (start, end, *columns))

    def hop(self, a: Variable, hop: Hop, b: Variable, *more: str) -> Table:
        """With the identities of its two ends."""
        end = Column(f"{hop.edge.prefix}#end", b.identity.type) if a is b else b.identity
        ends = (a.identity, a.table is not None), (end, b.table is not None)
        rows = self.edges(hop, ends, (self.clause.tables[a], self.clause.tables[b]), *more)
        return Having(rows, f"{a.identity.sql} = {end.sql}") if a is b else rows
