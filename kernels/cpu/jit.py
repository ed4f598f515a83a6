"""Compiles kernels, and keeps them on disk."""

import hashlib
import inspect
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba

from gbstore.kernels.programs import Program
from gbstore.kernels.runtime import disk_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which are atomic and would
# otherwise be taken in inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_GENERATED = "gbstore_generated_"
_lock = threading.RLock()


@cache
def _source_digest(module_name: str) -> str:
    """Covers the modules whose helpers are compiled into this one's kernels. A generated module's name is its own."""
    module = sys.modules.get(module_name)
    if module is None or not hasattr(module, "__file__"):
        return module_name
    helpers = (value.py_func for value in vars(module).values() if hasattr(value, "py_func"))
    files = sorted({str(module.__file__), *map(inspect.getfile, helpers)})
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


class _Cache:
    """Stands in for Numba's cache, which numbers its files without a lock and checks nothing that it loads.

    It leans on Numba's private names. Where one of them fails, the kernel is compiled, as if it were not there.
    """

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._name = f"{self._module.rpartition('.')[2].removeprefix(_GENERATED)}.{function.__name__}"

    def _key(self, signature: Any, codegen: Any) -> str:
        versions = numba.__version__, llvmlite.__version__
        return repr((_source_digest(self._module), self._name, str(signature), codegen.magic_tuple(), versions))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            if stored := disk_cache.load(self._name, self._key(signature, context.codegen())):
                # Compiled code needs only Numba's runtime, and not the second of imports that its compiler does.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if not compiled.library.has_dynamic_globals:
                disk_cache.store(self._name, self._key(signature, compiled.codegen), dumps(compiled._reduce()))

    def flush(self) -> None:
        """Numba calls this before it compiles afresh. An entry is named for its source, so none is stale."""


def kernel(function: Function) -> Function:
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper that only kernels call."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


@lru_cache(maxsize=2048)
def specialise(template: str, program: Program) -> Any:
    short_name, source = disk_cache.generate(template, program)
    name = _GENERATED + short_name
    with _lock:
        if name not in sys.modules:
            module = ModuleType(name)
            exec(compile(source, f"<{short_name}>", "exec"), module.__dict__)
            sys.modules[name] = module
        return sys.modules[name]
