"""COPY … TO, for the objects and formats that DuckDB does not know."""

from typing import Any

from gbstore.query.bind import operands
from gbstore.query.bind.translator import Translator
from gbstore.query.engines.base import SPARK
from gbstore.query.execute.answer import Answer, count_answer
from gbstore.query.plan.nodes import Plan, Table
from gbstore.query.statements import saving
from gbstore.query.syntax.tokens import Span
from gbstore.storage import formats
from gbstore.storage.catalog.objects import StoredObject


def is_export(span: Span) -> bool:
    return span.key() == "copy" and span.find("to") < span.find("from")


def export(translator: Translator, span: Span) -> Answer | None:
    """None leaves the statement to DuckDB."""
    to = span.find("to")
    subject, options = span.cut(1, to), _options(span.cut(to + 2).after("with")[1])
    path = translator.constant(span.cut(to + 1, to + 2)) if to + 1 < len(span) and span.key(to + 1) != "(" else None
    path = path.__fspath__() if hasattr(path, "__fspath__") else path  # type: ignore[union-attr]
    name, rest = subject.name()
    if not isinstance(path, str) or (name and len(rest) and not translator.is_call(subject, 0)):
        return None
    format = options.pop("format", None)
    stored = translator.binder.stored(name) if name and not len(rest) else None
    on_spark = translator.runner.settings.engine == SPARK and formats.is_folder(path, format)
    if not (
        formats.writes_itself(path, format)
        or on_spark
        or (stored and not options and stored[1] is None)
        or name
        and len(rest)
    ):
        return None
    if options:
        raise span.error(f"this format has no option {next(iter(options))}", to + 2)
    bound = translator.relation(subject, graph_first=True)
    if on_spark and isinstance(bound, Plan | Table):
        from gbstore.query.engines.relational.spark import write_result

        table = operands.as_table(bound)
        return count_answer(
            translator.runner.run([table], lambda executor, tables: write_result(executor, tables[0], path))
        )
    source = (
        bound
        if isinstance(bound, StoredObject)
        else saving.as_source(translator.runner, bound, subject.label, "matrix")
    )
    return count_answer(formats.write(translator.session, source, path, format))


def _options(span: Span) -> dict[str, Any]:
    items = span.inside().split() if span.key() == "(" else [span] * bool(len(span))
    return {item.at(0).text.lower(): item.at(len(item) - 1).text.strip("'").lower() for item in items}
