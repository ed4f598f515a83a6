"""Chooses between pushing and pulling for a product, on either device."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend, Multiplication
from gbstore.kernels.csr import Csr, single_row
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.programs import Program

Outcome = TypeVar("Outcome")

# A pushed term reads and writes an accumulator, and one row is pushed by one thread.
_PUSH_COST = 2
_VECTOR_PUSH_COST = 4
_FEW_ROWS = 8


def multiply(
    backend: Backend,
    a: Csr,
    b: Sparse,
    program: Program,
    keys: Mapping[str, Array],
    mask: Csr | None,
    complement: bool,
    finish: Callable[[int, Csr], Outcome],
) -> Iterator[Outcome]:
    """a·b in blocks of rows, as `Backend.push` gives them."""
    if b.size * _FEW_ROWS < min(b.height, a.size):
        # A flag for each of b's rows stays in the cache, where their offsets would not.
        offsets = backend.rows(b).offsets
        a = backend.compress(a, backend.gather(offsets[1:] > offsets[:-1], a.columns))
    job = Multiplication(a, b.either, program, keys, mask, complement)
    can_pull = (a.height == 1 or (mask is not None and not complement)) and a.size + b.size >= backend.least_to_pull
    flops = backend.flops(a, b.ready) if b.ready else None
    pulls = can_pull and _pull_wins(backend, job, b, flops)
    chosen = b.T if pulls else b
    if can_pull and not chosen.ready:
        # Its cost was guessed from the mean degree, which one hub belies. Once it is built, the terms can be counted.
        backend.rows(chosen)
        flops = backend.flops(a, backend.rows(b)) if flops is None else flops
        pulls = _pull_wins(backend, job, b, flops)
    if pulls:
        pulled = replace(job, b=backend.rows(b.T), mask=_wanted(job, b.width), complement=False)
        return iter([finish(0, backend.pull(pulled))])
    job = replace(job, b=backend.rows(b))
    return backend.push(job, backend.flops(a, job.b) if flops is None else flops, finish)


def _pull_wins(backend: Backend, job: Multiplication, b: Sparse, flops: Array | None) -> bool:
    pushed = job.a.size * b.size // max(b.height, 1) if flops is None else int(flops.sum())
    push = pushed * (_VECTOR_PUSH_COST if job.a.height == 1 else _PUSH_COST)
    if job.mask is not None and not job.complement:
        columns = b.T.ready
        pull = int(backend.flops(job.mask, columns).sum()) if columns else job.mask.size * b.size // max(b.width, 1)
    else:
        pull = b.width + b.size * (b.width - (job.mask.size if job.mask else 0)) // max(b.width, 1)
    if job.program.finished() is not None:
        pull = pull // 4 if job.a.size * 16 > b.height else pull
    return b.T.rows_pay(push - pull) if pull < push else not b.rows_pay(pull - push)


def _wanted(job: Multiplication, width: int) -> Csr:
    if job.mask is not None and not job.complement:
        return job.mask
    xp = job.a.xp
    allowed = xp.ones(width, np.bool_)
    if job.mask is not None:
        allowed[job.mask.columns] = False
    return single_row(width, xp.flatnonzero(allowed), xp.ones(1, np.int64))
