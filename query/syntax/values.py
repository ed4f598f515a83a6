"""Literals and parameters."""

from gbstore.query.syntax.tokens import NUMBER, PARAMETER, STRING, Span
from gbstore.query.syntax.tree import ListOf, Literal, Operand, Parameter

_WORDS = {"true": True, "false": False, "null": None}


def parse_value(span: Span) -> Operand | None:
    """None for anything that only DuckDB can evaluate."""
    token = span.at(0)
    if span.key() == "[" and span.past(0) == len(span):
        tokens = list(span.inside())
        if all(t.key == "," for t in tokens[1::2]) and all(t.kind == NUMBER and t.text.isdigit() for t in tokens[::2]):
            return Literal(span, [int(token.text) for token in tokens[::2]])
        items = [parse_value(item) for item in span.inside().split()]
        return ListOf(span, tuple(filter(None, items))) if all(items) else None
    if len(span) == 2 and span.key() == "-" and span.at(1).kind == NUMBER and span.at(1).text.isdigit():
        return Literal(span, -int(span.at(1).text))
    if len(span) != 1:
        return None
    if token.kind == PARAMETER:
        return Parameter(span, token.text.lower())
    if token.kind == STRING and len(token.text) > 1 and token.text[0] == token.text[-1] == "'":
        body = token.text[1:-1]
        return None if "'" in body.replace("''", "") else Literal(span, body.replace("''", "'"))
    if token.kind == NUMBER and token.text.isdigit():
        return Literal(span, int(token.text))
    return Literal(span, _WORDS[token.key]) if token.key in _WORDS else None
