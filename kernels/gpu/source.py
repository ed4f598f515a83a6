"""Completes a CUDA template with an operator's code."""

from functools import cache, lru_cache
from pathlib import Path

from gbstore.algebra import types
from gbstore.kernels.programs import Program, code_of

# A fused multiply-add rounds once where DuckDB and Numba round twice, and shortest paths compare sums exactly.
OPTIONS = ("--std=c++17", "--fmad=false")
_C_TYPES = {types.BOOLEAN: "bool", types.INTEGER: "int64", types.REAL: "double", types.COMPLEX: "Complex"}
_OPERATORS = """
{typedefs}
HELPER Value function(X x, Y y, I i, K k, J j, CONTEXT) {{ return {function}; }}
HELPER Value add(Value x, Value y, CONTEXT) {{ return {code.add}; }}
HELPER bool finished(Value x) {{ return {code.finished}; }}
"""


@cache
def _read(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


@lru_cache(maxsize=1024)
def cuda_source(template: str, program: Program | None = None) -> str:
    operators = ""
    if program:
        named = {name.upper(): program.variables.get(name, types.INTEGER) for name in "xyikj"} | {"Value": program.type}
        typedefs = " ".join(f"typedef {_C_TYPES[type]} {name};" for name, type in named.items())
        code = code_of(program, True)
        operators = _OPERATORS.format(
            typedefs=typedefs, function=code.function if program.function else "Value()", code=code
        )
    return _read("prelude.cuh") + operators + _read(f"{template}.cu")
