"""The gbstore command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

import gbstore
from gbstore.cli.output import FORMATS, Printer, report
from gbstore.errors import Error
from gbstore.storage.formats.files import decode_script, read_script


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "gbstore",
        description="SQL with semiring operators, over graphs and sparse matrices in a DuckDB file.",
        epilog="With neither -c nor -f, it reads a script from a pipe, or opens a shell on a terminal.",
    )
    parser.add_argument("database", nargs="?", metavar="DATABASE", help="the database file; in memory if left out")
    script = parser.add_mutually_exclusive_group()
    script.add_argument("-c", dest="command", metavar="SQL", help="run these statements")
    script.add_argument("-f", dest="file", metavar="FILE", help="run the statements in this file")
    script.add_argument("--demo", action="store_true", help="store two graphs and show a few queries on them")
    script.add_argument("--compile", action="store_true", help="fill the cache of compiled kernels ahead of time")
    parser.add_argument(
        "--upgrade", action="store_true", help="let a file of DuckDB 1.x hold graphs; 1.x cannot open it then"
    )
    parser.add_argument("--format", choices=FORMATS, default="table", help="how to print results (default: table)")
    parser.add_argument("--read-only", action="store_true", help="open the database so that other readers can too")
    parser.add_argument("--version", action="version", version=f"gbstore {gbstore.__version__}")
    return parser


def _script(options: argparse.Namespace) -> str | None:
    if options.file is not None and options.file != "-":
        return read_script(options.file)
    if options.command is not None or (sys.stdin.isatty() and options.file is None):
        return options.command  # type: ignore[no-any-return]
    return decode_script(sys.stdin.buffer.read(), "the input")


def _run(options: argparse.Namespace) -> None:
    if options.demo:
        from gbstore.cli.demo import run_demo

        return run_demo()
    if options.compile:
        from gbstore.cli.compiling import compile_kernels

        return compile_kernels()
    script = _script(options)
    with gbstore.connect(options.database, read_only=options.read_only, upgrade=options.upgrade) as db:
        printer = Printer(db, options.format)
        if script is not None:
            return printer.run(script)
        from gbstore.cli.shell import Shell

        Shell(db, printer).run()


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.demo and options.database:
        parser.error("--demo makes its own database")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(
            errors="backslashreplace", **({} if options.format == "table" else {"encoding": "utf-8"})
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", gbstore.Warning)
            warnings.showwarning = lambda message, *_, **__: report(message, "Warning")
            _run(options)
        sys.stdout.flush()
    except Error as error:
        report(error)
        return 1
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        report(f"cannot write the output: {error.strerror}")
        return 1
    except KeyboardInterrupt:
        report("interrupted")
        return 130
    return 0
