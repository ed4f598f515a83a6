"""Lazy matrices and vectors. Each method is the SQL call of its name, and builds the same plan."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace as changed
from numbers import Integral, Real
from typing import Any, Self, TypedDict, TypeVar, Unpack, cast, overload

import numpy as np
import pyarrow as pa

from gbstore import display, plotting
from gbstore.client import Client
from gbstore.errors import NotSupportedError, ProgrammingError, optional
from gbstore.interop.frames import dataset_of
from gbstore.interop.variables import is_data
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
    # Whether it was picked by one key on each axis, and so also stands for a number.
    _is_entry = False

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
        """The union of the entries. `op` combines those that both have, and the others are copied."""
        return self._call(type(self), "ewise_add", other, op=op, **write)

    def ewise_mult(self, other: Self, op: str = "times", **write: Unpack[WriteOptions]) -> Self:
        """The entries that both have, combined by `op`."""
        return self._call(type(self), "ewise_mult", other, op=op, **write)

    def kronecker(self, other: Self, op: str = "times", **write: Unpack[WriteOptions]) -> Self:
        """The Kronecker product under `op`. Both operands need declared ranges."""
        return self._call(type(self), "kronecker", other, op=op, **write)

    def extract(self, rows: Keys = None, cols: Keys = None) -> Self:
        """The chosen rows and columns, numbered from 1 in the order given."""
        return self._call(type(self), "extract", rows=rows, cols=cols)

    def submatrix(self, rows: Keys = None, cols: Keys = None) -> Self:
        """The entries in the chosen rows and columns, under their own keys."""
        return self._call(type(self), "submatrix", rows=rows, cols=cols)

    def assign(self, block: Self, rows: Keys = None, cols: Keys = None, **write: Unpack[WriteOptions]) -> Self:
        """The first operand, with the second written into the chosen rows and columns."""
        return self._call(type(self), "assign", block, rows=rows, cols=cols, **write)

    def apply(self, expression: str, *, scalar: float | Scalar | None = None, **write: Unpack[WriteOptions]) -> Self:
        """Each value replaced by an expression in `v`, the keys `i` and `j`, and `s`, which is `scalar`."""
        return self._call(type(self), "apply", expression, scalar=scalar, **write)

    def keep(self, condition: str, **write: Unpack[WriteOptions]) -> Self:
        """The entries that meet a condition on `v`, `i` and `j`."""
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

    def total(self, op: str = "plus") -> Scalar:
        """As `reduce`, but lazy, so that the step of `iterate` can use it: `x / x.total()`."""
        return Scalar(self._call(type(self), "reduce", op=op))

    def _like(self, other: Any) -> Self | None:
        """The other operand, if it has entries too."""
        found = type(self)(self._client, lazy_data(other)) if isinstance(other, Result) else other
        return cast(Self, found) if isinstance(found, _Entries) else None

    def _with_number(self, expression: str, other: Any) -> Any:
        other = other._value() if getattr(other, "_is_entry", False) else other
        return self.apply(expression, scalar=other) if isinstance(other, Real | Scalar) else NotImplemented  # type: ignore[arg-type]

    def __add__(self, other: Self | Result) -> Self:
        return NotImplemented if (found := self._like(other)) is None else self.ewise_add(found)

    def __sub__(self, other: Self | Result) -> Self:
        return NotImplemented if (found := self._like(other)) is None else self.ewise_add(-found)

    def __mul__(self, other: Self | Result | float | Scalar) -> Self:
        found = self._like(other)
        return cast(Self, self._with_number("v * s", other)) if found is None else self.ewise_mult(found)

    __rmul__ = __mul__

    def __truediv__(self, other: Self | Result | float | Scalar) -> Self:
        found = self._like(other)
        return cast(Self, self._with_number("v / s", other)) if found is None else self.ewise_mult(found, "div")

    def __pow__(self, exponent: float) -> Self:
        """Of each entry. Integers stay exact under a small whole power."""
        if isinstance(exponent, Integral) and 1 <= int(exponent) <= 16:
            return self.apply(" * ".join("v" * int(exponent)))
        return cast(Self, self._with_number("pow(v, s)", exponent))

    def __neg__(self) -> Self:
        return self.apply("-v")

    def __abs__(self) -> Self:
        return self.apply("abs(v)")

    def _value(self) -> Any:
        """Of its one entry, which if it is missing counts as 0."""
        row = self._result().fetchone()
        return 0 if row is None else complex(*row[-1].values()) if isinstance(row[-1], dict) else row[-1]

    def _compared(self, sign: str, test: Callable[[Any, Any], Any], other: Any) -> Any:
        """For one entry, a bool. Otherwise true at each stored entry that passes, and no entry elsewhere."""
        if self._is_entry:
            return test(self._value(), other._value() if getattr(other, "_is_entry", False) else other)
        tested = self._with_number(f"v {sign} s", other)
        return tested if tested is NotImplemented else tested.keep("v")

    def __eq__(self, other: object) -> Any:
        return self._compared("=", operator.eq, other)

    def __ne__(self, other: object) -> Any:
        return self._compared("<>", operator.ne, other)

    def __lt__(self, other: float) -> Any:
        return self._compared("<", operator.lt, other)

    def __le__(self, other: float) -> Any:
        return self._compared("<=", operator.le, other)

    def __gt__(self, other: float) -> Any:
        return self._compared(">", operator.gt, other)

    def __ge__(self, other: float) -> Any:
        return self._compared(">=", operator.ge, other)

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        return bool(self._value()) if self._is_entry else True

    def __float__(self) -> float:
        return float(self._number())

    def __int__(self) -> int:
        return int(self._number())

    def _number(self) -> Any:
        if not self._is_entry:
            raise TypeError(f"only one entry of a {self._kind} is a number, as in A[1, 2]")
        return self._value()

    def _times_array(self, array: np.ndarray[Any, Any]) -> Any:
        """The array's first axis follows the order of this one's last keys."""
        values, places, shape = self._positioned()
        if array.shape[:1] != shape[-1:] or array.ndim > 2:
            raise ProgrammingError(f"shapes do not fit: {shape} and {array.shape}")
        terms = (array[places[-1]].T * values).T
        if len(shape) == 1:
            return terms.sum(axis=0)
        sums = np.zeros((shape[0], *array.shape[1:]), terms.dtype)
        np.add.at(sums, places[0], terms)
        return sums

    def __getitem__(self, keys: Any) -> Self:
        """The submatrix at these keys; `:` means all."""
        chosen = keys if isinstance(keys, tuple) else (keys,)
        if len(chosen) > 2 or any(isinstance(key, slice) and key != slice(None) for key in chosen):
            raise ProgrammingError("index by [rows, cols], each a key, a list or range of keys, or : for all")
        found = self.submatrix(*(None if isinstance(key, slice) else key for key in chosen))
        is_many = (slice, list, set, range, np.ndarray, _Entries)
        found._is_entry = len(chosen) == 1 + (self._kind == "matrix") and not any(
            isinstance(k, is_many) for k in chosen
        )
        return found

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
        """The number of keys on each axis."""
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
        """The plan, as text. With `analyze` it is run, and has true sizes and times."""
        answer = self._client.table(self._lazy, lambda table: Read(self._client.planner, table).explain(analyze))
        return str(answer.python_rows(0, 1)[0][1])

    def _result(self) -> Result:
        return Result(self._client.answer(self._lazy))

    def fetchall(self) -> list[Row]:
        """All rows, as tuples."""
        return self._result().fetchall()

    def to_arrow(self) -> pa.Table:
        """The rows as an Arrow table."""
        return self._result().to_arrow()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._result().__arrow_c_stream__(requested_schema)

    def to_pandas(self) -> Any:
        """The rows as a pandas DataFrame."""
        return self._result().to_pandas()

    def to_polars(self) -> Any:
        """The rows as a Polars DataFrame."""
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
        if isinstance(value, Scalar):
            return value._entries._lazy_on(client)
        if is_data(value):
            return lazy_data(value)
        # A copy, so that changing the list later does not change the expression.
        return list(value) if isinstance(value, list | set) else python_value(value)

    return Lazy(name, tuple(map(unwrap, arguments)), {option: unwrap(value) for option, value in options.items()})


def lazy_data(data: Any) -> Lazy:
    """Python data as an operand, with no name in the database."""
    return Lazy(data=changed(dataset_of(f"the {type(data).__name__}", data), name=None))


class Scalar:
    """Made by `total`. It runs only as part of `apply` or of arithmetic, or when `float` asks for it."""

    def __init__(self, entries: _Entries) -> None:
        self._entries = entries

    def __float__(self) -> float:
        return float(self._entries._value())


class Vector(_Entries):
    """Made by `Connection.vector`, or by a method of a Matrix. Nothing runs until rows are asked for."""

    _kind = "vector"

    def vxm(self, matrix: Matrix, semiring: str = "plus_times", **write: Unpack[WriteOptions]) -> Vector:
        """A vector times a matrix, in a semiring."""
        return self._call(Vector, "vxm", matrix, semiring=semiring, **write)

    def diag(self) -> Matrix:
        """A vector as a diagonal matrix, or a matrix's diagonal as a vector."""
        return self._call(Matrix, "diag")

    def __matmul__(self, other: Matrix | Vector | Result | np.ndarray[Any, Any]) -> Any:
        """With another vector it runs now, and gives their dot product."""
        if isinstance(other, np.ndarray):
            return self._times_array(other)
        other = _as_operand(self._client, other)
        if isinstance(other, Vector):
            return (self * other).total()._entries._value()
        return self.vxm(other) if isinstance(other, Matrix) else NotImplemented


def _as_operand(client: Client, value: Any) -> Any:
    """An algorithm's result is a vector if it has two columns, and otherwise a matrix."""
    return (
        (Vector if len(value.columns) == 2 else Matrix)(client, lazy_data(value))
        if isinstance(value, Result)
        else value
    )


class Matrix(_Entries):
    """Made by `Connection.matrix`, or by a method of a Graph. Nothing runs until rows are asked for."""

    _kind = "matrix"

    def transpose(self) -> Matrix:
        """The matrix with its rows and columns exchanged."""
        return self._call(Matrix, "transpose")

    @property
    def T(self) -> Matrix:
        """The transpose."""
        return self.transpose()

    def mxm(self, other: Matrix, semiring: str = "plus_times", **write: Unpack[WriteOptions]) -> Matrix:
        """The product of two matrices in a semiring, such as 'min_plus'."""
        return self._call(Matrix, "mxm", other, semiring=semiring, **write)

    def mxv(self, vector: Vector, semiring: str = "plus_times", **write: Unpack[WriteOptions]) -> Vector:
        """A matrix times a vector, in a semiring."""
        return self._call(Vector, "mxv", vector, semiring=semiring, **write)

    def reduce_rows(self, op: str = "plus", **write: Unpack[WriteOptions]) -> Vector:
        """A vector of each row's values, folded by `op`."""
        return self._call(Vector, "reduce_rows", op=op, **write)

    def reduce_cols(self, op: str = "plus", **write: Unpack[WriteOptions]) -> Vector:
        """A vector of each column's values, folded by `op`."""
        return self._call(Vector, "reduce_cols", op=op, **write)

    def diag(self) -> Vector:
        """A vector as a diagonal matrix, or a matrix's diagonal as a vector."""
        return self._call(Vector, "diag")

    def tril(self, k: int = 0) -> Matrix:
        """The entries on and below the `k`th diagonal."""
        return self._call(Matrix, "tril", k=k)

    def triu(self, k: int = 0) -> Matrix:
        """The entries on and above the `k`th diagonal."""
        return self._call(Matrix, "triu", k=k)

    def closure(self, semiring: str = "or_pair", source: Keys = None, max_hops: int | None = None) -> Matrix:
        """A ⊕ A² ⊕ …, for the rows in `source` and up to `max_hops` steps."""
        return self._call(Matrix, "closure", semiring=semiring, source=source, max_hops=max_hops)

    @overload
    def __matmul__(self, other: Matrix) -> Matrix: ...

    @overload
    def __matmul__(self, other: Vector) -> Vector: ...

    @overload
    def __matmul__(self, other: Result | np.ndarray[Any, Any]) -> Any: ...

    def __matmul__(self, other: Any) -> Any:
        """With a NumPy array it runs now, and gives an array in the order of the keys."""
        if isinstance(other, np.ndarray):
            return self._times_array(other)
        other = _as_operand(self._client, other)
        return (
            self.mxm(other)
            if isinstance(other, Matrix)
            else self.mxv(other)
            if isinstance(other, Vector)
            else NotImplemented
        )

    def __rmatmul__(self, other: Result | np.ndarray[Any, Any]) -> Any:
        if isinstance(other, np.ndarray):
            return self.T._times_array(other.T).T
        return _as_operand(self._client, other) @ self if isinstance(other, Result) else NotImplemented

    @property
    def col_keys(self) -> Sequence[Any]:
        """In order, and with the columns that hold no entry."""
        return list(self._axes(sizes_only=False)[1])

    def spy(self, ax: Any = None) -> Any:
        """Plots where the entries lie, and returns the matplotlib axes."""
        _, places, shape = self.apply("1")._positioned()
        labels = self._axes(sizes_only=False) if max(shape) <= plotting.MOST_LABELS else None
        return plotting.spy(places, shape, labels, self._lazy.label, ax)
