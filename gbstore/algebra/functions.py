"""The scalar functions that operators are made of, each with its code for every engine.

Nothing but these templates and checked literals ever reaches generated code.
"""

from dataclasses import dataclass

from gbstore.algebra.types import BOOLEAN, COMPLEX, INTEGER, REAL, SET

# Stands for any one type that has an order: a boolean, an integer, a real or a label.
ORDERED = "<ordered>"
ANY = "<any>"


@dataclass(frozen=True, eq=False)
class Function:
    name: str
    parameters: tuple[str, ...]
    result: str
    sql: str
    # Python and CUDA share a template, over helpers that both define, unless `cuda` is given.
    # None where only SQL can run the function.
    kernel: str | None
    cuda: str | None = None
    fails: bool = False


def _complex(re: str, im: str) -> str:
    return f"struct_pack(re := {re}, im := {im})"


_B, _I, _R, _C = BOOLEAN, INTEGER, REAL, COMPLEX
_BB, _II, _RR, _CC = (_B, _B), (_I, _I), (_R, _R), (_C, _C)
_TT = (ORDERED, ORDERED)
_A, _AI, _X, _XI = "({0}).re", "({0}).im", "({1}).re", "({1}).im"
_NORM = f"({_X} * {_X} + {_XI} * {_XI})"
_COMPLEX_PRODUCT = _complex(f"{_A} * {_X} - {_AI} * {_XI}", f"{_A} * {_XI} + {_AI} * {_X}")
_COMPLEX_QUOTIENT = _complex(f"({_A} * {_X} + {_AI} * {_XI}) / {_NORM}", f"({_AI} * {_X} - {_A} * {_XI}) / {_NORM}")
_REAL_FUNCTIONS = ("sqrt", "exp", "log2", "log10", "sin", "cos", "tanh", "floor", "ceil")

# Overloads of one name stand narrowest first.
FUNCTIONS = (
    Function("+", _II, _I, "({0} + {1})", "add_exact({0}, {1})", fails=True),
    Function("+", _RR, _R, "({0} + {1})", "({0} + {1})"),
    Function("+", _CC, _C, _complex(f"{_A} + {_X}", f"{_AI} + {_XI}"), "({0} + {1})"),
    Function("-", _II, _I, "({0} - {1})", "subtract_exact({0}, {1})", fails=True),
    Function("-", _RR, _R, "({0} - {1})", "({0} - {1})"),
    Function("-", _CC, _C, _complex(f"{_A} - {_X}", f"{_AI} - {_XI}"), "({0} - {1})"),
    Function("*", _II, _I, "({0} * {1})", "multiply_exact({0}, {1})", fails=True),
    Function("*", _RR, _R, "({0} * {1})", "({0} * {1})"),
    Function("*", _CC, _C, _COMPLEX_PRODUCT, "({0} * {1})"),
    Function("/", _RR, _R, "({0} / {1})", "({0} / {1})"),
    Function("/", _CC, _C, _COMPLEX_QUOTIENT, "divide_complex({0}, {1})"),
    Function("//", _II, _I, "({0} // {1})", "divide_exact({0}, {1})", fails=True),
    Function("%", _II, _I, "({0} % {1})", "remainder_exact({0}, {1})", fails=True),
    Function("%", _RR, _R, "({0} % {1})", "fmod({0}, {1})"),
    Function("negate", (_I,), _I, "(- {0})", "subtract_exact(0, {0})", fails=True),
    Function("negate", (_R,), _R, "(- {0})", "(-{0})"),
    Function("negate", (_C,), _C, _complex(f"- {_A}", f"- {_AI}"), "(-{0})"),
    Function("abs", (_I,), _I, "abs({0})", "absolute_exact({0})", fails=True),
    Function("abs", (_R,), _R, "abs({0})", "fabs({0})"),
    Function("abs", (_C,), _R, f"sqrt({_A} * {_A} + {_AI} * {_AI})", "magnitude({0})"),
    Function("sign", (_R,), _I, "(CAST({0} > 0 AND NOT isnan({0}) AS BIGINT) - CAST({0} < 0 AS BIGINT))", "sign({0})"),
    *(Function(name, (_R,), _R, f"{name}({{0}})", f"{name}({{0}})") for name in _REAL_FUNCTIONS),
    Function("ln", (_R,), _R, "ln({0})", "log({0})"),
    Function("round", (_I,), _I, "{0}", "{0}"),
    Function("round", (_R,), _R, "round({0})", "round_away({0})"),
    Function("pow", _RR, _R, "pow({0}, {1})", "pow({0}, {1})"),
    Function("isnan", (_R,), _B, "isnan({0})", "isnan({0})", "bool(isnan({0}))"),
    Function("isinf", (_R,), _B, "isinf({0})", "isinf({0})", "bool(isinf({0}))"),
    Function("&", _II, _I, "({0} & {1})", "({0} & {1})"),
    Function("|", _II, _I, "({0} | {1})", "({0} | {1})"),
    Function("xor", _BB, _B, "({0} <> {1})", "({0} != {1})"),
    Function("xor", _II, _I, "xor({0}, {1})", "({0} ^ {1})"),
    Function("and", _BB, _B, "({0} AND {1})", "({0} and {1})"),
    Function("or", _BB, _B, "({0} OR {1})", "({0} or {1})"),
    Function("not", (_B,), _B, "(NOT {0})", "(not {0})"),
    # The helpers order NaN as DuckDB does: equal to itself, and above all else.
    Function("=", _TT, _B, "({0} = {1})", "equal({0}, {1})"),
    Function("=", _CC, _B, "({0} = {1})", "(equal(({0}).real, ({1}).real) and equal(({0}).imag, ({1}).imag))"),
    Function("=", (SET, SET), _B, "({0} = {1})", None),
    Function("<", _TT, _B, "({0} < {1})", "less({0}, {1})"),
    Function("least", _TT, ORDERED, "least({0}, {1})", "least({0}, {1})"),
    Function("greatest", _TT, ORDERED, "greatest({0}, {1})", "greatest({0}, {1})"),
    Function(
        "if", (_B, ANY, ANY), ANY, "(CASE WHEN {0} THEN {1} ELSE {2} END)", "({1} if {0} else {2})", "({0} ? {1} : {2})"
    ),
    Function("complex", _RR, _C, _complex("{0}", "{1}"), "complex({0}, {1})"),
    Function("re", (_C,), _R, _A, "({0}).real"),
    Function("im", (_C,), _R, _AI, "({0}).imag"),
    Function("list_union", (SET, SET), SET, "list_sort(list_distinct(list_concat({0}, {1})))", None),
    Function("list_intersect", (SET, SET), SET, "list_sort(list_intersect({0}, {1}))", None),
    Function("list_contains", (SET, _I), _B, "list_contains({0}, {1})", None),
    Function("len", (SET,), _I, "len({0})", None),
    # Casts are named for the type that they give.
    Function(_B, (_I,), _B, "({0} <> 0)", "({0} != 0)"),
    Function(_B, (_R,), _B, "({0} <> 0)", "({0} != 0)"),
    Function(_B, (_C,), _B, f"({_A} <> 0 OR {_AI} <> 0)", "(({0}).real != 0 or ({0}).imag != 0)"),
    Function(_I, (_B,), _I, "CAST({0} AS BIGINT)", "int64({0})"),
    Function(_I, (_R,), _I, "CAST({0} AS BIGINT)", "round_exact({0})", fails=True),
    Function(_R, (_B,), _R, "CAST({0} AS DOUBLE)", "float64({0})"),
    Function(_R, (_I,), _R, "CAST({0} AS DOUBLE)", "float64({0})"),
    *(
        Function(_C, (real,), _C, _complex("CAST({0} AS DOUBLE)", "0.0::DOUBLE"), "complex(float64({0}), 0.0)")
        for real in (_B, _I, _R)
    ),
    # Only for telling a true overflow of a sum or product from a passing one.
    Function("wrapping +", _II, _I, "", "({0} + {1})"),
    Function("wrapping *", _II, _I, "", "({0} * {1})"),
)

OVERLOADS: dict[str, list[Function]] = {}
for _function in FUNCTIONS:
    OVERLOADS.setdefault(_function.name, []).append(_function)

# Where Spark's meaning differs from DuckDB's: SQL in DuckDB's syntax that means the same on Spark.
_INFINITY, _NAN = "CAST('Infinity' AS DOUBLE)", "CAST('NaN' AS DOUBLE)"
_ROUNDED = "CASE WHEN abs({{0}}) < 1e17 THEN CAST({0}({{0}}) AS DOUBLE) ELSE {{0}} END"
_LOGARITHM = f"CASE WHEN {{{{0}}}} > 0 THEN {{0}}({{{{0}}}}) WHEN {{{{0}}}} = 0 THEN -{_INFINITY} ELSE {_NAN} END"
ON_SPARK: dict[tuple[str, tuple[str, ...]], str] = {
    ("/", _RR): f"coalesce(try_divide({{0}}, {{1}}), {{0}} * {_INFINITY})",
    ("%", _RR): f"coalesce(try_mod({{0}}, {{1}}), {_NAN})",
    ("xor", _II): "(({0} | {1}) & ~({0} & {1}))",
    ("isinf", (_R,)): f"(abs({{0}}) = {_INFINITY})",
    (_I, (_R,)): "CAST(rint({0}) AS BIGINT)",
    **{(name, (_R,)): _ROUNDED.format(name) for name in ("floor", "ceil")},
    **{(name, (_R,)): _LOGARITHM.format(name) for name in ("ln", "log2", "log10")},
}
