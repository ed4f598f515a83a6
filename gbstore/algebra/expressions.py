"""Typed scalar expressions: the one definition of an operator that every engine's code comes from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from gbstore.algebra import types
from gbstore.algebra.functions import ANY, ORDERED, OVERLOADS, Function
from gbstore.errors import ProgrammingError

Literal = bool | int | float | str | tuple[int, ...]


@dataclass(frozen=True)
class Expression:
    type: str

    def walk(self) -> Iterator[Expression]:
        yield self
        if isinstance(self, Call):
            for argument in self.arguments:
                yield from argument.walk()

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(part.name for part in self.walk() if isinstance(part, Variable))

    @cached_property
    def fails(self) -> bool:
        """Whether some input makes it raise an error."""
        return any(isinstance(part, Call) and part.function.fails for part in self.walk())

    def rewrite(self, leaf: Callable[[Expression], Expression]) -> Expression:
        if isinstance(self, Call):
            return Call(self.type, self.function, tuple(part.rewrite(leaf) for part in self.arguments))
        return leaf(self)

    def substitute(self, replacements: Mapping[str, Expression]) -> Expression:
        return self.rewrite(lambda e: replacements.get(e.name, e) if isinstance(e, Variable) else e)

    def rename(self, **names: str) -> Expression:
        return self.rewrite(lambda e: Variable(e.type, names.get(e.name, e.name)) if isinstance(e, Variable) else e)

    def __add__(self, other: Operand) -> Expression:
        return call("+", self, other)

    def __sub__(self, other: Operand) -> Expression:
        return call("-", self, other)

    def __mul__(self, other: Operand) -> Expression:
        return call("*", self, other)

    def __truediv__(self, other: Operand) -> Expression:
        return call("/", self, other)

    def __neg__(self) -> Expression:
        return call("negate", self)

    def __invert__(self) -> Expression:
        return call("not", self)

    def __and__(self, other: Expression) -> Expression:
        # SQL may evaluate both sides of AND, so a side that can fail goes behind a CASE.
        left, right = cast(self, types.BOOLEAN), cast(other, types.BOOLEAN)
        return call("if", left, right, False) if right.fails else call("and", left, right)

    def __or__(self, other: Expression) -> Expression:
        left, right = cast(self, types.BOOLEAN), cast(other, types.BOOLEAN)
        return call("if", left, True, right) if right.fails else call("or", left, right)

    def __lt__(self, other: Operand) -> Expression:
        return call("<", self, other)

    def __gt__(self, other: Operand) -> Expression:
        return call("<", other, self)

    def __le__(self, other: Operand) -> Expression:
        return ~(self > other)

    def __ge__(self, other: Operand) -> Expression:
        return ~(self < other)

    def equals(self, other: Operand) -> Expression:
        return call("=", self, other)

    def differs(self, other: Operand) -> Expression:
        return ~self.equals(other)


@dataclass(frozen=True)
class Variable(Expression):
    name: str


@dataclass(frozen=True)
class Constant(Expression):
    value: Literal


@dataclass(frozen=True)
class Call(Expression):
    function: Function
    arguments: tuple[Expression, ...]


Operand = Expression | Literal
_LITERAL_TYPES = {bool: types.BOOLEAN, int: types.INTEGER, float: types.REAL, str: types.TEXT, tuple: types.SET}


def constant(value: Operand) -> Expression:
    if isinstance(value, Expression):
        return value
    if type(value) is int and not -(2**63) <= value < 2**63:
        raise ProgrammingError(f"{value} does not fit in a 64-bit integer")
    return Constant(_LITERAL_TYPES[type(value)], value)


def cast(value: Expression, type: str) -> Expression:
    if value.type == type:
        return value
    if isinstance(value, Constant) and isinstance(value.value, int) and type in (types.INTEGER, types.REAL):
        return constant(int(value.value) if type == types.INTEGER else float(value.value))
    for function in OVERLOADS.get(type, ()):
        if function.parameters == (value.type,):
            return Call(type, function, (value,))
    raise ProgrammingError(f"a value of type {value.type} cannot be cast to {type}")


def call(name: str, *operands: Operand) -> Expression:
    """Applies the narrowest overload of `name` that the operands widen to."""
    arguments = _type_label_literals([constant(operand) for operand in operands])
    for function in OVERLOADS[name]:
        if len(function.parameters) == len(arguments) and (bound := _bind(function, arguments)):
            return bound
    given = " and ".join(argument.type for argument in arguments) or "no arguments"
    raise ProgrammingError(f"{name} does not apply to {given}")


def _type_label_literals(arguments: list[Expression]) -> list[Expression]:
    """Beside a date, a UUID or a wide integer, a literal is one too."""
    labels = [a.type for a in arguments if types.is_label(a.type) and a.type != types.TEXT]
    if not labels:
        return arguments
    spelt_as = (types.TEXT, types.INTEGER) if types.is_whole(labels[0]) else (types.TEXT,)
    return [
        Constant(labels[0], str(a.value)) if isinstance(a, Constant) and a.type in spelt_as else a for a in arguments
    ]


def _bind(function: Function, arguments: list[Expression]) -> Expression | None:
    generic = [a.type for a, p in zip(arguments, function.parameters, strict=True) if p in (ORDERED, ANY)]
    chosen = {}
    if generic:
        shared = next((t for t in generic if all(types.widens(other, t) for other in generic)), None)
        if shared is None or (ORDERED in function.parameters and shared in (types.COMPLEX, types.SET)):
            return None
        chosen = {ORDERED: shared, ANY: shared}
    wanted = [chosen.get(parameter, parameter) for parameter in function.parameters]
    if not all(types.widens(a.type, type) for a, type in zip(arguments, wanted, strict=True)):
        return None
    widened = tuple(cast(a, type) for a, type in zip(arguments, wanted, strict=True))
    return Call(chosen.get(function.result, function.result), function, widened)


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


class Scope:
    """The variables that an operator may use, as attributes. A key that is None does not exist."""

    def __init__(self, **variable_types: str | None) -> None:
        self._types = {name: type for name, type in variable_types.items() if type is not None}

    def __getattr__(self, name: str) -> Expression:
        return self[name]

    def __getitem__(self, name: str) -> Expression:
        if name not in self._types:
            raise ProgrammingError(f"there is no {name} here; the expression may use {', '.join(self._types)}")
        return Variable(self._types[name], name)

    def has(self, name: str) -> bool:
        return name in self._types


# An operator has no type until it meets its operands.
Operator = Callable[[Scope], Operand]
