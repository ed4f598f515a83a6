"""DuckDB points into the text that it was given. This points at the same word of the user's."""

import re

from gbstore.errors import ProgrammingError
from gbstore.query.sql.tokens import Span


def relocated(error: Exception, span: Span) -> Exception:
    message, marker, excerpt = str(error).partition("\n\nLINE ")
    line, _, marks = (marker.lstrip() + excerpt).partition("\n")
    if "^" in marks:
        marked = line[marks.index("^") :].removesuffix("...")
        position = _longest_match(span, marked) if marked.strip() else len(span)
    else:
        position = _named(span, message) if isinstance(error, ProgrammingError) else None
    return type(error)(message + ("" if position is None else span.place(position)))


def _longest_match(span: Span, marked: str) -> int | None:
    def agreement(position: int) -> int:
        start = span.at(position).start
        own = span.script.source[start : start + len(marked)]
        return next((n for n, (a, b) in enumerate(zip(own, marked, strict=False)) if a != b), len(own))

    best = max(range(len(span)), key=agreement)
    return best if agreement(best) else None


def _named(span: Span, message: str) -> int | None:
    quoted = re.search(r'"([^"\n]+)"', message.partition("\n")[0])
    return next((n for n, token in enumerate(span) if quoted and token.text.lower() == quoted[1].lower()), None)
