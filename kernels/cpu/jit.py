"""Compiles kernels, and keeps them on disk."""

import sys
import threading
from collections.abc import Callable
from functools import lru_cache
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from gbstore.kernels.programs import Program
from gbstore.kernels.runtime import disk_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which are atomic and would
# otherwise be taken in inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_lock = threading.RLock()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Before it loads a kernel Numba imports all that a compilation could need, which takes most of a second.

    Compiled kernels need only its runtime. A compilation still does those imports for itself.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not (hasattr(self, "_load_overload") and hasattr(self, "_guard_against_spurious_io_errors")):
            return super().load_overload(sig, target_context)
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Function) -> Function:
    with _lock:
        # Numba reads the folder as it decorates. The program's other Numba code keeps its own.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(disk_cache.folder())
        try:
            compiled: Any = numba.njit(**_OPTIONS)(function)
            compiled._cache = _Cache(function)
            return cast(Function, compiled)
        finally:
            numba.config.CACHE_DIR = theirs


def inlined(function: Function) -> Function:
    """A helper that only kernels call."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


@lru_cache(maxsize=2048)
def specialise(template: str, program: Program) -> Any:
    path, source = disk_cache.generate(template, program)
    name = f"gbstore_generated_{path.stem}"
    with _lock:
        if name not in sys.modules:
            disk_cache.write_once(path, source)
            module = ModuleType(name)
            module.__file__ = str(path)
            # The file only anchors Numba's cache: what runs is the source just generated.
            exec(compile(source, path, "exec"), module.__dict__)
            sys.modules[name] = module
        return sys.modules[name]
