"""The back end that NetworkX calls for `backend="gbstore"`, or when it is given a stored Graph.

Each function has NetworkX's signature and answer. What it cannot answer exactly, it declines.
"""

from gbstore.interop.networkx_backend import centrality, cohesion, components, paths
from gbstore.interop.networkx_backend.sources import convert_from_nx, convert_to_nx

__all__ = ["FUNCTIONS", "convert_from_nx", "convert_to_nx"]

FUNCTIONS = {
    name: function
    for module in (centrality, cohesion, components, paths)
    for name, function in vars(module).items()
    if getattr(function, "__module__", None) == module.__name__ and not name.startswith("_")
}
globals().update(FUNCTIONS)
