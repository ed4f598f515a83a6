"""What a generated kernel is generated from, for either device."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.algebra.expressions import Constant, Expression, Variable, call
from gbstore.algebra.operators import Monoid
from gbstore.algebra.render import to_kernel
from gbstore.kernels.arrays import Array

_LEAST = {types.BOOLEAN: False, types.REAL: -math.inf}
_GREATEST = {types.BOOLEAN: True, types.REAL: math.nan}


@dataclass(frozen=True)
class Program:
    """A function of x, y and the keys i, k and j, and the monoid that folds its results. Either may be absent."""

    function: Expression | None
    add: Monoid | None = None

    @property
    def type(self) -> str:
        source = self.add or self.function
        assert source is not None
        return source.type

    @cached_property
    def variables(self) -> dict[str, str]:
        parts = self.function.walk() if self.function else ()
        return {part.name: part.type for part in parts if isinstance(part, Variable)}

    @property
    def identity(self) -> Any:
        """A value that ⊕ leaves others unchanged by, or None if none is known."""
        known: dict[str, Any] = {"plus": 0, "times": 1, "or": False, "xor": False, "and": True, "any": 0}
        known |= {"min": _GREATEST.get(self.type, 2**63 - 1), "max": _LEAST.get(self.type, -(2**63))}
        return known.get(self.add.name or "") if self.add else None

    def finished(self) -> Expression | None:
        """A test in x for a sum that no further term can change. A term that could raise must still run."""
        if self.add is None or (self.function and self.function.fails):
            return None
        total = Variable(self.type, "x")
        if self.add.name == "any":
            return Constant(types.BOOLEAN, True)
        return {"or": total, "and": call("not", total)}.get(self.add.name or "") if self.type == types.BOOLEAN else None


@dataclass(frozen=True, eq=False)
class Code:
    """A program's three functions as source, and the literals that they read from two arrays."""

    function: str
    add: str
    finished: str
    integers: Array
    reals: Array


@lru_cache(maxsize=2048)
def code_of(program: Program, cuda: bool) -> Code:
    constants: list[Constant] = []

    def source(expression: Expression | None, absent: str) -> str:
        return to_kernel(expression, constants, cuda) if expression else absent

    function = source(program.function, "x")
    # Taking the newer term lets `any` start from an arbitrary identity.
    add = source(program.add.combine if program.add and program.add.name != "any" else None, "y")
    finished = source(program.finished(), "false" if cuda else "False")
    integers = np.array([c.value if c.type != types.REAL else 0 for c in constants] or [0], np.int64)
    reals = np.array([c.value if c.type == types.REAL else 0 for c in constants] or [0], np.float64)
    return Code(function, add, finished, integers, reals)
