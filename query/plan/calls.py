"""The calls of the algebra, under their SQL names and with their SQL signatures."""

from collections.abc import Callable
from dataclasses import replace

from gbstore.algebra import operators, types
from gbstore.algebra.expressions import Operator, Scope, constant
from gbstore.algebra.semirings import Definition
from gbstore.errors import DataError, ProgrammingError
from gbstore.query.plan import algebra
from gbstore.query.plan.algebra import product, union, without
from gbstore.query.plan.arguments import (
    Keys,
    Matrix,
    MatrixOrVector,
    MatrixRows,
    Scalar,
    Step,
    Vector,
    VectorRows,
    Write,
)
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import (
    UNIT,
    Axis,
    Check,
    Diagonal,
    Kronecker,
    Last,
    Plan,
    RangeKeys,
    Reshape,
    Restrict,
    Shape,
)

PLUS_TIMES = Definition("plus_times", "plus", "times")
# Without `times`, iterate gives up after this many steps and one more for each entry of the state.
ITERATE_STEPS = 1_000
ITERATE_MOST_STEPS = 10_000


def matrix(rows: MatrixRows, *, dup: str | None = None) -> Plan:
    """The matrix `i, j, v` of some rows. Repeated entries are combined by `dup`, and are an error without it."""
    return algebra.combine(rows, dup, "matrix")


def vector(rows: VectorRows, *, dup: str | None = None) -> Plan:
    """The vector `i, v` of some rows. Repeated entries are combined by `dup`, and are an error without it."""
    return algebra.combine(rows, dup, "vector")


def adjacency(g: GraphSource, *, dup: str = "plus", weight: str | None = None) -> Plan:
    """A graph as a matrix, with parallel edges combined by `dup`. `weight` names a column of its edges."""
    return g.adjacency(dup, weight)


def transpose(a: Matrix) -> Plan:
    """The matrix with its rows and columns exchanged."""
    return a.T


def mxm(a: Matrix, b: Matrix, *, semiring: Definition = PLUS_TIMES, write: Write) -> Plan:
    """The product of two matrices in a semiring, such as 'min_plus'."""
    return write(product(a, b, semiring))


def mxv(a: Matrix, x: Vector, *, semiring: Definition = PLUS_TIMES, write: Write) -> Plan:
    """A matrix times a vector, in a semiring."""
    return write(product(a, x, semiring))


def vxm(x: Vector, a: Matrix, *, semiring: Definition = PLUS_TIMES, write: Write) -> Plan:
    """A vector times a matrix, in a semiring."""
    return write(product(x.T, a, semiring).T)


def ewise_add(a: MatrixOrVector, b: MatrixOrVector, *, op: str = "plus", write: Write) -> Plan:
    """The union of the entries. `op` combines those that both have, and the others are copied."""
    return write(union(a, b, op))


def ewise_mult(a: MatrixOrVector, b: MatrixOrVector, *, op: str = "times", write: Write) -> Plan:
    """The entries that both have, combined by `op`."""
    return write(algebra.intersect(a, b, op))


def _within(selected: Plan, keys: Plan, axis: Axis, option: str) -> Plan:
    if axis.bounds is None:
        return selected
    low, high = axis.bounds
    outside = algebra.keep(keys, lambda e: (e.i < low) | (e.i > high))
    return Check(
        selected, outside, ProgrammingError, f"{option} holds {{i}}, which is outside the range {low} to {high}"
    )


def _keys_within(selected: Plan, keys: Keys, axis: Axis, option: str) -> Plan:
    known = keys.known(_key_type(axis))
    if axis.bounds is None or (known and axis.bounds[0] <= min(known) and max(known) <= axis.bounds[1]):
        return selected
    return _within(selected, keys.distinct(_key_type(axis)), axis, option)


def _key_type(axis: Axis) -> str:
    if axis.type is None:
        raise ProgrammingError("a vector has no cols")
    return axis.type


def _selector(keys: Keys, axis: Axis, option: str) -> Plan:
    """The paper's S(i): a 1 at (n, keys[n])."""
    type = _key_type(axis)
    selector = Reshape(keys.numbered(type), Axis.of(RangeKeys(1, keys.count(type))), axis)
    return _keys_within(selector, keys, axis, option)


def extract(a: MatrixOrVector, *, rows: Keys | None = None, cols: Keys | None = None) -> Plan:
    """S(rows) A S(cols)ᵀ"""
    if rows:
        a = product(_selector(rows, a.shape.rows, "rows"), a, "any_second")
    return product(a, _selector(cols, a.shape.columns, "cols").T, "any_first") if cols else a


def _restrict(a: Plan, keys: Keys, option: str) -> Plan:
    return Restrict(a, _keys_within(keys.distinct(_key_type(a.shape.rows)), keys, a.shape.rows, option))


def submatrix(a: MatrixOrVector, *, rows: Keys | None = None, cols: Keys | None = None) -> Plan:
    """The entries in the chosen rows and columns, under their own keys."""
    a = _restrict(a, rows, "rows") if rows else a
    return _restrict(a.T, cols, "cols").T if cols else a


def _place_rows(a: Plan, keys: Keys | None, target: Axis, option: str) -> Plan:
    """S(keys)ᵀ A"""
    if keys is None:
        algebra.meet(a.shape.rows, target, f"the {option} of the operands")
        if target.bounds is None:
            return a
        return _within(a, algebra.reduce_rows(algebra.ones(a), "any"), target, "the assigned operand")
    selector = _selector(keys, target, option)
    # Keys of other types may be equal though they are spelt apart.
    known = keys.known(target.type) if target.type in (types.INTEGER, types.TEXT) else None
    if known is None or len(set(known)) < len(known):
        repeated = algebra.keep(algebra.reduce_rows(selector.T, "plus"), lambda e: e.v > 1)
        selector = Check(selector, repeated, ProgrammingError, f"assign: {option} holds {{i}} more than once")
    algebra.meet(selector.shape.rows, a.shape.rows, f"the positions in {option} and the assigned operand's {option}")
    count = keys.count(_key_type(target))
    if a.shape.rows.bounds != (1, count):
        beyond = algebra.keep(a, lambda e: (e.i < 1) | (e.i > count))
        message = f"assign: the assigned operand has the key {{i}}, but {option} has {count} keys"
        a = Check(a, beyond, DataError, message)
    return product(selector.T, a, "any_second")


def assign(
    c: MatrixOrVector, a: MatrixOrVector, *, rows: Keys | None = None, cols: Keys | None = None, write: Write
) -> Plan:
    """The first operand, with the second written into the chosen rows and columns."""
    placed = _place_rows(a, rows, c.shape.rows, "rows")
    placed = _place_rows(placed.T, cols, c.shape.columns, "cols").T
    if c.shape.rows.bounds or c.shape.columns.bounds:
        pairs = (c.shape.rows, placed.shape.rows), (c.shape.columns, placed.shape.columns)
        placed = Reshape(placed, *(own if own.bounds else other for own, other in pairs))
    if write.accum:
        result = union(c, placed, write.accum)
    else:
        result = union(without(c, submatrix(c, rows=rows, cols=cols)), placed)
    result = algebra.on_axes(result, result.shape.unite(_listed(c, rows, cols), ""))
    return replace(write, accum=None)(result, onto=c)


def _listed(c: Plan, rows: Keys | None, cols: Keys | None) -> Shape:
    """C's axes, which gain the keys that are assigned to unless they are declared."""
    axes = (
        axis.unite(keys.distinct(axis.type).shape.rows) if keys and axis.type and not axis.bounds else axis
        for axis, keys in ((c.shape.rows, rows), (c.shape.columns, cols))
    )
    return Shape(next(axes), next(axes), c.shape.value)


def apply(a: MatrixOrVector, expression: str, *, scalar: Scalar = None, write: Write) -> Plan:
    """Each value replaced by an expression in `v`, the keys `i` and `j`, and `s`, which is `scalar`."""
    # The mask comes first, so that the expression never runs outside it.
    a = write.narrow(a)
    if scalar is None:
        return write(algebra.apply(a, expression))
    type = scalar.shape.value if isinstance(scalar, Plan) else constant(scalar).type
    scope = Scope(v=a.shape.value, s=type, i=a.shape.rows.type, j=a.shape.columns.type)
    function = constant(operators.expression(expression)(scope))
    if not isinstance(scalar, Plan):
        return write(algebra.apply(a, lambda e: function.substitute({"s": constant(scalar)})))
    in_each_row = algebra.product(algebra.reduce_rows(algebra.ones(a), "any"), scalar, "any_second")
    return write(
        algebra.product(Diagonal(in_each_row), a, algebra.semiring("any", lambda e: function.rename(s="x", v="y")))
    )


def keep(a: MatrixOrVector, condition: str, *, write: Write) -> Plan:
    """The entries that meet a condition on `v`, `i` and `j`."""
    return write(algebra.keep(write.narrow(a), condition))


def reduce_rows(a: Matrix, *, op: str = "plus", write: Write) -> Plan:
    """A vector of each row's values, folded by `op`."""
    return write(algebra.reduce_rows(a, op))


def reduce_cols(a: Matrix, *, op: str = "plus", write: Write) -> Plan:
    """A vector of each column's values, folded by `op`."""
    return write(algebra.reduce_rows(a.T, op))


def reduce(a: MatrixOrVector, *, op: str = "plus") -> Plan:
    """All values folded by `op`; nothing if there is no entry."""
    return algebra.total(a, op)


def kronecker(a: MatrixOrVector, b: MatrixOrVector, *, op: str = "times", write: Write) -> Plan:
    """The Kronecker product under `op`. Both operands need declared ranges."""
    if a.shape.kind != b.shape.kind:
        raise ProgrammingError("a vector does not fit a matrix")
    axes = (axis for plan in (a, b) for axis in (plan.shape.rows, plan.shape.columns))
    if any(axis.type and not axis.bounds for axis in axes):
        raise ProgrammingError("both operands need declared ranges, as CREATE MATRIX … WITH (shape = […]) gives")
    operator = algebra.binary(a, b, op)
    if operator.variables & {"i", "j"}:
        raise ProgrammingError("op may use only x and y")
    result = Kronecker(a, b, operator)
    if any(axis.bounds and axis.bounds[1] >= 2**63 for axis in (result.shape.rows, result.shape.columns)):
        raise ProgrammingError("the result's keys would not fit in 64 bits")
    return write(result)


def diag(a: MatrixOrVector) -> Plan:
    """A vector as a diagonal matrix, or a matrix's diagonal as a vector."""
    if a.shape.kind == "vector":
        return Diagonal(a)
    rows, columns = a.shape.rows, a.shape.columns
    if rows.type != columns.type:
        algebra.meet(rows, columns, "the rows and columns")
    diagonal = algebra.reduce_rows(algebra.keep(a, lambda e: e.i.equals(e.j)), "any")
    if rows.bounds and columns.bounds:
        lows, highs = zip(rows.bounds, columns.bounds, strict=True)
        return Reshape(diagonal, Axis.of(RangeKeys(max(lows), min(highs))), UNIT)
    return Reshape(diagonal, rows.unite(columns), UNIT)


def _triangle(a: Plan, k: int, upper: bool) -> Plan:
    """j - i ≥ k, or ≤ k. Keys that cannot be subtracted still have a diagonal and its two neighbours' sides."""
    algebra.meet(Axis(a.shape.rows.type), Axis(a.shape.columns.type), "the rows and columns")
    tests: dict[tuple[bool, int], Operator] = {
        (True, 0): lambda e: e.j >= e.i,
        (True, 1): lambda e: e.j > e.i,
        (False, 0): lambda e: e.j <= e.i,
        (False, -1): lambda e: e.j < e.i,
    }
    if (upper, k) not in tests and a.shape.rows.type != types.INTEGER:
        raise ProgrammingError(f"k := {k} needs integer keys")
    return algebra.keep(a, tests.get((upper, k), lambda e: e.j - e.i >= k if upper else e.j - e.i <= k))


def tril(a: Matrix, *, k: int = 0) -> Plan:
    """The entries on and below the `k`th diagonal."""
    return _triangle(a, k, upper=False)


def triu(a: Matrix, *, k: int = 0) -> Plan:
    """The entries on and above the `k`th diagonal."""
    return _triangle(a, k, upper=True)


def iterate(start: MatrixOrVector, step: Step, *, times: int | None = None, tolerance: float = 0) -> Plan:
    """A step repeated until no value moves by more than `tolerance`, or `times` is reached."""
    require(times is None or times >= 0, "times cannot be negative")
    require(tolerance >= 0, "tolerance cannot be negative")

    def body(state: Plan) -> tuple[list[Plan], Plan]:
        following = step(state)
        algebra.meet_both(state.shape, following.shape, "the start and the step")
        return [following], algebra.moved(state, following, tolerance)

    failure = "iterate did not converge in {steps} steps; give times, or a larger tolerance"
    limits = {"cap": ITERATE_STEPS, "allowance": lambda state: state, "most": ITERATE_MOST_STEPS}
    return Last(algebra.loop({"state": start}, body, times=times, failure=failure, **limits))


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ProgrammingError(message)


ALGEBRA: tuple[Callable[..., Plan], ...] = (
    *(matrix, vector, adjacency, transpose, mxm, mxv, vxm, ewise_add, ewise_mult, extract, submatrix, assign),
    *(apply, keep, reduce_rows, reduce_cols, reduce, kronecker, diag, tril, triu, iterate),
)
