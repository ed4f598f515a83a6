import json
import os
import subprocess
import sys

import pexpect
import pytest
from support import run_cli

import gbstore

GRAPH = "CREATE GRAPH rail FROM (VALUES ('a', 'b', 0.5))"


def test_formats_and_sources_of_sql(tmp_path):
    path, script = tmp_path / "x.db", tmp_path / "script.sql"
    assert "rail" in run_cli(path, "-c", GRAPH).stdout
    script.write_text(
        "FROM sssp(rail, 'a', parents := true) ORDER BY 1; SET threads = 1; SELECT 'nan'::DOUBLE AS x, 1.5 AS x",
        "utf-8-sig",
    )
    assert (
        run_cli(path, "-f", script, "--format", "csv").stdout
        == "vertex,distance,parent\na,0.0,\nb,0.5,a\nx,x\nnan,1.5\n"
    )
    piped = run_cli(path, "--format", "json", input=script.read_text("utf-8-sig")).stdout
    first, second = map(json.loads, piped.replace("]\n[", "]\0[").split("\0"))
    assert first[0] == {"vertex": "a", "distance": 0.0, "parent": None} and second == [{"x": "NaN", "x_": 1.5}]


@pytest.mark.parametrize(
    "arguments",
    [["-c", "FROM bfs(nothing, 1)"], ["-c", "SELEC"], ["-f", "absent.sql"], ["absent/x.db", "-c", "SELECT 1"]],
)
def test_an_error_is_one_message_and_status_1(arguments):
    done = run_cli(*arguments)
    assert (
        (done.returncode, done.stdout) == (1, "")
        and done.stderr.startswith("Error: ")
        and "Traceback" not in done.stderr
    )


def test_help_and_version():
    assert (
        "--read-only" in run_cli("--help").stdout and run_cli("--version").stdout == f"gbstore {gbstore.__version__}\n"
    )


def test_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "gbstore", "--format", "csv", "-c", "FROM range(1000000)"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_the_demo():
    done = run_cli("--demo")
    assert done.returncode == 0 and all(words in done.stdout for words in ("Brussels", "ms on duckdb", "ms on numba"))


@pytest.fixture
def shell(tmp_path):
    environment = {**os.environ, "HOME": str(tmp_path), "TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1", "COLUMNS": "60"}
    child = pexpect.spawn(
        sys.executable, ["-m", "gbstore"], env=environment, encoding="utf-8", timeout=60, dimensions=(30, 60)
    )
    child.expect("gbstore>")
    yield child
    child.close(force=True)


def test_the_shell(shell, tmp_path):
    def answer(keys, expected):
        shell.send(keys)
        shell.expect(expected)
        printed = shell.before
        shell.expect("gbstore>")
        return printed

    answer(f".timer on\r{GRAPH}\r;\r", r"\d\.\d+ s")
    answer(".schema rail\r", "5 rows")
    answer(".graphs\r", "0 rows")
    answer(".help bfs\r", "max_hops :=")
    answer("FROM nowhere;\r", "Error: ")
    table = answer(
        "SELECT range, chr(27) || '[2J' || repeat('x', 300) AS text FROM range(1000);\r", r"1,000 rows \(40 shown\)"
    )
    assert "\\x1b[2J" in table and "\x1b[2J" not in table
    assert max(len(line) for line in table.splitlines() if line.startswith("│")) <= 60
    shell.send("SELECT count(*) FROM range(1000000000000) WHERE hash(range) = 1;\r")
    shell.expect("working")
    answer("\x03", "Cancelled")
    shell.sendeof()
    shell.expect(pexpect.EOF)
    assert "CREATE GRAPH rail" in (tmp_path / ".gbstore_history").read_text()


def test_completion(db):
    from prompt_toolkit.document import Document

    from gbstore.cli.completion import Names

    def offers(text):
        return [completion.text for completion in Names(db, [".help"]).get_completions(Document(text), None)]

    db.sql(f"{GRAPH}; CREATE SEMIRING mine WITH (add = 'min', multiply = 'plus', type = 'DOUBLE')")
    assert (offers("FROM page"), offers("FROM bfs(rai"), offers("FROM rail.ed"), offers(".h")) == (
        ["pagerank"],
        ["rail"],
        ["rail.edges"],
        [".help"],
    )
    assert offers("FROM mxm(a, a, semiring := 'mi")[:2] == ["mine", "min_plus"]
