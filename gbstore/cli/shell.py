"""The interactive shell."""

import inspect
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.lexers import PygmentsLexer
from prompt_toolkit.output import create_output
from pygments.lexers.sql import SqlLexer

import gbstore
from gbstore.cli.completion import Names
from gbstore.cli.output import FORMATS, Printer, report
from gbstore.errors import Error, ProgrammingError, suggestion
from gbstore.query.bind.signatures import CALLS, signature
from gbstore.query.bind.subgraphs import SUBGRAPH, subgraph
from gbstore.query.syntax.tokens import Script
from gbstore.storage.database.sql import text_literal
from gbstore.storage.formats.files import read_script

_HELP = """\
End a statement with a semicolon. Tab completes, Ctrl-C cancels, and Ctrl-D leaves.

.graphs           list the graphs, hypergraphs, matrices and vectors
.tables           list the tables and views
.read FILE        run the statements in a file
.schema [NAME]    show the columns of every table, or of one graph or table
.timer [on|off]   time each statement
.format FORMAT    print results as a table, vertical, csv or json
.help [CALL]      show this, or the arguments and meaning of a call such as bfs
.quit             leave

CREATE GRAPH g FROM 'edges.csv';
FROM bfs(g, 1) WHERE level <= 2;
FROM mxm(g.adjacency, g.adjacency, semiring := 'min_plus');"""


_TABLES = """
    SELECT *, if(schema_name = 'main', '', schema_name || '.') || table_name AS name
    FROM duckdb_columns() WHERE NOT internal AND schema_name <> '_gbstore'"""
_BARE = {"help": ".help", "exit": ".quit", "quit": ".quit"}


def is_complete(text: str) -> bool:
    """A semicolon inside a quote or a comment ends nothing."""
    if not text.strip() or text.lstrip().startswith(".") or text.strip().lower() in _BARE:
        return True
    try:
        tokens = Script(text).tokens
    except Error:
        return True
    return not tokens and "/*" not in text or bool(tokens) and tokens[-1].key == ";"


def _history() -> History:
    try:
        path = Path.home() / ".gbstore_history"
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return FileHistory(path)


class Shell:
    def __init__(self, db: gbstore.Connection, printer: Printer) -> None:
        self._db, self._printer, self._timed = db, printer, False
        self._commands: dict[str, Callable[[str], object]] = {
            ".help": self._help,
            ".graphs": lambda _: printer.run("SHOW GRAPHS; SHOW MATRICES"),
            ".tables": lambda _: printer.run(f"SELECT name FROM ({_TABLES}) GROUP BY name ORDER BY name"),
            ".read": lambda path: printer.run(read_script(path.strip("'\""))),
            ".schema": self._schema,
            ".timer": self._timer,
            ".format": self._format,
        }

    def run(self) -> None:
        keys = KeyBindings()

        @keys.add("enter")
        def submit_or_continue(event: KeyPressEvent) -> None:
            buffer = event.current_buffer
            buffer.validate_and_handle() if is_complete(buffer.text) else buffer.insert_text("\n")

        prompt: PromptSession[str] = PromptSession(
            "gbstore> ",
            multiline=True,
            prompt_continuation="     ... ",
            key_bindings=keys,
            history=_history(),
            lexer=PygmentsLexer(SqlLexer),
            completer=Names(self._db, [*self._commands, ".quit"]),
            complete_while_typing=False,
            output=create_output(sys.stderr),
        )
        print(f"gbstore {gbstore.__version__}. Type .help for help.", file=sys.stderr)
        while True:
            try:
                text = prompt.prompt().strip()
            except KeyboardInterrupt:
                continue
            except EOFError:
                return
            text = _BARE.get(text.rstrip(";").lower(), text)
            if text.rstrip(";") in (".quit", ".exit"):
                return
            self._execute(text)

    def _execute(self, text: str) -> None:
        started = time.perf_counter()
        try:
            if text.startswith("."):
                name, _, argument = text.rstrip(";").partition(" ")
                if name not in self._commands:
                    raise ProgrammingError(f"unknown command {name}{suggestion(name, self._commands) or '; try .help'}")
                self._commands[name](argument.strip())
            elif text:
                self._printer.run(text)
                if self._timed:
                    print(f"{time.perf_counter() - started:.3f} s", file=sys.stderr)
        except Error as error:
            report(error)
        except KeyboardInterrupt:
            print("\nCancelled.", file=sys.stderr)

    def _help(self, name: str) -> None:
        if name and name not in (*CALLS, SUBGRAPH):
            raise ProgrammingError(f"there is no call {name}{suggestion(name, CALLS)}")
        if name == SUBGRAPH:
            print(f"subgraph(g, edges := …, vertices := …)\n\n{inspect.getdoc(subgraph)}", file=sys.stderr)
        elif name:
            call = signature(name)
            arguments = ", ".join(p if p in call.required else f"{p} := …" for p in call.kinds)
            print(f"{name}({arguments})\n\n{inspect.getdoc(CALLS[name])}", file=sys.stderr)
        else:
            print(_HELP, file=sys.stderr)

    def _schema(self, name: str) -> None:
        wanted = (
            f"AND lower({text_literal(name.strip(chr(34)))}) IN (lower(schema_name), lower(table_name), lower(name))"
            * bool(name)
        )
        self._printer.run(f"""
            SELECT name, string_agg(column_name || ' ' || data_type, ', ' ORDER BY column_index) AS columns
            FROM ({_TABLES}) WHERE true {wanted} GROUP BY ALL ORDER BY name""")

    def _timer(self, setting: str) -> None:
        if setting not in ("", "on", "off"):
            raise ProgrammingError(".timer takes on or off")
        self._timed = setting == "on" if setting else not self._timed

    def _format(self, format: str) -> None:
        if format not in FORMATS:
            raise ProgrammingError(f".format takes one of {', '.join(FORMATS)}")
        self._printer.format = format
