"""Finds the GPU, and launches kernels on it."""

import importlib
from functools import lru_cache
from typing import Any

import numpy as np

from gbstore.errors import NotSupportedError
from gbstore.kernels.arrays import Array
from gbstore.kernels.gpu.source import OPTIONS, cuda_source
from gbstore.kernels.programs import Program, code_of

_THREADS = 128
_MOST_BLOCKS = 2**31 - 1
_NO_DRIVER = ("cudaErrorInsufficientDriver", "cudaErrorStubLibrary")
_OVERFLOWED, _DIVIDED_BY_ZERO = 1, 2


def find_cupy() -> Any:
    """CuPy with a device to run on, or an error that says what is missing."""
    try:
        cupy = importlib.import_module("cupy")
    except (ImportError, OSError):
        raise NotSupportedError("the cupy engine needs CuPy: pip install 'gbstore[gpu]'") from None
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        missing = (
            "device"
            if "cudaErrorNoDevice" in str(error)
            else "driver, or one too old"
            if any(name in str(error) for name in _NO_DRIVER)
            else "runtime"
        )
        raise NotSupportedError(f"the cupy engine found no CUDA {missing} ({error})") from None
    if not count:
        raise NotSupportedError("the cupy engine found no CUDA device")
    try:
        # CuPy counts devices with a driver alone, but compiles nothing without this.
        cupy.cuda.nvrtc.getVersion()
    except Exception as error:
        raise NotSupportedError(f"the cupy engine found no NVRTC: pip install 'gbstore[gpu]' ({error})") from None
    return cupy


def has_device() -> bool:
    try:
        return bool(find_cupy())
    except NotSupportedError:
        return False


@lru_cache(maxsize=256)
def _module(cupy: Any, source: str) -> Any:
    return cupy.RawModule(code=source, options=OPTIONS)


def stepped(array: Array) -> tuple[Array, np.int64]:
    """The two arguments of a STEPPED parameter."""
    return array, np.int64(0 if len(array) == 1 else -1)


class Kernels:
    """One compiled template. Scalars must be NumPy's, since CuPy passes their bytes as they are."""

    def __init__(self, cupy: Any, template: str, program: Program | None = None) -> None:
        self._cupy = cupy
        self._module = _module(cupy, cuda_source(template, program))
        self._context: tuple[Array, ...] = ()
        if program:
            code = code_of(program, True)
            self._context = cupy.asarray(code.integers), cupy.asarray(code.reals), cupy.zeros(1, np.int32)

    def blocks(self, name: str, blocks: int, threads: int, *arguments: Any) -> None:
        if blocks > _MOST_BLOCKS:
            raise MemoryError("the work is too large for one launch")
        if blocks:
            # A kernel gets only an array's address.
            arguments = tuple(a if isinstance(a, np.generic) else self._cupy.ascontiguousarray(a) for a in arguments)
            self._module.get_function(name)((blocks,), (threads,), (*self._context, *arguments))

    def threads(self, name: str, count: int, *arguments: Any) -> None:
        self.blocks(name, -(-count // _THREADS), _THREADS, *arguments)

    def raise_faults(self) -> None:
        fault = int(self._context[2][0])
        if fault & _DIVIDED_BY_ZERO:
            raise ZeroDivisionError
        if fault & _OVERFLOWED:
            raise OverflowError
