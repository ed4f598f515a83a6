"""Prints results to standard output, and all else to standard error."""

import csv
import json
import math
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from gbstore import display
from gbstore.connection import Connection
from gbstore.query.execute.answer import Answer
from gbstore.result import Result
from gbstore.storage.database.sql import unclash

FORMATS = ("table", "vertical", "csv", "json")
_TERMINAL_ROWS = 40
_SECONDS_BEFORE_PROGRESS = 1.0


def report(error: object, kind: str = "Error") -> None:
    print(f"{kind}: {display.printable(str(error), keep=chr(10))}", file=sys.stderr)


class Printer:
    def __init__(self, db: Connection, format: str) -> None:
        self._db = db
        self.format = format
        self._screen = threading.Lock()
        self._bar: Any = None
        if sys.stderr.isatty():
            # DuckDB then keeps track of its progress, and still prints nothing.
            db.sql("SET enable_progress_bar = true")

    def run(self, script: str) -> None:
        with self._progress():
            self._db._client.script(script, None, self._print, self._db, None if self.format == "table" else "values")

    def _print(self, answer: Answer) -> None:
        with self._screen:
            if self._bar is not None:
                self._bar.clear()
            if answer.changed is not None:
                if sys.stderr.isatty():
                    print(f"{answer.changed:,} row{'s' * (answer.changed != 1)}", file=sys.stderr)
            elif answer.has_rows:
                {"table": _print_table, "vertical": _print_vertical, "csv": _print_csv, "json": _print_json}[
                    self.format
                ](answer)
                sys.stdout.flush()

    @contextmanager
    def _progress(self) -> Iterator[None]:
        done = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(done,), daemon=True)
        if sys.stderr.isatty():
            watcher.start()
        try:
            yield
        finally:
            done.set()
            if watcher.ident:
                watcher.join()

    def _watch(self, done: threading.Event) -> None:
        """Shows how far the current step is, where DuckDB or a kernel knows, and always how long it has been."""
        if done.wait(_SECONDS_BEFORE_PROGRESS):
            return
        from tqdm import tqdm

        duck = self._db._client.session.duck
        with self._screen:
            self._bar = tqdm(total=100, leave=False, file=sys.stderr, bar_format="working {bar:30} {n:3.0f}% {elapsed}")
            self._bar.start_t -= _SECONDS_BEFORE_PROGRESS
        while not done.wait(0.1):
            with self._screen:
                self._bar.n = min(100, max(duck.connection.query_progress(), 100 * duck.workers.progress))
                self._bar.refresh()
        self._bar.close()
        self._bar = None


def _print_table(answer: Answer) -> None:
    limits = (_TERMINAL_ROWS, shutil.get_terminal_size().columns) if sys.stdout.isatty() else (None, None)
    print(display.text_table(answer, *limits))


def _rows(answer: Answer) -> Iterator[tuple[Any, ...]]:
    return (row for piece in answer.pieces() for row in Result(piece))


def _print_vertical(answer: Answer) -> None:
    names = list(map(display.printable, answer.arrow.column_names))
    width = max(map(len, names))
    for number, row in enumerate(_rows(answer)):
        print(
            "\n" * bool(number)
            + "\n".join(f"{name:>{width}} = {display.cell(v)}" for name, v in zip(names, row, strict=True))
        )


def _print_csv(answer: Answer) -> None:
    escaped = sys.stdout.isatty()

    def field(value: Any) -> Any:
        if isinstance(value, bool | list | dict):
            value = json.dumps(_jsonable(value), ensure_ascii=False)
        return display.printable(str(value)) if escaped and value is not None else value

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(field, answer.arrow.column_names))
    writer.writerows(map(field, row) for row in _rows(answer))


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        # JSON has no such numbers, so they go as text.
        return json.dumps(value)
    if isinstance(value, Decimal):
        return float(value) if Decimal(repr(float(value))) == value else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _print_json(answer: Answer) -> None:
    names, escaped, separator = unclash(answer.arrow.column_names, []), sys.stdout.isatty(), ""
    sys.stdout.write("[")
    for row in _rows(answer):
        sys.stdout.write(separator + json.dumps(_jsonable(dict(zip(names, row, strict=True))), ensure_ascii=escaped))
        separator = ",\n "
    sys.stdout.write("]\n")
