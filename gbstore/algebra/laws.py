"""Tries the laws of a user's operators on sample values."""

import cmath
from collections.abc import Callable
from typing import Any

from gbstore.algebra import types
from gbstore.algebra.expressions import Expression, Scope, Variable, constant
from gbstore.algebra.operators import Monoid, expression
from gbstore.algebra.render import to_sql
from gbstore.algebra.semirings import Semiring
from gbstore.errors import ProgrammingError

RunSql = Callable[[str], list[tuple[Any, ...]]]
_Law = Callable[[Expression, Expression, Expression], tuple[Expression, Expression]]

_SAMPLES = {
    types.BOOLEAN: "[false, true]",
    types.INTEGER: "[1, 2, 3, 0, -1, 7, -4, 12, 100, 1001]",
    types.REAL: "[1, 2, 3, 0, 0.5, 0.25, -1, -2.5, 10, 100]",
    types.COMPLEX: "[(1, 0), (0, 1), (0, 0), (2, -1), (-0.5, 3)]",
    types.SET: "[[1], [2], [1, 2], [], [2, 3], [1, 2, 3, 4]]",
    types.TEXT: "['a', 'b', 'c', 'ab', '']",
}
_passed: set[tuple[str, Expression, Expression]] = set()


def check_monoid(add: Monoid, run: RunSql, domain: str | None = None) -> None:
    """`domain` is a condition on x that the samples must meet."""
    if add.name or add.is_checked:
        return
    plus = _binary(add.combine)
    subject = f"add {add}"
    _check(run, add.type, subject, "commutative", "a⊕b, b⊕a", lambda a, b, c: (plus(a, b), plus(b, a)), domain)
    _check(
        run,
        add.type,
        subject,
        "associative",
        "(a⊕b)⊕c, a⊕(b⊕c)",
        lambda a, b, c: (plus(plus(a, b), c), plus(a, plus(b, c))),
        domain,
    )


def check_distributive(semiring: Semiring, run: RunSql, domain: str | None = None) -> None:
    subject = f"semiring {semiring.name}: multiply"
    if semiring.reads_keys:
        raise ProgrammingError(f"{subject} reads keys, so it cannot be declared distributive")
    plus, times = _binary(semiring.add.combine), _binary(semiring.multiply)
    laws: dict[tuple[str, str], _Law] = {
        ("associative", "(a⊗b)⊗c, a⊗(b⊗c)"): lambda a, b, c: (times(times(a, b), c), times(a, times(b, c))),
        ("distributive", "a⊗(b⊕c), a⊗b⊕a⊗c"): lambda a, b, c: (times(a, plus(b, c)), plus(times(a, b), times(a, c))),
        ("distributive", "(a⊕b)⊗c, a⊗c⊕b⊗c"): lambda a, b, c: (times(plus(a, b), c), plus(times(a, c), times(b, c))),
    }
    for (name, sides), law in laws.items():
        _check(run, semiring.add.type, subject, name, sides, law, domain)


def _binary(combine: Expression) -> Callable[[Expression, Expression], Expression]:
    return lambda x, y: combine.substitute({"x": x, "y": y})


def _check(run: RunSql, type: str, subject: str, name: str, sides: str, law: _Law, domain: str | None) -> None:
    left, right = law(*(Variable(type, variable) for variable in "abc"))
    if (type, left, right) in _passed:
        return
    if type not in _SAMPLES:
        raise ProgrammingError(f"{subject} cannot be checked on values of type {type}; use min, max or any")
    used = sorted(left.variables | right.variables) or ["a"]
    columns = {variable: variable for variable in "abc"}
    samples = ", ".join(f"({_samples(run, type, domain)}) {v}_({v})" for v in used)
    query = f"SELECT TRY({to_sql(left, columns)}), TRY({to_sql(right, columns)}), * FROM {samples}"
    for first, second, *values in run(query):
        if _disagree(first, second):
            given = ", ".join(f"{variable} = {value}" for variable, value in zip(used, values, strict=True))
            one, other = sides.split(", ")
            raise ProgrammingError(f"{subject} is not {name}: with {given}, {one} = {first} but {other} = {second}")
    if domain is None:
        _passed.add((type, left, right))


def _samples(run: RunSql, type: str, domain: str | None) -> str:
    query = f"FROM unnest(CAST({_SAMPLES[type]} AS {type}[])) samples(x)"
    if domain is None:
        return query
    test = constant(expression(domain)(Scope(x=type)))
    query += f" WHERE TRY({to_sql(test, {'x': 'x'})})"
    if test.type != types.BOOLEAN or len(run(query)) < 2:
        raise ProgrammingError(f"the domain {domain!r} must be a condition on x that two of {_SAMPLES[type]} meet")
    return query


def _disagree(first: Any, second: Any) -> bool:
    """A sample that overflows or divides by zero proves nothing."""
    if first is None or second is None:
        return False
    if isinstance(first, dict):
        first, second = complex(*first.values()), complex(*second.values())
    if isinstance(first, float | complex):
        finite = cmath.isfinite(first) and cmath.isfinite(second)
        return finite and not cmath.isclose(first, second, rel_tol=1e-9, abs_tol=1e-9)
    return bool(first != second)
