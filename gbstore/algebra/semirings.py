"""Semirings: as they are defined, and as they are typed for a pair of operands."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from gbstore.algebra import types
from gbstore.algebra.expressions import Expression, Operator, Scope, Variable, cast, constant
from gbstore.algebra.operators import (
    MONOIDS,
    OPERATORS,
    Monoid,
    canonical_name,
    monoid,
    operator,
    restates,
    swap_operands,
)
from gbstore.errors import ProgrammingError, suggestion

# ⊗ associates and distributes over ⊕ on both sides. max_times is absent: negative values break it.
_DISTRIBUTIVE = {
    "plus": ("times",),
    "min": ("plus", "max", "min"),
    "max": ("plus", "min", "max"),
    "or": ("and", "or"),
    "and": ("or", "and"),
    "xor": ("and",),
    "union": ("intersect", "union"),
    "intersect": ("union", "intersect"),
}


@dataclass(frozen=True)
class Semiring:
    name: str
    add: Monoid
    # In x and y, and the keys i, k and j. It gives values of the monoid's type.
    multiply: Expression
    distributes: bool
    # What it was typed from, if it can be typed again for other operands.
    definition: "Definition | None" = None

    @property
    def reads_keys(self) -> bool:
        return not self.multiply.variables <= {"x", "y"}

    def transposed(self) -> "Semiring":
        """The semiring in which BᵀAᵀ is this one's (AB)ᵀ."""
        multiply = swap_operands(self.multiply).rename(i="j", j="i")
        built_in = self.definition and self.definition.type is None and self.distributes
        commutes = built_in or multiply == self.multiply
        return replace(self, multiply=multiply, definition=self.definition if commutes else None)


@dataclass(frozen=True)
class Definition:
    name: str
    add: str
    multiply: str | Operator
    # The type of all its values, or None to follow the operands.
    type: str | None = None
    distributive: bool = False
    is_stored: bool = False

    def bind(self, x: str, y: str, i: str | None, k: str | None, j: str | None) -> Semiring:
        try:
            return self._bind(x, y, {"i": i, "k": k, "j": j})
        except ProgrammingError as error:
            raise ProgrammingError(f"semiring {self.name}: {error}") from None

    def _bind(self, x: str, y: str, keys: dict[str, str | None]) -> Semiring:
        scope = Scope(x=self.type or x, y=self.type or y, **keys)
        product = constant(operator(self.multiply)(scope))
        add = monoid(self.add, self.type or product.type)
        add = replace(add, is_checked=True) if self.is_stored and not add.name else add
        lawful = _DISTRIBUTIVE.get(add.name or "", ())
        distributes = self.distributive or any(restates(product, name, scope) for name in lawful)
        if self.type:
            if add.type != self.type:
                raise ProgrammingError(f"add gives {add.type}, but the type is {self.type}")
            operands = {name: type for name, type in (("x", x), ("y", y)) if name in product.variables}
            product = self._convert(product, "multiply gives").substitute(
                {name: self._convert(Variable(type, name), "an operand is") for name, type in operands.items()}
            )
        return Semiring(self.name, add, cast(product, add.type), distributes, self)

    def _convert(self, value: Expression, role: str) -> Expression:
        assert self.type
        truth = self.type == types.BOOLEAN and value.type in types.NUMBERS
        if not (truth or types.widens(value.type, self.type)):
            raise ProgrammingError(f"{role} {value.type}, but the type is {self.type}")
        return cast(value, self.type)


def built_in(name: str) -> Definition | None:
    add, _, multiply = name.partition("." if "." in name else "_")
    add, multiply = canonical_name(add), canonical_name(multiply)
    return Definition(f"{add}_{multiply}", add, multiply) if add in MONOIDS and multiply in OPERATORS else None


def built_in_names() -> list[str]:
    return [f"{add}_{multiply}" for add in MONOIDS for multiply in OPERATORS]


def find_semiring(name: str, stored: Mapping[str, Definition]) -> Definition:
    found = stored.get(name.lower()) or built_in(name)
    if found is None:
        hint = suggestion(name, [*stored, *built_in_names()]) or "; write <add>_<multiply>, as in min_plus"
        raise ProgrammingError(f"unknown semiring {name!r}{hint}")
    return found
