"""The kernels that a device must supply. The rest of the algebra is built on these."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from gbstore.kernels.arrays import Array, to_arrow
from gbstore.kernels.csr import Csr, from_triples, with_mirror_images
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.programs import Program
from gbstore.kernels.runtime.workers import Workers

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Multiplication:
    """A ⊕.⊗ B under a mask. `keys` gives a code for each position on the axes i, k and j that ⊗ reads."""

    a: Csr
    b: Csr
    program: Program
    keys: Mapping[str, Array]
    mask: Csr | None = None
    complement: bool = False


class Backend(ABC):
    name: str
    xp: Any
    # Operands with fewer entries are always pushed, so that a small product needs just one kernel compiled.
    least_to_pull = 0

    def __init__(self, workers: Workers) -> None:
        self.workers = workers

    def rows(self, matrix: Sparse) -> Csr:
        return matrix.rows(self.transpose)

    @abstractmethod
    def upload(self, array: Array) -> Array: ...

    @abstractmethod
    def download(self, array: Array) -> Array: ...

    @abstractmethod
    def gather(self, source: Array, positions: Array) -> Array:
        """source[positions]"""

    def gather_text(self, text: Any, positions: Array) -> Any:
        """The same from an Arrow array, which stays on the host."""
        return text.take(to_arrow(self.download(positions)))

    @abstractmethod
    def shift(self, positions: Array, start: int) -> Array:
        """start + positions, in 64 bits."""

    @abstractmethod
    def spread(self, source: Array, offsets: Array) -> Array:
        """source[r], once for each entry of row r."""

    @abstractmethod
    def transpose(self, csr: Csr) -> Csr: ...

    @abstractmethod
    def sort_rows(self, csr: Csr) -> Csr: ...

    @abstractmethod
    def match(self, a: Csr, b: Csr) -> Array:
        """For each entry of a, the position of b's entry in the same place, or -1."""

    @abstractmethod
    def merge(self, a: Csr, b: Csr) -> tuple[Csr, Array, Array]:
        """The entries of either, with a's value where both have one; and where those lie in the result and in b.

        The two have values of one type. Where entries are shared, the result has a value of its own for each.
        """

    def mirror(self, csr: Csr) -> Csr:
        """A square matrix's entries, and after them the mirror images of those off its diagonal. Repeats stay."""
        triples = with_mirror_images(*map(self.download, (csr.row_ids(), csr.columns, csr.values)))
        both = from_triples(triples[0], triples[1], triples[2], csr.height, csr.width)
        return Csr(csr.width, *map(self.upload, both.arrays))

    def compress(self, csr: Csr, keep: Array) -> Csr:
        return csr.compress(keep)

    def remove(self, csr: Csr, positions: Array) -> Csr:
        """All entries but those at the positions."""
        if not len(positions):
            return csr
        keep = self.xp.ones(csr.size, np.bool_)
        keep[positions] = False
        return self.compress(csr, keep)

    @abstractmethod
    def evaluate(self, program: Program, count: int, inputs: Mapping[str, Array]) -> Array:
        """The program's function, `count` times. An input of length one serves every time."""

    @abstractmethod
    def fold(self, program: Program, bounds: Array, values: Array) -> Array:
        """⊕ over each of the segments, none empty, between consecutive `bounds`."""

    @abstractmethod
    def flops(self, a: Csr, b: Csr) -> Array:
        """The number of terms in each row of a·b."""

    @abstractmethod
    def push(self, job: Multiplication, flops: Array, finish: Callable[[int, Csr], Outcome]) -> Iterator[Outcome]:
        """Gustavson's product, in blocks of rows whose columns are in no order.

        `finish` gets each block with the number of its first row. There is at least one block.
        """

    @abstractmethod
    def pull(self, job: Multiplication) -> Csr:
        """One dot product for each entry of the mask; `job.b` holds the columns of B."""

    @abstractmethod
    def bfs(self, graph: Sparse, starts: Csr, max_hops: int) -> Csr:
        """For each row of sources, the hops from the nearest of them to each vertex that they reach."""
