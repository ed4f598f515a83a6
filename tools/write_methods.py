"""Writes gbstore/algorithm_methods.py from the algorithms' declarations, so that an editor can see the methods."""

import inspect
import subprocess
import sys
import typing
from pathlib import Path
from types import NoneType, UnionType

from gbstore.algebra.semirings import Definition
from gbstore.query.algorithms import ALGORITHMS
from gbstore.query.plan.graph import GraphSource

TARGET = Path(__file__).parents[1] / "gbstore" / "algorithm_methods.py"
HEAD = '''"""Each algorithm as a method. `make methods` writes this file from query/algorithms/; do not edit it."""

from abc import ABC, abstractmethod
from typing import Any

from gbstore.result import Result


class AlgorithmMethods(ABC):
    @abstractmethod
    def _run(self, name: str, *arguments: Any, **options: Any) -> Result: ...
'''
DIRECTED = "With `directed` false, every edge is taken to run both ways."


def spelt(hint) -> str:
    if isinstance(hint, UnionType):
        names = [spelt(part) for part in typing.get_args(hint)]
        return "Any" if "Any" in names else " | ".join(names)
    return {NoneType: "None", Definition: "str"}.get(hint, hint.__name__ if hint in (int, float, str, bool) else "Any")


def declared(parameter: inspect.Parameter) -> str:
    default = parameter.default.name if isinstance(parameter.default, Definition) else parameter.default
    return f"{parameter.name}: {spelt(parameter.annotation)}" + (f" = {default!r}" * (default is not parameter.empty))


def method(algorithm) -> str:
    graph, *parameters = inspect.signature(algorithm).parameters.values()
    if graph.annotation is not GraphSource:
        return ""
    positional = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    named = [p for p in parameters if p not in positional]
    heading = ["self", *map(declared, positional), "*", *map(declared, named), "directed: bool | None = None"]
    passed = [*(p.name for p in positional), *(f"{p.name}={p.name}" for p in named), "directed=directed"]
    about = "\n".join(f"        {line}".rstrip() for line in f"{inspect.getdoc(algorithm)}\n\n{DIRECTED}".splitlines())
    return (
        f"\n    def {algorithm.__name__}({', '.join(heading)}) -> Result:\n"
        f'        """{about.strip()}\n        """\n'
        f'        return self._run("{algorithm.__name__}", {", ".join(passed)})\n'
    )


def source() -> str:
    return HEAD + "".join(map(method, ALGORITHMS))


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", TARGET], check=True)
