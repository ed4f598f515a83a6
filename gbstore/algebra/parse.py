"""Reads a user's SQL expression as an operator. Whatever is not listed here is refused."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import sqlglot
from sqlglot import exp

from gbstore.algebra import types
from gbstore.algebra.expressions import Constant, Expression, Operator, Scope, Variable, call, cast, constant
from gbstore.errors import ProgrammingError, suggestion

MAX_LENGTH = 4000
MAX_DEPTH = 60

_Binary = Callable[[Expression, Expression], Expression]
_INFIX: dict[type, _Binary] = {
    exp.Add: operator.add,
    exp.Sub: operator.sub,
    exp.Mul: operator.mul,
    exp.Div: operator.truediv,
    exp.IntDiv: lambda x, y: x / y if types.REAL in (x.type, y.type) else call("//", x, y),
    exp.Mod: lambda x, y: call("%", x, y),
    exp.Pow: lambda x, y: call("pow", x, y),
    exp.BitwiseAnd: lambda x, y: call("&", x, y),
    exp.BitwiseOr: lambda x, y: call("|", x, y),
    exp.BitwiseXor: lambda x, y: call("xor", x, y),
    exp.And: operator.and_,
    exp.Or: operator.or_,
    exp.EQ: Expression.equals,
    exp.NEQ: Expression.differs,
    exp.LT: operator.lt,
    exp.LTE: operator.le,
    exp.GT: operator.gt,
    exp.GTE: operator.ge,
}
_PLAIN = (
    *("abs", "sign", "sqrt", "exp", "ln", "log2", "log10", "sin", "cos", "tanh", "floor", "ceil", "round"),
    *("pow", "isnan", "isinf", "xor", "complex", "re", "im"),
    *("list_union", "list_intersect", "list_contains", "len"),
)
_NAMED: dict[str, Callable[..., Expression]] = {
    **{name: (lambda *arguments, name=name: call(name, *arguments)) for name in _PLAIN},
    "least": lambda first, *rest: reduce(lambda x, y: call("least", x, y), rest, first),
    "greatest": lambda first, *rest: reduce(lambda x, y: call("greatest", x, y), rest, first),
    "if": lambda test, then, otherwise: _choice(cast(test, types.BOOLEAN), then, otherwise),
    "isfinite": lambda x: ~(call("isnan", x) | call("isinf", x)),
    "conj": lambda x: call("complex", call("re", x), -call("im", x)),
    "log": lambda x: call("log10", x),
    "power": lambda x, y: call("pow", x, y),
    "ceiling": lambda x: call("ceil", x),
    "pi": lambda: constant(math.pi),
}
FUNCTION_NAMES = tuple(sorted(_NAMED))


@lru_cache(maxsize=1024)
def parse_operator(text: str) -> Operator:
    if len(text) > MAX_LENGTH:
        raise ProgrammingError(f"an expression may have at most {MAX_LENGTH} characters")
    tree = _parse(text)

    def bind(scope: Scope) -> Expression:
        try:
            return _convert(tree, scope, 0)
        except ProgrammingError as error:
            raise ProgrammingError(f"in {text!r}: {error}") from None

    return bind


def _parse(text: str) -> Any:
    dialect = sqlglot.Dialect.get_or_raise("duckdb")
    try:
        tokens = dialect.tokenize(text)
        # Renamed, functions stay anonymous, and keep the names and arguments that the user wrote.
        for token, following in zip(tokens, tokens[1:], strict=False):
            if following.text == "(" and token.text.lower() in _NAMED:
                token.token_type, token.text = sqlglot.TokenType.VAR, "_" + token.text.lower()
        trees = dialect.parser().parse(tokens, text)
    except sqlglot.errors.SqlglotError:
        raise ProgrammingError(f"{text!r} is not a valid SQL expression") from None
    except RecursionError:
        raise ProgrammingError("the expression is nested too deeply") from None
    if len(trees) != 1 or trees[0] is None:
        raise ProgrammingError(f"{text!r} is not one SQL expression")
    return trees[0]


def _convert(node: Any, scope: Scope, depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise ProgrammingError(f"an expression may nest at most {MAX_DEPTH} deep")

    def sub(child: Any) -> Expression:
        return _convert(child, scope, depth + 1)

    if type(node) in _INFIX:
        return _INFIX[type(node)](sub(node.this), sub(node.expression))
    match node:
        case exp.Paren():
            return sub(node.this)
        case exp.Boolean():
            return constant(bool(node.this))
        case exp.Literal():
            return _literal(node.this, node.is_string)
        case exp.Neg() if isinstance(node.this, exp.Literal) and str(node.this.this).isdigit():
            return constant(-int(node.this.this)) if not node.this.is_string else -sub(node.this)
        case exp.Neg():
            return -sub(node.this)
        case exp.Not():
            return ~cast(sub(node.this), types.BOOLEAN)
        case exp.Column() if not node.table:
            return scope[node.name.lower()]
        case exp.Column() if not node.db and node.name.lower() in ("re", "im"):
            return call(node.name.lower(), scope[node.table.lower()])
        case exp.Between() if not node.args.get("symmetric"):
            value = sub(node.this)
            return (value >= sub(node.args["low"])) & (value <= sub(node.args["high"]))
        case exp.In() if node.expressions:
            return _any([sub(node.this).equals(sub(item)) for item in node.expressions])
        case exp.Case():
            return _case(node, scope, depth)
        case exp.Cast() if type(node) is exp.Cast:
            return _cast(sub(node.this), node.to.sql("duckdb"))
        case exp.Array():
            return _set([sub(item) for item in node.expressions])
        case exp.Anonymous() if node.name[1:] in _NAMED:
            arguments = [sub(argument) for argument in node.expressions]
            try:
                return _NAMED[node.name[1:]](*arguments)
            except TypeError:
                raise ProgrammingError(f"{node.name[1:]} does not take {len(arguments)} arguments") from None
        case exp.Anonymous():
            raise ProgrammingError(f"the function {node.name} is not allowed{suggestion(node.name, _NAMED)}")
    raise ProgrammingError(f"{node.sql('duckdb')} is not allowed in an operator")


def _literal(text: str, quoted: bool) -> Expression:
    if quoted:
        return constant(text)
    try:
        return constant(int(text) if text.isdigit() else float(text))
    except ValueError:
        raise ProgrammingError(f"{text} is not a number") from None


def _any(tests: list[Expression]) -> Expression:
    middle = len(tests) // 2
    return _any(tests[:middle]) | _any(tests[middle:]) if middle else tests[0]


def _choice(test: Expression, then: Expression, otherwise: Expression) -> Expression:
    """Choosing the lesser or greater of two variables is spelt as least or greatest, which have faster kernels."""
    if isinstance(then, Variable) and isinstance(otherwise, Variable) and then.type == otherwise.type:
        if then.type not in (types.COMPLEX, types.SET):
            if test in (then < otherwise, then <= otherwise):
                return call("least", then, otherwise)
            if test in (then > otherwise, then >= otherwise):
                return call("greatest", then, otherwise)
    return call("if", test, then, otherwise)


def _case(node: Any, scope: Scope, depth: int) -> Expression:
    if node.args.get("default") is None:
        raise ProgrammingError("CASE needs an ELSE, since a value cannot be NULL")
    depth += len(node.args["ifs"])
    result = _convert(node.args["default"], scope, depth)
    for branch in reversed(node.args["ifs"]):
        test = _convert(branch.this, scope, depth)
        test = _convert(node.this, scope, depth).equals(test) if node.this else cast(test, types.BOOLEAN)
        result = _choice(test, _convert(branch.args["true"], scope, depth), result)
    return result


def _cast(value: Expression, type_name: str) -> Expression:
    if isinstance(value, Constant) and isinstance(value.value, str):
        if type_name in ("DATE", "TIMESTAMP", "TIME", "UUID"):
            return Constant(type_name, value.value)
        return cast(_literal(value.value, quoted=False), types.named_type(type_name))
    return cast(value, types.named_type(type_name))


def _set(members: list[Expression]) -> Expression:
    values = [m.value for m in members if isinstance(m, Constant) and type(m.value) is int]
    if len(values) != len(members):
        raise ProgrammingError("a set literal holds only integer literals")
    return constant(tuple(sorted(set(values))))
