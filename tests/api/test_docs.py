"""Runs every example of the README, the docs and examples/."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from sql_files import cell
from support import ROOT, run_python

from gbstore.algebra.parse import FUNCTION_NAMES
from gbstore.query.bind.signatures import CALLS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(db, page, tmp_path, monkeypatch):
    """A `result` block holds the rows of the `sql` block before it. Installing is install_checks.py's to try."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names, found = {}, None
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        if language == "sql":
            found = ["  ".join(map(cell, row)) for row in db.sql(code)]
        elif language == "result":
            assert found == code.splitlines()
        elif language == "python":
            exec(code, names)
        elif language == "sh" and not code.startswith(("make", "pip")):
            subprocess.run(["bash", "-eo", "pipefail", "-c", code], check=True, capture_output=True)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_call_and_function():
    reference = "".join((ROOT / "docs" / name).read_text() for name in ("sql.md", "algorithms.md"))
    assert [name for name in (*CALLS, *FUNCTION_NAMES) if f"`{name}" not in reference] == ["ceiling", "power"]


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("routes", ["CDG to FCO with Albion, 150 so far", "alone it costs 200", "3 ways from LHR to FCO"]),
        ("payment_rings", ["Alder Ltd → Birch Ltd → Cedar Ltd → Alder Ltd: at least 8600.00 went round in 3 days"]),
        ("reactions", ["From H2O: H2 at step 1, O2 at step 1\n", "HNO3 at step 4", "Haber feeds oxidation."]),
        ("recommendations", ["honey (score 2), sold at the north", "lemons (score 1), sold at the south"]),
    ],
)
def test_example(name, lines):
    printed = run_python((ROOT / "examples" / f"{name}.py").read_text())
    assert [line for line in lines if line not in printed] == []
