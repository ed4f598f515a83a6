"""INSERT … ON CONFLICT. Beside a table's own keys, an edge's two ends may be the target."""

from dataclasses import dataclass

from gbstore.errors import IntegrityError, ProgrammingError, show
from gbstore.storage.catalog.objects import EDGES, GRAPH, StoredObject, StoredTable
from gbstore.storage.catalog.rules import first_repeat
from gbstore.storage.database.sql import quote
from gbstore.storage.write.change import Change, first_of_each

_ENDS = ("src", "dst")


@dataclass(frozen=True)
class ConflictTarget:
    names: tuple[str, ...]
    # In an undirected graph, (a, b) is also (b, a).
    either_way: bool = False

    @staticmethod
    def of(stored: StoredObject, table: StoredTable, names: list[str] | None) -> "ConflictTarget":
        if names is None or set(names) == set(table.keys):
            return ConflictTarget(table.keys)
        has_ends = (stored.kind, table.role) == (GRAPH, EDGES)
        if has_ends and set(_ENDS) <= set(names):
            return ConflictTarget((*_ENDS, *(name for name in names if name not in _ENDS)), not stored.directed)
        known = f"({', '.join(table.keys)})" + ", or (src, dst) with any properties" * has_ends
        raise ProgrammingError(f"ON CONFLICT ({', '.join(names)}) is no key of {stored.label(table.role)}; use {known}")

    def keys(self, alias: str) -> list[str]:
        found = [f"{alias}.{quote(name)}" for name in self.names]
        return [f"{f}({found[0]}, {found[1]})" for f in ("least", "greatest")] + found[2:] if self.either_way else found

    def matches(self, one: str, other: str) -> str:
        return " AND ".join(
            f"{a} IS NOT DISTINCT FROM {b}" for a, b in zip(self.keys(one), self.keys(other), strict=True)
        )


def once_each(change: Change, rows: str, target: ConflictTarget, updates: bool) -> str:
    """Of the given rows that conflict with one another, the first. To update by two would lose one."""
    named = ", ".join(f"{key} AS key{n}" for n, key in enumerate(target.keys("n")))
    keys = tuple(f"key{n}" for n in range(len(target.names)))
    if not (repeat := first_repeat(change.duck, f"(SELECT {named} FROM {rows} n)", keys)):
        return rows
    if updates:
        raise IntegrityError(f"ON CONFLICT DO UPDATE: ({', '.join(map(show, repeat))}) is given more than once")
    keyed = f"(SELECT *, ({', '.join(target.keys('n'))}, 0) AS __gbstore_key FROM {rows} n)"
    return change.duck.scratch(f"SELECT * EXCLUDE (__gbstore_key) FROM ({first_of_each(keyed, '__gbstore_key')})")


def absent(change: Change, table: StoredTable, rows: str, target: ConflictTarget, names: list[str]) -> str:
    """The rows that conflict with no stored one, in their order and with the given columns."""
    stored = change.stored.sql(change.duck, table.role)
    fields = ", ".join(f"n.{quote(name)}" for name in names)
    return change.duck.scratch(
        f"SELECT {fields} FROM (SELECT *, row_number() OVER () AS __gbstore_place FROM {rows}) n "
        f"ANTI JOIN {stored} t ON {target.matches('t', 'n')} ORDER BY __gbstore_place"
    )
