"""What a call's parameters may be. A call declares them by annotating its Python signature."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from gbstore.errors import ProgrammingError
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Plan, Product, Transpose

Matrix = Annotated[Plan, "matrix"]
Vector = Annotated[Plan, "vector"]
MatrixOrVector = Annotated[Plan, "either"]
# A number, or a plan that gives one value.
Scalar = Annotated[Any, "scalar"]
# Rows that may repeat an entry.
MatrixRows = Annotated[Plan, "matrix rows"]
VectorRows = Annotated[Plan, "vector rows"]
# An operand in which `state` names the argument.
Step = Annotated[Callable[[Plan], Plan], "step"]


@dataclass(frozen=True)
class Keys:
    """One key, a list of keys, or a one-column query. They take their type from the axis that they are on."""

    # Given that type, a matrix with a 1 at (n, key) for the nth key.
    numbered: Callable[[str], Plan]
    # Given that type, a vector with an entry for each key.
    distinct: Callable[[str], Plan]
    count: Callable[[str], int]
    # Given that type, the keys themselves if they are known, which spares the plan a check that they are seen to pass.
    known: Callable[[str], list[Any] | None] = lambda type: None
    # The same, where a LateKey may stand for one.
    given: Callable[[str], list[Any] | None] = lambda type: None
    # A two-column operand also gives each key a value.
    weighted: Plan | None = None


@dataclass(frozen=True)
class Write:
    """The GraphBLAS write options. The operands are read as matrices or vectors, whichever the result is."""

    mask: Callable[[str], Plan] | None = None
    complement: bool = False
    onto: Callable[[str], Plan] | None = None
    accum: str | None = None
    replace: bool = False

    def __call__(self, result: Plan, onto: Plan | None = None) -> Plan:
        """C⟨M⟩ ⊙= result"""
        kind = result.shape.kind
        onto = self.onto(kind) if self.onto else onto
        if self.complement and not self.mask:
            raise ProgrammingError("complement needs a mask")
        if self.accum and not onto:
            raise ProgrammingError("accum needs onto")
        mask = self.mask and self.mask(kind)
        written = _masked(result, mask, self.complement) if mask else result
        if onto is None:
            return written
        algebra.meet_both(result.shape, onto.shape, "the result and onto")
        if self.accum:
            inside = algebra.masked(onto, mask, self.complement) if mask and self.replace else onto
            return algebra.union(inside, written, self.accum)
        if mask and not self.replace:
            return algebra.union(algebra.masked(onto, mask, not self.complement), written)
        return algebra.on_axes(written, result.shape.unite(onto.shape, ""))

    def narrow(self, operand: Plan) -> Plan:
        return algebra.masked(operand, self.mask(operand.shape.kind), self.complement) if self.mask else operand


def _masked(result: Plan, mask: Plan, complement: bool) -> Plan:
    """A product computes nothing outside its mask, so what would overflow there is no error."""
    checked = algebra.masked(result, mask, complement)
    match result:
        case Product(mask=None):
            return result.changed(mask=algebra.pattern(mask), complement=complement)
        case Transpose(Product(mask=None) as product):
            return _masked(product, mask.T, complement).T
    return checked
