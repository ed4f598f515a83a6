"""Mends DuckDB's errors for the user, whose text is not always the one that DuckDB was given."""

import re

from gbstore.errors import ProgrammingError, suggestion
from gbstore.query.bind.signatures import CALLS
from gbstore.query.syntax.tokens import Span
from gbstore.storage.catalog.catalog import Catalog


def with_hint(catalog: Catalog, error: Exception) -> Exception:
    """DuckDB suggests only the names that it knows."""
    if column := re.search(r'column (?:named )?"(\w+)"', str(error)) if "Binder Error" in str(error) else None:
        return _with_new_name(catalog, error, column[1])
    found = re.match(r'Catalog Error: Table (Function )?with name "?(.+?)"? does not exist!', str(error))
    if not found or not (found[1] or catalog.transactions.is_healthy()):
        return error
    name, place = found[2], "".join(str(error).partition("\n\nLINE ")[1:])
    if found[1]:
        hint = suggestion(name, CALLS)
        return ProgrammingError(f"there is no table function {name}{hint}{place}") if hint else error
    with catalog.transactions.atomic():
        graph = catalog.find(name)
    if graph is None or not graph.is_graph:
        return error
    return ProgrammingError(f"{name} is a {graph.kind}; its tables are {name}.edges and {name}.vertices{place}")


def _with_new_name(catalog: Catalog, error: Exception, column: str) -> Exception:
    if not catalog.transactions.is_healthy():
        return error
    with catalog.transactions.atomic():
        hints = [hint for stored in catalog.listed() if (hint := stored.new_name_of(column))]
    first, newline, rest = str(error).partition("\n")
    return ProgrammingError(f"{first.rstrip('!')}{hints[0]}{newline}{rest}") if hints else error


def relocated(error: Exception, span: Span) -> Exception:
    """Points at the word of the user's text that DuckDB pointed at in its own."""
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
