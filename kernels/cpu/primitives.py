"""What Numba lacks: checked integers, DuckDB's order on reals, atomics and bit counts."""

from collections.abc import Callable
from math import copysign, cos, exp, fabs, isinf, isnan, log, log2, log10, pow, sin, sqrt, tanh
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, types, uint32, uint64
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import ceil, floor, fmod, rint, trunc

from gbstore.kernels.arrays import Array
from gbstore.kernels.cpu.jit import inlined, kernel

# What generated code may call.
__all__ = [
    "absolute_exact", "add_exact", "ceil", "cos", "divide_complex", "divide_exact", "equal", "exp", "fabs",
    "float64", "floor", "fmod", "greatest", "inlined", "int64", "isinf", "isnan", "kernel", "least", "less",
    "log", "log2", "log10", "magnitude", "multiply_exact", "pow", "prefetch", "remainder_exact", "round_away",
    "round_exact", "sign", "sin", "span", "sqrt", "subtract_exact", "tanh", "uint32", "uint64",
]  # fmt: skip

_typed: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _checked(instruction: str) -> Callable[..., Any]:
    @_typed
    def operation(_: Any, x: Any, y: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = getattr(builder, instruction)(*arguments)
            with builder.if_then(builder.extract_value(pair, 1), likely=False):
                context.call_conv.return_user_exc(builder, OverflowError, ())
            return builder.extract_value(pair, 0)

        return int64(int64, int64), generate

    return operation


add_exact = _checked("sadd_with_overflow")
subtract_exact = _checked("ssub_with_overflow")
multiply_exact = _checked("smul_with_overflow")


@inlined
def absolute_exact(x: int) -> Any:
    return subtract_exact(0, x) if x < 0 else x


@inlined
def remainder_exact(x: int, y: int) -> int:
    """With the sign of x, as in SQL."""
    if y == 0:
        raise ZeroDivisionError
    if y == -1:
        return 0 * int(subtract_exact(0, x))
    floored = x % y
    return floored - y if floored != 0 and (x < 0) != (y < 0) else floored


@inlined
def divide_exact(x: int, y: int) -> int:
    return (x - remainder_exact(x, y)) // y


@inlined
def round_exact(x: float) -> Any:
    if not -(2.0**63) <= x < 2.0**63:
        raise OverflowError
    return int64(rint(x))


@inlined
def round_away(x: float) -> Any:
    whole = trunc(x)
    return whole + copysign(1.0, x) if fabs(x - whole) >= 0.5 else whole


@inlined
def sign(x: float) -> Any:
    return int64(x > 0) - int64(x < 0)


@inlined
def magnitude(x: complex) -> float:
    return sqrt(x.real * x.real + x.imag * x.imag)


@inlined
def divide_complex(x: complex, y: complex) -> complex:
    norm = y.real * y.real + y.imag * y.imag
    return complex((x.real * y.real + x.imag * y.imag) / norm, (x.imag * y.real - x.real * y.imag) / norm)


# Only NaN differs from itself, so on other types these tests compile away.
@inlined
def equal(x: Any, y: Any) -> Any:
    return (x == y) | ((x != x) & (y != y))


@inlined
def less(x: Any, y: Any) -> Any:
    return (x < y) | ((y != y) & (x == x))


def _choice(on_reals: Callable[[Any, Any, Any], Any], comparison: str) -> Callable[..., Any]:
    """Written as selects, since a branch on which value is smaller is never predicted."""

    @_typed
    def choose(_: Any, x: Any, y: Any) -> Any:
        type = x if x == y and not isinstance(x, types.Literal) else types.unliteral(x)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if type == float64:
                return on_reals(builder, *arguments)
            compare = builder.icmp_unsigned if type == types.boolean else builder.icmp_signed
            return builder.select(compare(comparison, *arguments), *arguments)

        return type(type, type), generate

    return choose


def _least_real(builder: Any, x: Any, y: Any) -> Any:
    signature = ir.FunctionType(x.type, [x.type, x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, "llvm.minnum.f64"), [x, y])


def _greatest_real(builder: Any, x: Any, y: Any) -> Any:
    larger = builder.select(builder.fcmp_ordered(">", x, y), x, y)
    return builder.select(builder.fcmp_unordered("uno", x, x), x, larger)


least = _choice(_least_real, "<")
greatest = _choice(_greatest_real, ">")


@inlined
def lower_bound(columns: Array, low: Any, high: Any, column: Any) -> Any:
    """The first position from low to high whose column is not less."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if columns[middle] < column else (low, middle)
    return low


@inlined
def position_in(offsets: Array, columns: Array, row: Any, column: Any) -> Any:
    """Where the entry is, or -1."""
    low = lower_bound(columns, offsets[row], offsets[row + 1], column)
    return low if low < offsets[row + 1] and columns[low] == column else -1


@inlined
def signed(column: Any) -> Any:
    """So that a variable can hold both a column's number and -1."""
    return np.int64(column)


@inlined
def span(offsets: Array, row: Any) -> range:
    """A row's positions. Unsigned, they index with no check for a negative."""
    return range(uint64(offsets[uint64(row)]), uint64(offsets[uint64(row) + uint64(1)]))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@_typed
def load_shared(_: Any, array: Any, index: Any) -> Any:
    """A read that sees other threads' writes, and is never hoisted out of a loop. It pairs with `store_shared`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load_atomic(address, "acquire", array.dtype.bitwidth // 8)

    return array.dtype(array, int64), generate


@_typed
def store_shared(_: Any, array: Any, index: Any, value: Any) -> Any:
    """A thread that reads this write also sees all that its writer wrote before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, int64, array.dtype), generate


@_typed
def compare_and_swap(_: Any, array: Any, index: Any, expected: Any, value: Any) -> Any:
    """Stores `value` if the element still has the bits of `expected`, and says whether it did."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(array.dtype.bitwidth)
        address = builder.bitcast(_address(context, builder, signature, arguments), word.as_pointer())
        old, new = (builder.bitcast(argument, word) for argument in arguments[2:])
        return builder.extract_value(builder.cmpxchg(address, old, new, "monotonic", "monotonic"), 1)

    return types.boolean(array, int64, array.dtype, array.dtype), generate


@_typed
def prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        type = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
        function = cgutils.get_or_insert_function(builder.module, type, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, int64), generate


@_typed
def copy_word(_: Any, target: Any, place: Any, source: Any, start: Any) -> Any:
    """Copies eight bytes between arrays of bytes, at any alignment."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def word(at: int) -> Any:
            data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            return builder.bitcast(builder.gep(data, [arguments[at + 1]]), ir.IntType(64).as_pointer())

        builder.store(builder.load(word(2), align=1), word(0), align=1)
        return context.get_dummy_value()

    return types.none(target, int64, source, int64), generate


@_typed
def lowest_bit(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return uint64(uint64), generate


@_typed
def count_bits(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return int64(uint64), generate


@_typed
def add_lengths(_: Any, x: Any, y: Any) -> Any:
    """x + y in x's type, checked if that is an integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if x == float64:
            return builder.fadd(*arguments)
        return context.compile_internal(builder, lambda a, b: add_exact(a, b), signature, arguments)

    return x(x, x), generate


def _at_address(type: Any) -> Callable[..., Any]:
    @_typed
    def load(_: Any, address: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            word = ir.IntType(type.bitwidth)
            found = builder.load(builder.gep(builder.inttoptr(arguments[0], word.as_pointer()), [arguments[1]]))
            return found if type.bitwidth == 64 else builder.zext(found, ir.IntType(64))

        return int64(int64, int64), generate

    return load


# An element of an array that is known by its address, so that one kernel serves any number of arrays.
int64_at = _at_address(int64)
uint32_at = _at_address(uint32)
