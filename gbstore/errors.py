"""Every error that gbstore raises, under the names of PEP 249."""

import importlib
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class Warning(UserWarning):
    """A guess that may be wrong, given through Python's `warnings` with the option that settles it."""


_EXTRAS = {"openpyxl": "xlsx", "matplotlib": "plot"}


class Error(Exception):
    """The base of every gbstore error."""


class InterfaceError(Error):
    """A connection or cursor was used after it was closed, or across a fork."""


class DatabaseError(Error):
    """The base of the errors that a statement can cause."""


class ProgrammingError(DatabaseError):
    """The query is wrong."""


class DataError(DatabaseError):
    """The input is wrong, or a computation on it has no answer."""


class IntegrityError(DatabaseError):
    """A write would break a rule of the object that it changes."""


class OperationalError(DatabaseError):
    """Locks, memory, the disk, an interruption, or a damaged or newer file."""


class NotSupportedError(DatabaseError):
    """The request is valid, but this engine or installation cannot serve it."""


class InternalError(DatabaseError):
    """A fault in gbstore or DuckDB."""


# What other libraries call our calls, operators, options and columns.
_SYNONYMS = {
    "wcc": "connected_components weakly_connected_components components weakly_connected_component",
    "scc": "strongly_connected_components",
    "sssp": "dijkstra bellman_ford single_source_dijkstra shortest_path_length",
    "bfs": "breadth_first_search bfs_tree descendants ego_graph",
    "lcc": "clustering local_clustering_coefficient",
    "cdlp": "label_propagation label_propagation_communities",
    "louvain": "louvain_communities community_multilevel communities",
    "msf": "mst minimum_spanning_tree spanning_tree kruskal",
    "k_core": "core_number coreness",
    "betweenness": "betweenness_centrality",
    "closeness": "closeness_centrality",
    "max_flow": "maximum_flow",
    "closure": "transitive_closure",
    "neighbors": "successors predecessors",
    "mxm": "matmul dot",
    "plus": "sum add",
    "times": "mul multiply prod product",
    "minus": "sub subtract",
    "plus_times": "sum_product arithmetic",
    "min_plus": "tropical",
    "damping": "alpha",
    "iterations": "max_iter",
    "personalize": "personalization",
    "max_hops": "cutoff depth_limit radius",
}


def suggestion(name: str, known: Iterable[str]) -> str:
    """The tail of a message that offers the known name closest to `name`, if one is close."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    ours = [word for word, others in _SYNONYMS.items() if name.lower() in others.split() and word in by_lower]
    close = ours or get_close_matches(name.lower(), by_lower, n=1)
    return f"; did you mean {by_lower[close[0]]}?" if close else ""


def show(value: object) -> str:
    """A key or value as a message quotes it."""
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return repr(value if len(value) <= 80 else value[:77] + "...")
    return str(value)


def optional(module: str) -> Any:
    """A library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise NotSupportedError(
            f"this needs {package}: pip install 'gbstore[{_EXTRAS.get(package, package)}]'"
        ) from None
