"""Readies a plan's kernels in the background, while DuckDB answers, by running the plan on a few made-up entries."""

import atexit
import os
import threading
from contextlib import suppress
from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.kernels.arrays import dtype_of, table
from gbstore.kernels.runtime.workers import Workers
from gbstore.query.engines.base import DUCKDB, NUMBA, Engine
from gbstore.query.engines.kernel.engine import KernelEngine
from gbstore.query.engines.relational.engine import DuckDbEngine
from gbstore.query.execute.executor import Executor
from gbstore.query.physical.choose_engines import Choice, force
from gbstore.query.physical.startup import expressions_of, seconds_to_compile
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Node, Output, Plan, rewrite, walk
from gbstore.storage.database.sql import Column
from gbstore.storage.index.keys import literal_keys
from gbstore.storage.session import Session, open_session

_LEAVES = (nodes.Stored, nodes.Scan, nodes.StoredKeys, nodes.RangeKeys, nodes.TableKeys)
# Kernels check no bounds, and some rely on an undirected graph's symmetry, so every made-up matrix has it.
_MATRIX = {"i": [1, 1, 2, 2, 3, 3], "j": [2, 3, 1, 3, 1, 2], "v": [1, 2, 1, 3, 2, 3]}
_VECTOR = {"i": [1, 2, 3], "v": [1, 2, 3]}
_lock = threading.Lock()
# The thread, and what stops it between two kernels.
_running: list[tuple[threading.Thread, threading.Event]] = []
_tried: set[int] = set()


def is_busy() -> bool:
    return any(thread.is_alive() for thread, _ in _running)


def _finish() -> None:
    """A process must not end or fork in the middle of a compilation."""
    for thread, stop in list(_running):
        stop.set()
        if thread is not threading.current_thread():
            thread.join()


atexit.register(_finish)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish)


def _kind(node: Node) -> object:
    operation = getattr(node, "name", None), *expressions_of(node), getattr(node, "semiring", None)
    return type(node), operation, node.shape.types if isinstance(node, Plan) else None


def _has_only_a_kernel(node: Node) -> bool:
    """The query itself compiles such a kernel, whose arguments made-up entries could not stand for."""
    return isinstance(node, nodes.Fused) and node.definition is None


def start(choice: Choice) -> None:
    outputs = [node for node, engine in choice.engine_of.items() if engine == NUMBA and isinstance(node, Output)]
    outputs = [output for output in outputs if not any(map(_has_only_a_kernel, walk(output)))]
    kinds = hash(tuple(map(_kind, choice.engine_of)))
    with _lock:
        if outputs and kinds not in _tried and not is_busy() and seconds_to_compile(choice.engine_of):
            _tried.add(kinds)
            stop = threading.Event()
            thread = threading.Thread(target=_compile, args=[outputs, stop], name="compiling", daemon=True)
            with suppress(RuntimeError):
                thread.start()
                _running[:] = [(thread, stop)]


def _entries(workers: Workers, *columns: Column) -> Any:
    sample = _MATRIX if any(column.name == "j" for column in columns) else _VECTOR

    def made(column: Column) -> Any:
        numbers = np.array(sample[column.name])
        if column.name == "v" and not types.is_label(column.type):
            return numbers.astype(dtype_of(column.type))
        return literal_keys(numbers.tolist() if column.type == types.INTEGER else list(map(str, numbers)), column.type)

    return table(**{column.name: made(column) for column in columns})


def _in_miniature(node: Node, old: Node) -> Node:
    if isinstance(node, nodes.Check | nodes.Derived):
        return node.a
    if not isinstance(node, _LEAVES):
        return node
    shape = node.shape
    i, j, v = (Column(name, type) if type else None for name, type in zip("ijv", shape.types, strict=True))
    columns = tuple(filter(None, (i, j, v)))
    assert i
    return nodes.Scan(nodes.Generated(_entries, columns, columns, len(_MATRIX["i"])), i, j, v, "a sample")


class _Stoppable(Workers):
    def __init__(self, stopping: threading.Event) -> None:
        super().__init__()
        self._stopping = stopping

    def check(self) -> None:
        self.stop[0] = self._stopping.is_set()
        super().check()


def _compile(outputs: list[Node], stop: threading.Event) -> None:
    """Whatever fails here is only compiled later, when a query needs it."""
    with suppress(Exception):
        from gbstore.kernels.cpu.backend import CpuBackend

        session: Session = open_session(None, False, False, {"threads": 1})
        try:
            workers = session.duck.workers = _Stoppable(stop)

            def engine(name: str) -> Engine:
                catalog = session.catalog
                return DuckDbEngine(catalog) if name == DUCKDB else KernelEngine(catalog, CpuBackend(workers))

            choice = force(rewrite(outputs, _in_miniature), NUMBA)
            executor = Executor(session.catalog, choice, engine, {})
            for output in choice.roots:
                assert isinstance(output, Output)
                executor.arrow(executor.rows(output))
        finally:
            session.close()
