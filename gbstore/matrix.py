"""Lazy matrices and vectors. Each method is the SQL call of its name, and builds the same plan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self, TypedDict, TypeVar, Unpack, overload

import numpy as np
import pyarrow as pa

from gbstore import display, plotting
from gbstore.client import Client
from gbstore.errors import NotSupportedError, ProgrammingError, optional
from gbstore.query.bind.lazy import Lazy, LazyStep
from gbstore.query.bind.parameters import python_value
from gbstore.query.execute.reads import Read
from gbstore.query.statements import inspection, saving
from gbstore.result import Result, Row

Kind = TypeVar("Kind", bound="_Entries")
# One key, a sequence of keys, or None for all.
Keys = Any


class WriteOptions(TypedDict, total=False):
    mask: _Entries | None
    complement: bool
    onto: _Entries | None
    accum: str | None
    replace: bool


class _Entries:
    _kind: str
    # Otherwise NumPy would try to take one apart in `array * matrix`.
    __array_ufunc__ = None

    def __init__(self, client: Client, lazy: Lazy) -> None:
        self._client = client
        self._lazy = lazy

    def _lazy_on(self, client: Client) -> Lazy:
        if client is not self._client:
            raise ProgrammingError("the operands belong to different connections")
        return self._lazy

    def _call(self, kind: type[Kind], name: str, *arguments: Any, **options: Any) -> Kind:
        return kind(self._client, lazy_call(self._client, name, (self, *arguments), options))

    def ewise_add(self, other: Self, op: str = "plus", **write: Unpack[WriteOptions]) -> Self:
        return self._call(type(self), "ewise_add", other, op=op, **write)

    def ewise_mult(self, other: Self, op: str = "times", **write: Unpack[WriteOptions]) -> Self:
        return self._call(type(self), "ewise_mult", other, op=op, **write)

    def kronecker(self, other: Self, op: str = "times", **write: Unpack[WriteOptions]) -> Self:
        return self._call(type(self), "kronecker", other, op=op, **write)

    def extract(self, rows: Keys = None, cols: Keys = None) -> Self:
        return self._call(type(self), "extract", rows=rows, cols=cols)

    def submatrix(self, rows: Keys = None, cols: Keys = None) -> Self:
        return self._call(type(self), "submatrix", rows=rows, cols=cols)

    def assign(self, block: Self, rows: Keys = None, cols: Keys = None, **write: Unpack[WriteOptions]) -> Self:
        return self._call(type(self), "assign", block, rows=rows, cols=cols, **write)

    def apply(self, expression: str, **write: Unpack[WriteOptions]) -> Self:
        return self._call(type(self), "apply", expression, **write)

    def keep(self, condition: str, **write: Unpack[WriteOptions]) -> Self:
        return self._call(type(self), "keep", condition, **write)

    def iterate(self, step: Callable[[Self], Self], times: int | None = None, tolerance: float = 0) -> Self:
        """`step` is called once, with a stand-in for the last value."""
        state = type(self)(self._client, Lazy())
        following = step(state)
        if not isinstance(following, _Entries):
            raise ProgrammingError(f"the step must return a {self._kind}, not {type(following).__name__}")
        looped = LazyStep(state._lazy, following._lazy_on(self._client))
        return self._call(type(self), "iterate", looped, times=times, tolerance=tolerance)

    def reduce(self, op: str = "plus") -> Any:
        """Runs now, and gives the value, or None if there is no entry."""
        row = self._call(type(self), "reduce", op=op)._result().fetchone()
        return row and row[0]

    def __add__(self, other: Self) -> Self:
        return self.ewise_add(other) if isinstance(other, _Entries) else NotImplemented

    def __mul__(self, other: Self) -> Self:
        return self.ewise_mult(other) if isinstance(other, _Entries) else NotImplemented

    def __getitem__(self, keys: Any) -> Self:
        """The submatrix at these keys; `:` means all."""
        chosen = keys if isinstance(keys, tuple) else (keys,)
        if len(chosen) > 2 or any(isinstance(key, slice) and key != slice(None) for key in chosen):
            raise ProgrammingError("index by [rows, cols], each a key, a list or range of keys, or : for all")
        return self.submatrix(*(None if isinstance(key, slice) else key for key in chosen))

    def __iter__(self) -> Any:
        return iter(self._result())

    @property
    def nnz(self) -> int:
        """How many entries are stored, zeros among them."""
        return self._client.table(self._lazy, lambda table: inspection.count(self._client.planner, table))

    def _axes(self, sizes_only: bool) -> list[Any]:
        return self._client.table(self._lazy, lambda table: inspection.axes(self._client.planner, table, sizes_only))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._axes(sizes_only=True))

    @property
    def row_keys(self) -> Sequence[Any]:
        """In order, and with the rows that hold no entry."""
        return list(self._axes(sizes_only=False)[0])

    def save(self, name: str, replace: bool = False) -> Self:
        """Stores the value, and returns the stored object."""
        planner = self._client.planner
        self._client.bound(
            self._lazy,
            lambda bound: saving.save(planner, bound, name, self._kind, replace),
            writes=True,
        )
        return type(self)(self._client, Lazy(stored=name))

    def explain(self, analyze: bool = False) -> str:
        answer = self._client.table(self._lazy, lambda table: Read(self._client.planner, table).explain(analyze))
        return str(answer.python_rows(0, 1)[0][1])

    def _result(self) -> Result:
        return Result(self._client.answer(self._lazy))

    def fetchall(self) -> list[Row]:
        return self._result().fetchall()

    def to_arrow(self) -> pa.Table:
        return self._result().to_arrow()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._result().__arrow_c_stream__(requested_schema)

    def to_pandas(self) -> Any:
        return self._result().to_pandas()

    def to_polars(self) -> Any:
        return self._result().to_polars()

    def _positioned(self) -> tuple[Any, tuple[Any, ...], tuple[int, ...]]:
        """The values, their positions on each axis, and the axes' lengths."""
        answer, shape = self._client.table(self._lazy, lambda table: inspection.positioned(self._client.planner, table))
        *places, values = Result(answer).to_numpy().values()
        return values, tuple(places), shape

    def to_scipy(self) -> Any:
        """A CSR array in the order of the keys, with stored zeros kept."""
        sparse = optional("scipy.sparse")
        values, places, shape = self._positioned()
        if values.dtype.kind not in "biufc":
            raise NotSupportedError("SciPy holds only booleans and numbers")
        return sparse.coo_array((values, places), shape).tocsr()

    def to_numpy(self, missing: Any = 0) -> np.ndarray[Any, Any]:
        """A dense array in the order of the keys."""
        values, places, shape = self._positioned()
        dense = np.full(shape, missing, values.dtype if missing == 0 else np.result_type(values, np.asarray(missing)))
        dense[places] = values
        return dense

    def __repr__(self) -> str:
        return f"<gbstore.{type(self).__name__} {self._lazy.label}>"

    def _repr_html_(self) -> str:
        head = self._client.table(
            self._lazy, lambda table: inspection.head(self._client.planner, table, display.PREVIEW_ROWS // 2)
        )
        return display.html_table(
            head, f"{self._kind} {self._lazy.label}: {' × '.join(map(str, self.shape))}, {self.nnz:,} entries"
        )


def lazy_call(client: Client, name: str, arguments: Sequence[Any], options: dict[str, Any]) -> Lazy:
    def unwrap(value: Any) -> Any:
        if isinstance(value, _Entries):
            return value._lazy_on(client)
        # A copy, so that changing the list later does not change the expression.
        return list(value) if isinstance(value, list | set) else python_value(value)

    return Lazy(name, tuple(map(unwrap, arguments)), {option: unwrap(value) for option, value in options.items()})


class Vector(_Entries):
    """Made by `Connection.vector`, or by a method of a Matrix. Nothing runs until rows are asked for."""

    _kind = "vector"

    def vxm(self, matrix: Matrix, semiring: str = "plus_times", **write: Unpack[WriteOptions]) -> Vector:
        return self._call(Vector, "vxm", matrix, semiring=semiring, **write)

    def diag(self) -> Matrix:
        return self._call(Matrix, "diag")

    def __matmul__(self, other: Matrix) -> Vector:
        return self.vxm(other) if isinstance(other, Matrix) else NotImplemented


class Matrix(_Entries):
    """Made by `Connection.matrix`, or by a method of a Graph. Nothing runs until rows are asked for."""

    _kind = "matrix"

    def transpose(self) -> Matrix:
        return self._call(Matrix, "transpose")

    @property
    def T(self) -> Matrix:
        return self.transpose()

    def mxm(self, other: Matrix, semiring: str = "plus_times", **write: Unpack[WriteOptions]) -> Matrix:
        return self._call(Matrix, "mxm", other, semiring=semiring, **write)

    def mxv(self, vector: Vector, semiring: str = "plus_times", **write: Unpack[WriteOptions]) -> Vector:
        return self._call(Vector, "mxv", vector, semiring=semiring, **write)

    def reduce_rows(self, op: str = "plus", **write: Unpack[WriteOptions]) -> Vector:
        return self._call(Vector, "reduce_rows", op=op, **write)

    def reduce_cols(self, op: str = "plus", **write: Unpack[WriteOptions]) -> Vector:
        return self._call(Vector, "reduce_cols", op=op, **write)

    def diag(self) -> Vector:
        return self._call(Vector, "diag")

    def tril(self, k: int = 0) -> Matrix:
        return self._call(Matrix, "tril", k=k)

    def triu(self, k: int = 0) -> Matrix:
        return self._call(Matrix, "triu", k=k)

    def closure(self, semiring: str = "or_pair", source: Keys = None, max_hops: int | None = None) -> Matrix:
        return self._call(Matrix, "closure", semiring=semiring, source=source, max_hops=max_hops)

    @overload
    def __matmul__(self, other: Matrix) -> Matrix: ...

    @overload
    def __matmul__(self, other: Vector) -> Vector: ...

    def __matmul__(self, other: Matrix | Vector) -> Matrix | Vector:
        return (
            self.mxm(other)
            if isinstance(other, Matrix)
            else self.mxv(other)
            if isinstance(other, Vector)
            else NotImplemented
        )

    @property
    def col_keys(self) -> Sequence[Any]:
        """In order, and with the columns that hold no entry."""
        return list(self._axes(sizes_only=False)[1])

    def spy(self, ax: Any = None) -> Any:
        """Plots where the entries lie, and returns the matplotlib axes."""
        _, places, shape = self.apply("1")._positioned()
        labels = self._axes(sizes_only=False) if max(shape) <= plotting.MOST_LABELS else None
        return plotting.spy(places, shape, labels, self._lazy.label, ax)
