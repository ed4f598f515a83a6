"""Writes a checked expression as SQL, Python or CUDA."""

import math
from collections.abc import Callable, Mapping

from gbstore.algebra import types
from gbstore.algebra.expressions import Call, Constant, Expression, Variable
from gbstore.algebra.functions import ON_SPARK, Function
from gbstore.algebra.operators import Monoid
from gbstore.errors import ProgrammingError

# Some templates repeat an argument, so nesting them grows the code exponentially.
_MAX_CODE_LENGTH = 200_000


def text_literal(text: str) -> str:
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def to_sql(expression: Expression, columns: Mapping[str, str], spark: bool = False) -> str:
    def leaf(part: Expression) -> str:
        return columns[part.name] if isinstance(part, Variable) else _sql_constant(part)

    overrides = ON_SPARK if spark else {}
    return _render(expression, lambda f: overrides.get((f.name, f.parameters), f.sql), leaf)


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


_Templates = dict[tuple[str, str | None], str | None]
_AGGREGATES: _Templates = {
    ("plus", types.INTEGER): "CAST(sum({0}) AS BIGINT)",
    ("plus", types.REAL): "sum({0})",
    ("plus", types.COMPLEX): "struct_pack(re := sum(({0}).re), im := sum(({0}).im))",
    ("times", types.REAL): "product({0})",
    # DuckDB's product() is a DOUBLE. In 128 bits, only a product that cannot come back overflows.
    ("times", types.INTEGER): "CASE WHEN bool_or({0} = 0) THEN 0 "
    "ELSE CAST(list_reduce(list(CAST({0} AS HUGEINT)), lambda x, y: x * y) AS BIGINT) END",
    ("min", None): "min({0})",
    ("max", None): "max({0})",
    ("any", None): "any_value({0})",
    ("or", None): "bool_or({0})",
    ("and", None): "bool_and({0})",
    ("xor", None): "(count(CASE WHEN {0} THEN 1 END) % 2 = 1)",
    ("union", None): "list_sort(list_distinct(flatten(list({0}))))",
}


# None leaves the monoid to the general fold.
_SPARK_AGGREGATES: _Templates = {
    ("plus", types.INTEGER): "CAST(sum(CAST({0} AS DECIMAL(38, 0))) AS BIGINT)",
    ("times", types.INTEGER): None,
    ("times", types.REAL): None,
}


def aggregate_sql(add: Monoid, value: str, spark: bool = False) -> str:
    """⊕ over a group, as a SQL aggregate."""
    templates = {**_AGGREGATES, **_SPARK_AGGREGATES} if spark else _AGGREGATES
    template = templates.get((add.name or "", add.type)) or templates.get((add.name or "", None))
    if template:
        return template.format(value)
    combine = to_sql(add.combine, {"x": "x", "y": "y"}, spark)
    if spark:
        step = f"(x, y) -> CASE WHEN x IS NULL THEN y ELSE {combine} END"
        folded = f"aggregate(list({value}), CAST(NULL AS {add.type}), {step})"
        exact = (add.name, add.type) == ("times", types.INTEGER)
        return f"CASE WHEN bool_or({value} = 0) THEN 0 ELSE {folded} END" if exact else folded
    return f"list_reduce(list({value}), lambda x, y: {combine})"
