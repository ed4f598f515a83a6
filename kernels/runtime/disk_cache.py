"""Where generated and compiled kernels are kept between processes. Nothing here imports Numba."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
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
    """Numba notices changes only to a kernel's own file, so the name covers what the kernels share."""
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
def generate(template: str, program: Program) -> tuple[Path, str]:
    """The template completed with a program's code, and the file that is named for that source."""
    signature = hashlib.sha256(repr((sorted(program.variables.items()), program.type)).encode()).hexdigest()
    source = _template(template) + _OPERATORS.format(
        signature=signature, has_identity=program.identity is not None, code=code_of(program, False)
    )
    return folder() / f"{template}_{hashlib.sha256(source.encode()).hexdigest()[:24]}.py", source


def write_once(path: Path, source: str) -> None:
    """Never replaces a file, since a new time stamp would void what other processes compiled from it."""
    if path.exists():
        return
    with tempfile.NamedTemporaryFile("w", dir=path.parent, encoding="utf-8", delete=False) as draft:
        draft.write(source)
    try:
        os.link(draft.name, path)
    except FileExistsError:
        pass
    except OSError:
        shutil.copyfile(draft.name, path)
    finally:
        os.unlink(draft.name)


_compiled: set[str] = set()


def any_compiled(names: tuple[str, ...]) -> bool:
    """Whether the cache has one of these: a kernel `module.function`, or any kernel of `module`."""
    if _compiled.isdisjoint(names):
        _compiled.update(name for name in names if any(folder().glob(f"*/{name}[.-]*.nbc")))
    return not _compiled.isdisjoint(names)
