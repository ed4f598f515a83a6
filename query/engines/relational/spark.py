"""Runs the relational lowering on Spark. sqlglot rewrites it from DuckDB's dialect into Spark's."""

import glob
import hashlib
import os
import re
import shutil
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import sqlglot
from sqlglot import exp

from gbstore.algebra import types
from gbstore.algebra.operators import monoid
from gbstore.algebra.render import aggregate_sql
from gbstore.errors import OperationalError
from gbstore.query.engines.base import SPARK, Rows, Stream, keyed_columns
from gbstore.query.engines.kernel.output import schema_of
from gbstore.query.engines.relational import lowering
from gbstore.query.engines.relational.engine import Relation, RelationalEngine
from gbstore.query.engines.relational.spark_cluster import open_spark, run_job, staging_folder
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Output, Plan, Shape
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import quote, text_literal

Outcome = TypeVar("Outcome")


_MISREAD = re.compile(r"/[_.][^/]*$|[=*?\[\]{}\\:,]")
_staging_lock = threading.Lock()
_running: "weakref.WeakSet[SparkEngine]" = weakref.WeakSet()


def _local(path: str) -> str:
    """With no scheme, Hadoop would look on its default file system."""
    return f"file://{Path(path).absolute().as_posix()}"


def to_spark(sql: str) -> str:
    def adapt(node: Any) -> Any:
        if isinstance(node, exp.Collate):
            return node.this
        if isinstance(node, exp.Anonymous) and node.name == "error":
            node.set("this", "raise_error")
        return node

    return str(sqlglot.parse_one(sql, read="duckdb").transform(adapt, copy=False).sql("spark"))


@dataclass(eq=False)
class SparkRows(Rows):
    # Has the workers write the rows to a folder, and gives their number.
    write: Callable[[str], int] | None = None


class _Checkpoint:
    """Rows that the executors hold for as long as some value refers to this."""

    def __init__(self, spark: Any, frame: Any, view: str) -> None:
        self.release = weakref.finalize(self, _release, spark, frame, view)
        self.release.atexit = False


def _release(spark: Any, frame: Any, view: str) -> None:
    with suppress(Exception):
        spark.catalog.dropTempView(view)
        # A checkpoint is not in the cache manager, so DataFrame.unpersist would leave it.
        frame._jdf.queryExecution().analyzed().rdd().unpersist(False)


class SparkEngine(RelationalEngine):
    name = SPARK

    def __init__(self, catalog: Catalog, master: str | None, staging: str | None) -> None:
        super().__init__(catalog)
        self._spark = open_spark(master)
        self._staging = staging_folder(self._spark, staging)
        self._views: list[str] = []
        self._checkpoints: weakref.WeakSet[_Checkpoint] = weakref.WeakSet()
        self._temporary: list[str] = []
        self._reading: set[str] = set()
        with _staging_lock:
            _running.add(self)

    def _job(self, action: Callable[[], Outcome]) -> Outcome:
        return run_job(self._spark, self.duck.workers, action)

    def _frame(self, sql: str) -> Any:
        return self._spark.sql(to_spark(sql))

    def _view(self, frame: Any) -> str:
        self._views.append(view := f"view_{uuid.uuid4().hex}")
        frame.createTempView(view)
        return view

    def fetch(self, sql: str) -> list[tuple[Any, ...]]:
        return self._job(lambda: [tuple(row) for row in self._frame(sql).collect()])

    def leaf(self, node: Plan, table: Rows | None) -> Relation:
        source = getattr(node, "table", None)
        if isinstance(source, nodes.External) and (files := self._files(source)):
            return Relation(lowering.read_leaf(self.duck, node, self._external(source, files)), depth=1)
        if isinstance(node, nodes.RangeKeys):
            keys = self._view(self._spark.range(node.low, node.high + 1))
            return Relation(f"SELECT id AS i, {lowering.ZERO} AS j, {lowering.ONE} AS v FROM {keys}")
        sql = lowering.read_leaf(self.duck, node, table.sql(self.duck) if table else None)
        if isinstance(node, nodes.Stored | nodes.StoredKeys):
            owner = node.triples.owner if isinstance(node, nodes.Stored) else node.owner
            if not owner.external:
                return self._staged(sql, self._current_name(owner, sql), node.shape)
        return self.load(sql, node.shape)

    def _current_name(self, owner: StoredObject, sql: str) -> str:
        """Deletes what was staged from other versions of the object, unless a running query reads it."""
        version, part = (
            hashlib.sha256(repr(text).encode()).hexdigest()[:16] for text in (self.catalog.version(owner), sql)
        )
        name = f"{owner.id}-{version}-{part}.parquet"
        with _staging_lock:
            self._reading.add(name)
            in_use = {name for engine in _running for name in engine._reading}
            for other in glob.glob(f"{owner.id}-*.parquet", root_dir=self._staging):
                if not other.startswith(f"{owner.id}-{version}-") and other not in in_use:
                    with suppress(OSError):
                        os.unlink(os.path.join(self._staging, other))
        return name

    def _files(self, table: nodes.External) -> list[str] | None:
        """As DuckDB finds them. None where Spark would pass over one, or take its name for a pattern or a column."""
        found = [name for (name,) in self.duck.run(f"FROM glob({text_literal(table.owner.options['files'])})")]
        return None if any(map(_MISREAD.search, found)) else list(map(_local, found))

    def _external(self, table: nodes.External, paths: list[str]) -> str:
        options = table.owner.options
        files = self._view(self._job(lambda: self._spark.read.parquet(*paths)))
        fields = (
            f"CAST({quote(options['columns'][column.name]) if column.name in options['columns'] else 1} "
            f"AS {column.type}) AS {column.name}"
            for column in table.columns
        )
        rows = f"SELECT {', '.join(fields)} FROM {files}"
        if not options["dup"]:
            return rows
        folded = aggregate_sql(monoid(options["dup"], table.columns[2].type), "v", spark=True)
        return f"SELECT i, j, CASE WHEN count(v) = count(*) THEN {folded} END AS v FROM ({rows}) GROUP BY i, j"

    def _staged(self, sql: str, name: str, shape: Shape) -> Relation:
        path = os.path.join(self._staging, name)
        if not os.path.exists(path):
            self._temporary.append(draft := os.path.join(self._staging, f".{uuid.uuid4().hex}"))
            self.duck.run(f"COPY ({sql}) TO {text_literal(draft)} (FORMAT parquet)")
            os.replace(draft, path)
        # Given the schema, Spark needs no job to find it.
        spelt = ("STRING" if type == types.TEXT else type or types.INTEGER for type in shape.types)
        schema = ", ".join(f"{name} {type}" for name, type in zip("ijv", spelt, strict=True))
        view = self._job(lambda: self._view(self._spark.read.schema(schema).parquet(_local(path))))
        return Relation(f"SELECT i, j, v FROM {view}")

    def load(self, triples: str, shape: Shape) -> Relation:
        name = f"query-{uuid.uuid4().hex}.parquet"
        self._temporary.append(os.path.join(self._staging, name))
        return self._staged(triples, name, shape)

    def hold(self, value: Relation, shape: Shape, briefly: bool) -> Relation:
        if value.depth == 0:
            return value
        frame = self._job(lambda: self._frame(value.sql).localCheckpoint())
        # A checkpoint keeps its plan's estimate of its size, which is squared at each step of a loop
        # until its digits fill the driver. Rebuilt from its rows, it starts afresh.
        java = self._spark._jsparkSession.createDataFrame(frame._jdf.rdd(), frame._jdf.schema())
        view = self._view(type(frame)(java, self._spark))
        self._checkpoints.add(checkpoint := _Checkpoint(self._spark, frame, view))
        return Relation(f"SELECT i, j, v FROM {view}", 0, (checkpoint,))

    def output(self, node: Output, *values: Relation) -> Rows:
        sql, schema = lowering.lower_output(node, [value.sql for value in values]), schema_of(node)

        def batches() -> Iterator[Any]:
            yield from self._job(lambda: self._frame(sql).toArrow()).cast(schema).to_batches()

        def write(folder: str) -> int:
            self._frame(sql).write.parquet(_local(folder))
            return int(self._spark.read.parquet(_local(folder)).count())

        stream = Stream(schema, batches, self.failures)
        return SparkRows(
            None,
            stream,
            node.columns,
            keyed_columns(node),
            list(values),
            lambda: 0,
            lambda folder: self._job(lambda: write(folder)),
        )

    def close(self) -> None:
        super().close()
        self._reading = set()
        for checkpoint in list(self._checkpoints):
            checkpoint.release()
        for view in self._views:
            with suppress(Exception):
                self._spark.catalog.dropTempView(view)
        for path in self._temporary:
            with suppress(OSError):
                os.unlink(path)


def write_result(duck: Duck, rows: Rows, path: str) -> int:
    """Writes a folder of Parquet files. A call's rows go from the workers, and never pass through here."""
    folder = os.path.abspath(os.path.expanduser(path))
    if os.path.exists(folder) and not (os.path.isdir(folder) and not os.listdir(folder)):
        raise OperationalError(f"cannot write {path}: it exists, and is not an empty folder")
    draft = f"{folder}.{uuid.uuid4().hex}"
    try:
        if isinstance(rows, SparkRows) and rows.write:
            count = rows.write(draft)
        else:
            count = duck.value(f"COPY ({rows.sql(duck)}) TO {text_literal(draft)} (FORMAT parquet, PER_THREAD_OUTPUT)")
        os.replace(draft, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return count
