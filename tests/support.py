"""Helpers that several test files use."""

import cmath
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def rows(db, sql, params=None):
    return sorted(db.sql(sql, params).fetchall(), key=repr)


def one(db, sql, params=None):
    [(value,)] = db.sql(sql, params).fetchall()
    return value


def entries(result):
    """A result as a dict from its keys to its last column."""
    found = result.fetchall()
    mapping = {row[0] if len(row) == 2 else row[:-1]: _plain(row[-1]) for row in found}
    assert len(mapping) == len(found), "a key is repeated"
    return mapping


def _plain(value):
    return complex(value["re"], value["im"]) if isinstance(value, dict) else value


def assert_close(found, expected, context="", tolerance=1e-9):
    assert found.keys() == expected.keys(), context
    for key, value in expected.items():
        if isinstance(value, float | complex):
            both_nan = value != value and found[key] != found[key]
            assert both_nan or cmath.isclose(found[key], value, rel_tol=tolerance, abs_tol=1e-12), (context, key)
        else:
            assert found[key] == value, (context, key)


def run_python(code, *arguments, **options):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_cli(*arguments, **options):
    command = [sys.executable, "-m", "gbstore", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **{"input": "", **options})


def seeds(count):
    """`make test-long` multiplies the number of seeds."""
    return range(count * int(os.environ.get("GBSTORE_TEST_SCALE", "1")))
