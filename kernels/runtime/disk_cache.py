"""Where compiled kernels are kept between processes. Nothing here imports Numba."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

from gbstore.kernels.programs import Program, code_of

_CPU = Path(__file__).parents[1] / "cpu"

_OPERATORS = """

# {signature}
HAS_IDENTITY = {has_identity}


@inlined
def function(x, y, i, k, j, integers, reals):
    return {code.function}


@inlined
def add(x, y, integers, reals):
    return {code.add}


@inlined
def finished(x):
    return {code.finished}
"""


def temporary_folder() -> Path:
    """A folder that goes when this process exits, and not when a forked child does."""
    path, owner = tempfile.mkdtemp(prefix="gbstore-"), os.getpid()
    atexit.register(lambda: shutil.rmtree(path, ignore_errors=True) if os.getpid() == owner else None)
    return Path(path)


@cache
def folder() -> Path:
    """Its name covers the code that all kernels share."""
    shared = b"".join((_CPU / name).read_bytes() for name in ("jit.py", "primitives.py"))
    version = f"py{sys.version_info.major}{sys.version_info.minor}-{hashlib.sha256(shared).hexdigest()[:12]}"
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gbstore"
        path = Path(os.environ.get("GBSTORE_CACHE") or home) / version
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except (OSError, RuntimeError):
        path = temporary_folder()
    return path


@cache
def _template(name: str) -> str:
    return (_CPU / "templates" / f"{name}.py").read_text(encoding="utf-8")


@lru_cache(maxsize=2048)
def generate(template: str, program: Program) -> tuple[str, str]:
    """The template completed with a program's code, and a name that is unique to that source."""
    signature = hashlib.sha256(repr((sorted(program.variables.items()), program.type)).encode()).hexdigest()
    source = _template(template) + _OPERATORS.format(
        signature=signature, has_identity=program.identity is not None, code=code_of(program, False)
    )
    return f"{template}_{hashlib.sha256(source.encode()).hexdigest()[:24]}", source


def _entry(name: str, key: str) -> Path:
    return folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def load(name: str, key: str) -> bytes | None:
    """None unless the entry is whole, and was stored under this very key."""
    try:
        stored = _entry(name, key).read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _checksum(key, stored[32:]) else None


def store(name: str, key: str, code: bytes) -> None:
    """An entry appears whole or not at all. The folder may have been deleted, and may be again at any moment."""
    with suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder()) as workshop:
            draft = Path(workshop) / "draft"
            draft.write_bytes(_checksum(key, code) + code)
            draft.replace(_entry(name, key))


_compiled: set[str] = set()


def any_compiled(names: tuple[str, ...]) -> bool:
    """Whether the cache has one of these: a kernel `module.function`, or any kernel of `module`."""
    if _compiled.isdisjoint(names):
        _compiled.update(name for name in names if any(folder().glob(f"{name}[.-]*.kernel")))
    return not _compiled.isdisjoint(names)
