"""The value of a constant. Literals and parameters are read here, and the rest by DuckDB."""

from collections.abc import Callable
from typing import Any

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.kernels.arrays import to_numpy
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Field, project
from gbstore.query.syntax.tokens import Span
from gbstore.query.syntax.tree import ListOf, Literal, Operand, Parameter
from gbstore.storage.database.duck import Duck

PLAIN_VALUES = (Literal, Parameter, ListOf)


def plain_value(operand: Operand, parameter: Callable[[str], Any]) -> Any:
    if isinstance(operand, ListOf):
        return [plain_value(item, parameter) for item in operand.items]
    if isinstance(operand, Parameter):
        return parameter(operand.name)
    assert isinstance(operand, Literal)
    return operand.value


def _as_text(type: str) -> str | None:
    """The type to fetch a value in, where Python would round its own."""
    if type.removesuffix("[]") not in ("TIMESTAMP_NS", "TIME_NS", "INTERVAL"):
        return None
    return types.TEXT + "[]" * type.endswith("[]")


def exactly(table: Table) -> Table:
    column = table.columns[0]
    text = _as_text(column.type)
    return project(table, [Field(column.name, text, expression=f"CAST({column.sql} AS {text})")]) if text else table


def evaluate(duck: Duck, span: Span, sql: str) -> Any:
    with duck.as_user():
        try:
            relation = duck.relation(f"SELECT ({sql})")
        except ProgrammingError as error:
            cause = str(error).splitlines()[0]
            if "Referenced" in cause:
                cause = "text goes in single quotes, and a call cannot read a column of the query around it"
            raise span.error(f"{span.label} is not a constant: {cause}") from None
        type = str(relation.types[0])
        if text := _as_text(type):
            return duck.value(f"SELECT CAST(({sql}) AS {text})")
        if type not in ("BIGINT[]", "INTEGER[]", "VARCHAR[]"):
            return duck.guard(relation.fetchall)[0][0]
        # A long list of keys comes out of Arrow many times sooner.
        keys = duck.guard(relation.to_arrow_table)[0][0].values
    if keys is None:
        return None
    return keys.to_pylist() if keys.null_count or type == "VARCHAR[]" else to_numpy(keys).tolist()
