"""Frames in the caller's variables, which SQL may read by their names."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

from gbstore.errors import Error
from gbstore.interop.frames import dataset_of
from gbstore.storage.database.registry import Registry

_LIBRARIES = ("pandas", "polars", "pyarrow", "scipy", "networkx", "gbstore")
_CLASSES = ("DataFrame", "LazyFrame", "Table", "Result", "Graph", "DiGraph", "MultiGraph", "MultiDiGraph")


def caller() -> tuple[FrameType | None, int]:
    """The first frame outside gbstore, and its level for a warning."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("gbstore."):
        frame, level = frame.f_back, level + 1
    return frame, level


def is_data(value: Any) -> bool:
    library, name = type(value).__module__.partition(".")[0], type(value).__name__
    is_ours = library == "gbstore" and name != "Result"
    return (
        library in _LIBRARIES and not is_ours and (name in _CLASSES or (library == "scipy" and hasattr(value, "tocoo")))
    )


def frames_named(names: frozenset[str]) -> dict[str, Any]:
    frame = caller()[0] if names else None
    if frame is None:
        return {}
    own = frame.f_locals
    return {name: value for name in names if is_data(value := own.get(name, frame.f_globals.get(name)))}


@contextmanager
def lent(registry: Registry, frames: dict[str, Any]) -> Iterator[None]:
    try:
        for name, frame in frames.items():
            registry.register(name, dataset_of(name, frame))
        yield
    finally:
        for name in frames:
            with suppress(Error):
                registry.unregister(name)
