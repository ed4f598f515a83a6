"""Builds well-typed nodes. The SQL calls and the algorithms are both written with these."""

from collections.abc import Callable, Sequence
from functools import reduce as fold_left
from typing import Any

from gbstore.algebra import operators, types
from gbstore.algebra.expressions import Expression, Operator, Scope, Variable, call, cast, constant
from gbstore.algebra.semirings import Definition, find_semiring
from gbstore.errors import ProgrammingError
from gbstore.query.plan.nodes import (
    UNIT,
    Axis,
    Combine,
    Derived,
    Diagonal,
    Filter,
    Fused,
    Intersect,
    Kernel,
    Loop,
    Map,
    Mask,
    Mirror,
    Output,
    Plan,
    Product,
    Reduce,
    Reshape,
    Restrict,
    Scan,
    Shape,
    Square,
    State,
    Stored,
    Transpose,
    Union,
)

Op = str | Operator


def meet(one: Axis, other: Axis, what: str) -> None:
    """Refuses axes that cannot be matched with each other."""
    if one.type != other.type:
        if None in (one.type, other.type):
            raise ProgrammingError("a vector does not fit a matrix")
        raise ProgrammingError(f"{what} have keys of unlike types, {one.type} and {other.type}")
    if one.bounds and other.bounds and one.bounds != other.bounds:
        ranges = " and ".join(f"{low} to {high}" for low, high in (one.bounds, other.bounds))
        raise ProgrammingError(f"shapes do not fit: {what} are {ranges}")


def meet_both(one: Shape, other: Shape, whose: str) -> None:
    meet(one.rows, other.rows, f"the rows of {whose}")
    meet(one.columns, other.columns, f"the columns of {whose}")


def pattern(a: Plan) -> Plan:
    """The same entries with any values. Where it can, it leaves the weights unread."""
    match a:
        case Stored():
            return Stored(a.triples.pattern())
        case Scan():
            return a.changed(v=None)
        case Combine():
            inner = pattern(a.a)
            return a.changed(a=inner, add=a.add and operators.monoid("any", inner.shape.value))
        case Map() if not a.expression.fails:
            return pattern(a.a)
        case Filter() if "x" not in a.expression.variables:
            return a.changed(a=pattern(a.a))
        case Transpose() | Mirror() | Derived() | Reshape() | Square() | Restrict() | Mask():
            return a.changed(a=pattern(a.a))
    return a


def _as_read(a: Plan, expression: Expression, variable: str) -> Plan:
    return a if variable in expression.variables else pattern(a)


def _scope(shape: Shape, **values: str) -> Scope:
    return Scope(**values, i=shape.rows.type, j=shape.columns.type)


def _unary(a: Plan, function: Op) -> Expression:
    return constant(operators.expression(function)(_scope(a.shape, v=a.shape.value))).rename(v="x")


def apply(a: Plan, function: Op) -> Plan:
    expression = _unary(a, function)
    return a if expression == Variable(a.shape.value, "x") else Map(_as_read(a, expression, "x"), expression)


def keep(a: Plan, test: Op) -> Plan:
    expression = _unary(a, test)
    if expression.type != types.BOOLEAN:
        raise ProgrammingError(f"the condition gives {expression.type}, not BOOLEAN; compare it, as in 'v <> 0'")
    return Filter(a, expression)


def converted(a: Plan, type: str) -> Plan:
    return apply(a, lambda e: cast(e.v, type))


def ones(a: Plan) -> Plan:
    return apply(a, lambda e: 1)


def off_diagonal(a: Plan) -> Plan:
    return keep(a, lambda e: e.i.differs(e.j))


def combine(a: Plan, dup: str | None, label: str = "") -> Plan:
    if dup is None:
        return Combine(a, None, label)
    add = operators.monoid(dup, a.shape.value)
    return Combine(converted(a, add.type), add)


def product(a: Plan, b: Plan, semiring: str | Definition, mask: Plan | None = None, complement: bool = False) -> Plan:
    definition = find_semiring(semiring, {}) if isinstance(semiring, str) else semiring
    left, right = a.shape, b.shape
    meet(left.columns, right.rows, "the axes that are multiplied")
    ring = definition.bind(left.value, right.value, left.rows.type, right.rows.type, right.columns.type)
    if mask is not None:
        meet_both(Shape(left.rows, right.columns, ""), mask.shape, "the result and the mask")
    operands = _as_read(a, ring.multiply, "x"), _as_read(b, ring.multiply, "y")
    return Product(*operands, ring, mask and pattern(mask), complement and mask is not None)


def semiring(add: str, multiply: Operator) -> Definition:
    """An algorithm's own semiring."""
    return Definition(f"{add}_custom", add, multiply)


def binary(a: Plan, b: Plan, op: Op) -> Expression:
    return constant(operators.operator(op)(_scope(a.shape, x=a.shape.value, y=b.shape.value)))


def union(a: Plan, b: Plan, op: Op = "first") -> Plan:
    meet_both(a.shape, b.shape, "the operands")
    type = types.common_type(a.shape.value, b.shape.value, binary(a, b, op).type)
    # Only where both have an entry does the operator see values, and it sees them widened.
    a, b = converted(a, type), converted(b, type)
    return Union(a, b, cast(binary(a, b, op), type))


def intersect(a: Plan, b: Plan, op: Op) -> Plan:
    meet_both(a.shape, b.shape, "the operands")
    operator = binary(a, b, op)
    return Intersect(_as_read(a, operator, "x"), _as_read(b, operator, "y"), operator)


def masked(a: Plan, mask: Plan, complement: bool = False) -> Plan:
    meet_both(a.shape, mask.shape, "the result and the mask")
    return Mask(a, pattern(mask), complement)


def without(a: Plan, other: Plan) -> Plan:
    return masked(a, other, complement=True)


def reduce_rows(a: Plan, op: str, whole: bool = False) -> Plan:
    add = operators.monoid(op, a.shape.value)
    return Reduce(converted(a, add.type), add, whole)


def total(a: Plan, op: str = "plus") -> Plan:
    return reduce_rows(a, op, whole=True)


def scale_rows(x: Plan, a: Plan, multiply: str) -> Plan:
    """x[i] ⊗ a[i, j]"""
    return product(Diagonal(x), a, f"any_{multiply}")


def scale_columns(a: Plan, x: Plan, multiply: str) -> Plan:
    """a[i, j] ⊗ x[j]"""
    return product(a, Diagonal(x), f"any_{multiply}")


def on_axes(a: Plan, shape: Shape) -> Plan:
    same = (a.shape.rows, a.shape.columns) == (shape.rows, shape.columns)
    return a if same else Reshape(a, shape.rows, shape.columns)


def literal_braces(text: str) -> str:
    """A name, made safe to stand in the message of a Check."""
    return text.replace("{", "{{").replace("}", "}}")


def moved(old: Plan, new: Plan, tolerance: float = 0) -> Plan:
    """Entries that came, went, or changed by more than the tolerance."""

    def differ(e: Scope) -> Expression:
        if not tolerance:
            return e.x.differs(e.y)
        number = types.common_type(e.x.type, types.REAL)
        return e.x.differs(e.y) & (call("abs", cast(e.x, number) - e.y) > tolerance)

    changed = ones(keep(intersect(old, new, differ), lambda e: e.v))
    return union(changed, union(ones(without(new, old)), ones(without(old, new))))


Body = Callable[..., tuple[Sequence[Plan], Plan]]


def loop(starts: dict[str, Plan], body: Body, **limits: Any) -> Loop:
    """`body` takes the states by name, and gives their next values and what is left to do.

    A state takes the wider type if its step widens it. A limit may be a function of the next values.
    """
    identity = object()
    while True:
        states = {name: State(name, start.shape, identity) for name, start in starts.items()}
        steps, busy = body(**states)
        pairs = list(zip(starts.values(), steps, strict=True))
        for start, step in pairs:
            meet_both(start.shape, step.shape, "the start and the step")
        wanted = [types.common_type(start.shape.value, step.shape.value) for start, step in pairs]
        if wanted == [start.shape.value for start in starts.values()]:
            break
        starts = {name: converted(start, type) for (name, start), type in zip(starts.items(), wanted, strict=True)}
    steps = tuple(converted(step, type) for step, type in zip(steps, wanted, strict=True))
    limits = {name: limit(*steps) if callable(limit) else limit for name, limit in limits.items()}
    return Loop(tuple(states.values()), tuple(starts.values()), steps, busy, **limits)


def fused(
    name: str,
    inputs: Sequence[Plan],
    shape: Shape,
    kernel: Kernel,
    definition: Callable[..., Plan] | None = None,
    **options: Any,
) -> Plan:
    return Fused(name, tuple(inputs), shape, definition, tuple(options.items()), kernel)


def vector_of(keys: Plan, value: str) -> Shape:
    return Shape(keys.shape.rows, UNIT, value)


def axis_keys(axis: Axis) -> Plan:
    """A vector with an entry for each key of the axis."""
    if len(axis.members) == 1:
        return next(iter(axis.members))
    members: list[Plan] = [Reshape(member, Axis(axis.type), UNIT) for member in axis.members]
    keys = fold_left(union, members)
    return Reshape(keys, axis, UNIT)


def output(keys: Sequence[str], **values: Plan) -> Output:
    return Output(tuple(keys), tuple(values), tuple(values.values()))


def triples_output(a: Plan) -> Output:
    return output(("i", "j")[: ("scalar", "vector", "matrix").index(a.shape.kind)], v=a)
