"""Runs the text files in tests/sql. Blank lines separate their records:

    statement                  SQL that must succeed
    query                      SQL, a line of ----, and its rows in order, with cells two spaces apart
    error Class: words         SQL that must raise that error, with those words in its message

`not on numba spark` after a record's first word says that those engines must refuse it.
"""

import re
from pathlib import Path

import pytest

import gbstore

FILES = sorted((Path(__file__).parent / "sql").glob("*.test"))


def cell(value):
    if isinstance(value, dict):
        return f"{complex(value['re'], value['im']) + 0:g}"
    if isinstance(value, float):
        return repr(float(f"{value + 0.0:.6g}"))
    return "NULL" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def records(path):
    for block in re.finditer(r"(?:.+\n)+", path.read_text(encoding="utf-8")):
        lines = [line for line in block[0].splitlines() if not line.startswith("#")]
        if lines:
            sql, _, expected = "\n".join(lines[1:]).partition("\n----")
            yield block.string.count("\n", 0, block.start()) + 1, lines[0], sql, expected.splitlines()[1:]


def run_record(db, engine, header, sql, expected):
    kind, refusing, error, words = re.fullmatch(r"(\w+)(?: not on ([a-z ]+))?(?: (\w+): (.*))?", header).groups()
    if engine in (refusing or "").split():
        error, words = "NotSupportedError", engine
    if error:
        with pytest.raises(getattr(gbstore, error)) as caught:
            db.sql(sql)
        assert words in str(caught.value)
    else:
        found = ["  ".join(map(cell, row)) for row in db.sql(sql).fetchall()]
        assert kind == "statement" or found == expected, f"got {found}"


def run_file(db, engine, path):
    db.sql(f"SET engine = '{engine}'")
    failures = []
    for line, header, sql, expected in records(path):
        try:
            run_record(db, engine, header, sql, expected)
        except (Exception, pytest.fail.Exception) as failure:
            failures.append(f"{path.name}:{line}: {type(failure).__name__}: {str(failure)[:400]}")
    if failures:
        pytest.fail("\n".join(failures), pytrace=False)
