"""The built-in operators, and the monoids that they form."""

from dataclasses import dataclass
from functools import lru_cache

from gbstore.algebra import types
from gbstore.algebra.expressions import Call, Expression, Operator, Scope, call, cast, constant, describe
from gbstore.errors import ProgrammingError, suggestion


def _truth(value: Expression) -> Expression:
    return cast(value, types.BOOLEAN)


OPERATORS: dict[str, Operator] = {
    "plus": lambda e: e.x + e.y,
    "times": lambda e: e.x * e.y,
    "min": lambda e: call("least", e.x, e.y),
    "max": lambda e: call("greatest", e.x, e.y),
    "any": lambda e: cast(e.x, types.common_type(e.x.type, e.y.type)),
    "or": lambda e: e.x | e.y,
    "and": lambda e: e.x & e.y,
    "xor": lambda e: call("xor", _truth(e.x), _truth(e.y)),
    "union": lambda e: call("list_union", e.x, e.y),
    "intersect": lambda e: call("list_intersect", e.x, e.y),
    "minus": lambda e: e.x - e.y,
    "div": lambda e: e.x / e.y,
    "first": lambda e: e.x,
    "second": lambda e: e.y,
    "pair": lambda e: 1,
    "eq": lambda e: e.x.equals(e.y),
    "ne": lambda e: e.x.differs(e.y),
    "lt": lambda e: e.x < e.y,
    "le": lambda e: e.x <= e.y,
    "gt": lambda e: e.x > e.y,
    "ge": lambda e: e.x >= e.y,
    # In a product, x stands at (i, k) and y at (k, j). Elsewhere both stand at (i, j).
    "firsti": lambda e: e.i,
    "firstj": lambda e: e.k if e.has("k") else e.j,
    "secondi": lambda e: e.k if e.has("k") else e.i,
    "secondj": lambda e: e.j,
}
MONOIDS = ("plus", "times", "min", "max", "any", "or", "and", "xor", "union", "intersect")
_SYMBOLS = {
    **{"+": "plus", "×": "times", "*": "times", "-": "minus", "−": "minus", "/": "div", "÷": "div"},
    **{"∪": "union", "∩": "intersect", "∨": "or", "∧": "and"},
    **{"=": "eq", "<>": "ne", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"},
}
_COMMUTATIVE = {"+", "*", "least", "greatest", "and", "or", "xor", "=", "&", "|", "list_union", "list_intersect"}


def canonical_name(text: str) -> str:
    name = text.strip().lower()
    return _SYMBOLS.get(name, name)


def operator(definition: str | Operator) -> Operator:
    """A built-in operator by name, or a SQL expression."""
    if not isinstance(definition, str):
        return definition
    name = canonical_name(definition)
    if name in OPERATORS:
        return OPERATORS[name]
    if name.isidentifier() and name not in ("x", "y", "i", "j", "k", "true", "false"):
        raise ProgrammingError(f"unknown operator {definition!r}{suggestion(name, OPERATORS)}")
    return expression(definition)


def expression(definition: str | Operator) -> Operator:
    if not isinstance(definition, str):
        return definition
    # sqlglot takes a while to import, and most queries have no expression.
    from gbstore.algebra.parse import parse_operator

    return parse_operator(definition)


def swap_operands(combine: Expression) -> Expression:
    """f(y, x), spelt as f(x, y) is wherever f commutes, so that the two share their kernels."""
    swapped = combine.rename(x="y", y="x")
    if isinstance(swapped, Call) and swapped.function.name in _COMMUTATIVE:
        left, right = swapped.arguments
        if left.variables == {"y"} and right.variables == {"x"}:
            return Call(swapped.type, swapped.function, (right, left))
    return swapped


@dataclass(frozen=True)
class Monoid:
    """An associative, commutative ⊕ over one type. It needs no identity: it never sees a missing entry."""

    combine: Expression
    # None unless it is a built-in monoid, however it was spelt.
    name: str | None
    # Whether its laws were tried when it was stored, perhaps on fewer values than its type has.
    is_checked: bool = False

    @property
    def type(self) -> str:
        return self.combine.type

    @property
    def idempotent(self) -> bool:
        return self.name in ("min", "max", "any", "or", "and", "union", "intersect")

    def __str__(self) -> str:
        return self.name or describe(self.combine)


@lru_cache(maxsize=1024)
def monoid(definition: str, operand_type: str) -> Monoid:
    """The monoid that folds values of `operand_type`, which it may first convert, as plus does booleans."""
    name = canonical_name(definition)
    if name in OPERATORS and name not in MONOIDS:
        raise ProgrammingError(f"{name} is not associative and commutative; use one of {', '.join(MONOIDS)}")
    add = operator(definition)
    type = constant(add(Scope(x=operand_type, y=operand_type))).type
    scope = Scope(x=type, y=type)
    combine = constant(add(scope))
    if combine.type != type:
        raise ProgrammingError(f"{definition!r} turns {type} into {combine.type}, so it cannot be repeated")
    if name in MONOIDS:
        return Monoid(combine, name)
    for known in MONOIDS:
        if known != "any" and restates(combine, known, scope):
            return monoid(known, type)
    return Monoid(combine, None)


def restates(combine: Expression, name: str, scope: Scope) -> bool:
    """Whether `combine` is the commutative built-in operator `name`."""
    try:
        return OPERATORS[name](scope) in (combine, swap_operands(combine))
    except ProgrammingError:
        return False
