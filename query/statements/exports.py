"""COPY … TO, for the objects and formats that DuckDB does not know."""

from collections.abc import Callable

from gbstore.query.bind import operands
from gbstore.query.bind.sql import SqlBinder
from gbstore.query.engines.base import SPARK
from gbstore.query.execute.answer import Answer, count_answer
from gbstore.query.execute.planner import Job, Planner
from gbstore.query.plan.nodes import Plan, Table
from gbstore.query.statements import saving
from gbstore.query.syntax.statements import Export
from gbstore.query.syntax.tree import Call, Name
from gbstore.storage import formats
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.formats.stored import ESCAPE_FORMULAS


def bind_export(planner: Planner, sql: SqlBinder, export: Export) -> Callable[[], Answer] | None:
    """None leaves the statement to DuckDB."""
    subject, names = export.subject, sql.names
    names.bound_once_only()
    path = export.path and sql.constant(export.path)
    path = path.__fspath__() if hasattr(path, "__fspath__") else path  # type: ignore[union-attr]
    name, rest = subject.span.name()
    # To DuckDB, t(a) is a table and its columns.
    is_call = isinstance(subject, Call) and sql.is_call(subject) and not names.is_table(name)
    if not isinstance(path, str) or (name and len(rest) and not is_call):
        return None
    options = dict(export.options)
    given = options.pop("format", None)
    format = given.at(len(given) - 1).text.strip("'").lower() if given else None
    stored = names.stored(name) if isinstance(subject, Name) else None
    on_spark = planner.settings.engine == SPARK and formats.is_folder(path, format)
    is_ours = stored and not stored[1] and (stored[0].is_graph or not options)
    if not (is_call or on_spark or is_ours or formats.writes_itself(path, format) or ESCAPE_FORMULAS in options):
        return None
    for option, span in options.items() if on_spark else ():
        raise span.error(f"this format has no option {option}")
    written = {option: span.cut(1 + (span.key(1) == "=")).sql for option, span in options.items()}
    bound = sql.relation(subject, graph_first=True)

    def write() -> Answer:
        if on_spark and isinstance(bound, Plan | Table):
            from gbstore.query.engines.relational.spark import write_result

            job = Job([operands.as_table(bound)])
            return count_answer(planner.run(job, lambda run, tables: write_result(sql.duck, run.rows(tables[0]), path)))
        label = subject.span.label
        source = bound if isinstance(bound, StoredObject) else saving.as_source(planner, bound, label, "matrix")
        return count_answer(formats.write(sql.duck, source, path, format, written))

    return write
