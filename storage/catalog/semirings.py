"""The semirings that users have stored."""

from gbstore.algebra.semirings import Definition
from gbstore.algebra.types import named_type
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import text_literal


def read_semirings(catalog: Catalog) -> dict[str, Definition]:
    rows = catalog.duck.run(f"FROM {catalog.duck.internal('semirings')}") if catalog.exists else []
    return {name: Definition(name, add, times, named_type(type), law, True) for name, add, times, type, law in rows}


def store_semiring(duck: Duck, definition: Definition) -> None:
    texts = (definition.name, definition.add, definition.multiply, definition.type)
    values = ", ".join(text_literal(str(text)) for text in texts)
    duck.run(f"INSERT OR REPLACE INTO {duck.internal('semirings')} VALUES ({values}, {definition.distributive})")


def drop_semiring(duck: Duck, name: str) -> None:
    duck.run(f"DELETE FROM {duck.internal('semirings')} WHERE name = {text_literal(name)}")
