"""Writes a checked expression as SQL, Python or CUDA."""

import math
from collections.abc import Callable, Mapping

from gbstore.algebra import types
from gbstore.algebra.expressions import Call, Constant, Expression, Variable
from gbstore.algebra.functions import Function
from gbstore.errors import ProgrammingError

# Some templates repeat an argument, so nesting them grows the code exponentially.
_MAX_CODE_LENGTH = 200_000


def text_literal(text: str) -> str:
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def to_sql(expression: Expression, columns: Mapping[str, str]) -> str:
    def leaf(part: Expression) -> str:
        return columns[part.name] if isinstance(part, Variable) else _sql_constant(part)

    return _render(expression, lambda function: function.sql, leaf)


def to_kernel(expression: Expression, constants: list[Constant], cuda: bool) -> str:
    """Literals other than 0 and 1 go into `constants`, so that one kernel serves all their values."""

    def leaf(part: Expression) -> str:
        if isinstance(part, Variable):
            return part.name
        assert isinstance(part, Constant)
        if part.type == types.BOOLEAN:
            return str(part.value).lower() if cuda else str(part.value)
        if part.value in (0, 1):
            return f"{'int64' if part.type == types.INTEGER else 'float64'}({part.value!r})"
        constants.append(part)
        return f"{'reals' if part.type == types.REAL else 'integers'}[{len(constants) - 1}]"

    return _render(expression, lambda function: (cuda and function.cuda) or function.kernel or "", leaf)


def runs_in_kernels(expression: Expression) -> bool:
    return all(part.type != types.SET for part in expression.walk())


def describe(expression: Expression) -> str:
    """The expression as a plan shows it: without its casts."""
    if isinstance(expression, Variable):
        return expression.name
    if isinstance(expression, Constant):
        return repr(expression.value)
    assert isinstance(expression, Call)
    name, arguments = expression.function.name, [describe(part) for part in expression.arguments]
    if name in types.NUMBERS:
        return arguments[0]
    if len(arguments) == 2 and (not name[0].isalpha() or name in ("and", "or")):
        return f"({arguments[0]} {name} {arguments[1]})"
    return f"{name}({', '.join(arguments)})"


def _render(part: Expression, template: Callable[[Function], str], leaf: Callable[[Expression], str]) -> str:
    if not isinstance(part, Call):
        return leaf(part)
    code = template(part.function).format(*(_render(argument, template, leaf) for argument in part.arguments))
    if len(code) > _MAX_CODE_LENGTH:
        raise ProgrammingError("the expression is too large to compile; split it into several calls")
    return code


def _sql_constant(part: Expression) -> str:
    assert isinstance(part, Constant)
    value = part.value
    if isinstance(value, tuple):
        return f"CAST({list(value)} AS {part.type})"
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        return f"CAST({text_literal(str(value))} AS {part.type})"
    if isinstance(value, float):
        return f"CAST('{value!r}' AS DOUBLE)"
    return f"CAST({value} AS {part.type})"
