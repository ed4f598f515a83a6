"""CREATE, DROP and SHOW for graphs, matrices and semirings."""

from dataclasses import replace
from typing import Any

from gbstore.algebra import types
from gbstore.algebra.laws import check_distributive, check_monoid
from gbstore.algebra.semirings import Definition, built_in
from gbstore.errors import ProgrammingError, show, suggestion
from gbstore.query.bind.translator import Translator
from gbstore.query.execute.answer import NOTHING, Answer, ask
from gbstore.query.statements import saving
from gbstore.query.syntax.tokens import PARAMETER, QUOTED, STRING, WORD, Span
from gbstore.storage import formats
from gbstore.storage.catalog import tables as objects
from gbstore.storage.catalog.objects import GRAPH, HYPERGRAPH, KINDS, MATRIX, VECTOR, drop_semiring, store_semiring
from gbstore.storage.database.sql import text_literal
from gbstore.storage.ingest import create
from gbstore.storage.ingest.sources import Source

SEMIRING = "semiring"
_SHOWN = {
    "graphs": (GRAPH, HYPERGRAPH),
    "hypergraphs": (HYPERGRAPH,),
    "matrices": (MATRIX, VECTOR),
    "vectors": (VECTOR,),
    "semirings": (),
}
_SEMIRING_OPTIONS = {"add": str, "multiply": str, "type": str, "distributive": bool}


def is_definition(span: Span) -> bool:
    kind = span.cut(1).after("or", "replace")[1].key()
    return span.key() in ("create", "drop") and kind in (*KINDS, SEMIRING)


def is_show(span: Span) -> bool:
    return len(span) == 2 and span.key() == "show" and span.key(1) in _SHOWN


def _name(span: Span, kind: str) -> tuple[str, Span]:
    if (
        span.at(0).kind not in (WORD, QUOTED)
        or not span.at(0).text
        or (span.key() in ("from", "with") and span.key(1) not in ("from", "with", ""))
    ):
        raise span.error(f"syntax error: expected the name of the {kind}")
    if span.key(1) == ".":
        raise span.error(f"the name of a {kind} has one part; put it in double quotes if it holds a dot", 1)
    return span.at(0).text, span.cut(1)


def _options(span: Span) -> dict[str, Span]:
    if not len(span):
        return {}
    if not span.begins("with", "(") or span.past(1) != len(span):
        position = span.past(1) if span.begins("with", "(") else 0
        raise span.error(
            f'syntax error at or near "{span.at(position).text}": expected FROM source, or WITH (option = value, …)',
            position,
        )
    options = {}
    for option in span.inside(1).split():
        name = option.at(0).text.lower()
        if len(option) < 3 or option.key(1) not in ("=", ":="):
            raise option.error("syntax error: expected option = value")
        if name in options:
            raise option.error(f"{name} is given twice")
        options[name] = option.cut(2)
    return options


def define(translator: Translator, span: Span) -> Answer:
    if span.key() == "drop":
        return _drop(translator, span.key(1), span.cut(2))
    replacing, rest = span.cut(1).after("or", "replace")
    kind = rest.key()
    keeping, rest = rest.cut(1).after("if", "not", "exists")
    if replacing and keeping:
        raise span.error("OR REPLACE and IF NOT EXISTS exclude each other")
    name, rest = _name(rest, kind)
    if kind == SEMIRING:
        return _create_semiring(translator, name, _options(rest), replacing, keeping)
    has_source, rest = rest.after("from")
    source_span = rest.cut(0, rest.find("with")) if has_source else rest.cut(0, 0)
    if has_source and not len(source_span):
        raise rest.error("syntax error: expected a path, a table, a call or a query in brackets")
    spans = _options(rest.cut(len(source_span)))
    create.check_options(kind, list(spans))
    session, old = translator.session, translator.binder.catalog.find(name)
    if old and keeping:
        return ask(session, f"SELECT *, '' AS columns FROM ({create.summary(session, old)})")
    saving.require_free(old, kind, replacing)
    options = {option: _value(translator, value) for option, value in spans.items() if option != "vertices"}
    if "vertices" in spans:
        encoding = {name: options[name] for name in ("encoding",) if name in options}
        options["vertices"] = _source(
            translator, spans["vertices"], "vertices", {**encoding, "key": options.get("key")}
        )
    source = _source(translator, source_span, kind, options) if has_source else None
    if source is None and (needless := set(options) - {"directed", "vertices", "key", "shape"}):
        raise span.error(f"{needless.pop()} needs a source: add FROM")
    return ask(session, create.create(session, name, kind, source, options, old))


def _value(translator: Translator, span: Span) -> Any:
    """A bare word is taken as text, as DuckDB's own options take it."""
    bare = len(span) == 1 and span.at(0).kind in (WORD, QUOTED) and span.key() not in ("true", "false", "null")
    return span.at(0).text if bare else translator.constant(span)


def _source(translator: Translator, span: Span, kind: str, options: dict[str, Any]) -> Source:
    if len(span) == 1 and span.at(0).kind in (STRING, PARAMETER):
        path = translator.constant(span)
        path = path.__fspath__() if hasattr(path, "__fspath__") else path
        if not isinstance(path, str):
            raise span.error(f"a path is text, not {show(path)}")
        return formats.read(translator.session, path, kind, options)
    if misplaced := [
        name for name in (*create.FILE_OPTIONS, "external") if options.get(name) is not None and kind != "vertices"
    ]:
        raise span.error(f"{misplaced[0]} is an option for files, and {span.label} is not one")
    source = saving.as_source(translator.runner, translator.relation(span), span.label, kind)
    return replace(source, label=span.label)


def _drop(translator: Translator, kind: str, span: Span) -> Answer:
    lenient, rest = span.after("if", "exists")
    name, rest = _name(rest, kind)
    if len(rest):
        raise rest.error(f'syntax error at or near "{rest.at(0).text}"')
    if kind == SEMIRING:
        known = translator.binder.semirings
        if name.lower() in known:
            drop_semiring(translator.session, name.lower())
        elif not lenient:
            hint = "; built-in ones cannot be dropped" if built_in(name) else suggestion(name, known)
            raise ProgrammingError(f"there is no stored semiring named {name}{hint}")
    elif not lenient or translator.binder.catalog.find(name):
        objects.drop(translator.session, translator.binder.catalog.require(name, kind))
    return NOTHING


def _create_semiring(
    translator: Translator, name: str, spans: dict[str, Span], replacing: bool, keeping: bool
) -> Answer:
    session, name = translator.session, name.lower()
    options = {option: _value(translator, value) for option, value in spans.items()}
    for option, value in options.items():
        if option not in _SEMIRING_OPTIONS:
            raise spans[option].error(f"CREATE SEMIRING has no option {option}{suggestion(option, _SEMIRING_OPTIONS)}")
        if not isinstance(value, _SEMIRING_OPTIONS[option]):
            raise spans[option].error(f"{option} cannot be {show(value)}")
    if missing := [option for option in ("add", "multiply", "type") if option not in options]:
        raise ProgrammingError(f"CREATE SEMIRING needs add, multiply and type; {missing[0]} is missing")
    if built_in(name):
        raise ProgrammingError(f"{name} is a built-in semiring; choose another name")
    exists = name in translator.binder.semirings
    if exists and not (replacing or keeping):
        raise ProgrammingError(f"the semiring {name} already exists; use CREATE OR REPLACE")
    if not (exists and keeping):
        type = types.named_type(options["type"])
        definition = Definition(name, options["add"], options["multiply"], type, options.get("distributive", False))
        try:
            semiring = definition.bind(type, type, *[types.INTEGER] * 3)
        except ProgrammingError as error:
            # A multiply that compares keys with text is for text keys.
            try:
                semiring = definition.bind(type, type, *[types.TEXT] * 3)
            except ProgrammingError:
                raise error from None
        check_monoid(semiring.add, session.run)
        if definition.distributive:
            check_distributive(semiring, session.run)
        store_semiring(session, definition)
    return ask(session, f"FROM {session.internal('semirings')} WHERE name = {text_literal(name)}")


def show_objects(translator: Translator, span: Span) -> Answer:
    session, kinds = translator.session, _SHOWN[span.key(1)]
    if kinds:
        found = [stored for stored in translator.binder.catalog.objects.values() if stored.kind in kinds]
        return ask(session, create.listing(session, found, graphs=HYPERGRAPH in kinds))
    if session.has_catalog:
        return ask(session, f"FROM {session.internal('semirings')} ORDER BY name")
    return ask(session, """SELECT '' AS name, '' AS "add", '' AS multiply, '' AS type, false AS distributive LIMIT 0""")
