"""The rules that an object's rows obey: no key is repeated, and every key that is referred to exists."""

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.storage.catalog.objects import EDGES, GRAPH, StoredObject
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import least_repeat


def first_repeat(duck: Duck, rows: str, keys: tuple[str, ...]) -> tuple[object, ...] | None:
    found = duck.run(least_repeat(rows, keys))
    return found[0] if found else None


def missing_keys(duck: Duck, stored: StoredObject, role: str, keys: str) -> str:
    target, column = stored.sql(duck, role), stored.table(role).keys[0]
    return f"""SELECT DISTINCT wanted.key AS {column} FROM ({keys}) wanted(key)
        ANTI JOIN {target} present ON present.{column} = wanted.key WHERE wanted.key IS NOT NULL ORDER BY 1"""


def add_missing(duck: Duck, stored: StoredObject, role: str, keys: str) -> None:
    duck.run(f"INSERT INTO {stored.sql(duck, role)} BY NAME {missing_keys(duck, stored, role, keys)}")


def numbers_edges(duck: Duck, stored: StoredObject) -> bool:
    return stored.is_graph and stored.column(duck, EDGES, "edge").type == types.INTEGER


def last_edge(duck: Duck, stored: StoredObject) -> int:
    """The highest number of a deleted edge, which is never given out again."""
    query = f"SELECT last_edge FROM {duck.internal('objects')} WHERE id = {stored.id:d}"
    logged = f"SELECT max(edge) FROM {stored.log(duck)}"
    try:
        if stored.kind == GRAPH and duck.describe(logged):
            query = f"SELECT max(last_edge) FROM ({query} UNION ALL {logged})"
    except ProgrammingError:
        pass  # It has no log yet, or one of version 1.
    return int(duck.value(query))


def highest_edge(duck: Duck, stored: StoredObject) -> int:
    return max(last_edge(duck, stored), duck.value(f"SELECT max(edge) FROM {stored.sql(duck, EDGES)}") or 0)
