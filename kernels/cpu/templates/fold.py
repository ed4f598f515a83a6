"""⊕ over segments, none of them empty."""

from typing import Any

from gbstore.kernels.cpu.primitives import *

add: Any


@kernel
def fold(first: int, last: int, bounds: Any, values: Any, step: Any, integers: Any, reals: Any, out: Any) -> None:
    for segment in range(first, last):
        total = values[uint64(bounds[segment]) & step]
        for p in range(uint64(bounds[segment] + 1), uint64(bounds[segment + 1])):
            total = add(total, values[p & step], integers, reals)
        out[segment] = total
