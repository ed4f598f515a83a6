"""A table's rows as the answer of a statement, and its plan as the answer of EXPLAIN."""

import time
from collections.abc import Callable

from gbstore.query.engines.base import Stream
from gbstore.query.execute.answer import Answer, ask, spooled, text_answer
from gbstore.query.execute.executor import Executor, Timing
from gbstore.query.execute.explain import explain
from gbstore.query.execute.planner import Job, Planner
from gbstore.query.plan.nodes import Node, Query, Table


class Read:
    def __init__(self, planner: Planner, table: Table, as_user: Callable[[str], Answer] | None = None) -> None:
        """`as_user` runs the user's own statement, once its holes are filled."""
        self.job = Job([table])
        self._planner, self._as_user = planner, as_user

    def __call__(self) -> Answer:
        return self._planner.run(self.job, self._answer)

    def _answer(self, executor: Executor, tables: list[Table]) -> Answer:
        rows = executor.rows(tables[0])
        if rows.native and executor.duck.streams and isinstance(stream := rows.arrow, Stream):
            return spooled(executor.duck, stream.schema, stream.batches(), [column.type for column in rows.columns])
        if rows.native:
            return Answer(executor.arrow(rows), [column.type for column in rows.columns])
        if self._as_user and isinstance(tables[0], Query):
            return self._as_user(executor.sql(rows))
        return ask(executor.duck, executor.sql(rows))

    def explain(self, analyze: bool) -> Answer:
        timings: dict[Node, Timing] = {}
        started, placed = time.perf_counter(), self._planner.place(self.job)
        if analyze:
            self._planner.execute(placed, self._answer, timings)
        choice, context = placed.choice, placed.context
        text = explain(choice.roots[0], choice.engine_of, context.estimate, context.fired, timings)
        total = f"\ntotal: {(time.perf_counter() - started) * 1e3:.1f} ms" if analyze else ""
        return text_answer(explain_key=["analyzed_plan" if analyze else "graph_plan"], explain_value=[text + total])
