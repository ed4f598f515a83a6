"""An expression, entry by entry."""

from typing import Any

from gbstore.kernels.cpu.primitives import *

function: Any


@kernel
def evaluate(first: int, last: int, inputs: Any, steps: Any, integers: Any, reals: Any, out: Any) -> None:
    x, y, i, j = inputs
    for p in range(uint64(first), uint64(last)):
        out[p] = function(x[p & steps[0]], y[p & steps[1]], i[p & steps[2]], 0, j[p & steps[3]], integers, reals)
