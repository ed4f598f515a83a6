"""The value of a constant expression. Literals and parameters are read here, and the rest by DuckDB."""

from typing import Any

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.query.bind.key_lists import is_integer_key
from gbstore.query.execute.answer import python_values
from gbstore.query.plan.nodes import LateKey
from gbstore.query.syntax.tokens import NUMBER, PARAMETER, STRING, Span
from gbstore.storage.database.session import Session

NOT_LITERAL: Any = object()
_WORDS = {"true": True, "false": False, "null": None}


def literal(span: Span, parameters: dict[str, Any]) -> Any:
    token = span.at(0)
    if span.key() == "[" and span.past(0) == len(span):
        tokens = list(span.inside())
        if all(t.key == "," for t in tokens[1::2]) and all(t.kind == NUMBER and t.text.isdigit() for t in tokens[::2]):
            return [int(token.text) for token in tokens[::2]]
        items = [literal(item, parameters) for item in span.inside().split()]
        return NOT_LITERAL if any(item is NOT_LITERAL for item in items) else items
    if len(span) == 2 and span.key() == "-" and span.at(1).kind == NUMBER:
        number = literal(span.cut(1), parameters)
        return number if number is NOT_LITERAL else -number
    if len(span) != 1:
        return NOT_LITERAL
    if token.kind == PARAMETER:
        value = parameters[token.text.lower()]
        return value.tolist() if hasattr(value, "tolist") else value
    if token.kind == STRING and len(token.text) > 1 and token.text[0] == token.text[-1] == "'":
        body = token.text[1:-1]
        return NOT_LITERAL if "'" in body.replace("''", "") else body.replace("''", "'")
    if token.kind == NUMBER and token.text.isdigit():
        return int(token.text)
    return _WORDS.get(token.key, NOT_LITERAL)


def late_key(span: Span, parameters: dict[str, Any]) -> LateKey | None:
    """None unless the span is a parameter that holds an integer or a text."""
    value = literal(span, parameters) if len(span) == 1 and span.at(0).kind == PARAMETER else None
    key_type = types.TEXT if type(value) is str else types.INTEGER if is_integer_key(value) else None
    return LateKey(span.at(0).text.lower(), key_type) if key_type else None


def evaluate(session: Session, span: Span, sql: str) -> Any:
    try:
        relation = session.relation(f"SELECT ({sql})")
    except ProgrammingError as error:
        cause = str(error).splitlines()[0]
        if "Referenced" in cause:
            cause = "text goes in single quotes, and a call cannot read a column of the query around it"
        raise span.error(f"{span.label} is not a constant: {cause}") from None
    # A long list of keys comes out of Arrow many times sooner.
    if str(relation.types[0]) in ("BIGINT[]", "INTEGER[]", "VARCHAR[]"):
        keys = session.guard(relation.to_arrow_table)[0][0].values
        return None if keys is None else python_values(keys, str(relation.types[0])[:-2])
    return session.guard(relation.fetchall)[0][0]
